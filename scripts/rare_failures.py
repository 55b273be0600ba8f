"""Check the estimates of rare failures, and draw the paper's codes down to their floors. See --help."""

from reports.rare_checks import main

if __name__ == "__main__":
    main()
