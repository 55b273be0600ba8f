"""Measure what groups and hard frames gain in the paper's environments. See --help."""

from reports.measure_svns import main

if __name__ == "__main__":
    main()
