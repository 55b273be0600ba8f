"""Time rl-relay and its peers against the noise. See --help."""

from reports.compare_noise import main

if __name__ == "__main__":
    main()
