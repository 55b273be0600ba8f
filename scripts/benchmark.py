"""Time our decoders beside other packages'. See --help."""

from reports.benchmark import main

if __name__ == "__main__":
    main()
