"""Train and score every agent. See --help."""

from reports.compare_schedules import main

if __name__ == "__main__":
    main()
