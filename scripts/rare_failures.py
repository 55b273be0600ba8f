"""Check the estimates of rare failures, and find the floors of the paper's codes. See --help."""

from reports.rare_checks import main

if __name__ == "__main__":
    main()
