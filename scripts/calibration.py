"""Set the failures that rl-relay's confidence predicts beside those that happen. See --help."""

from reports.calibration import main

if __name__ == "__main__":
    main()
