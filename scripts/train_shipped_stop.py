"""Train the stop policy and the confidence that ship with the package. See --help."""

from reports.shipped_stop import main

if __name__ == "__main__":
    main()
