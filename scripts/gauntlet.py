"""Try a decoder on graphs of every shape. See --help."""

from reports.gauntlet.command import main

if __name__ == "__main__":
    main()
