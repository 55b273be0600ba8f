"""Measure what learned priors are worth. See --help."""

from reports.measure_priors import main

if __name__ == "__main__":
    main()
