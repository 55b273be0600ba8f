"""Train the leg policies that ship with the package. See --help."""

from reports.shipped_legs import main

if __name__ == "__main__":
    main()
