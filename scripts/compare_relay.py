"""Compare rl-relay with other decoders. See --help."""

from reports.compare_relay import main

if __name__ == "__main__":
    main()
