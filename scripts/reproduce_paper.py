"""Run the paper's tables and figures. See --help."""

from reports.reproduce_paper import main

if __name__ == "__main__":
    main()
