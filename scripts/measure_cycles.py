"""Design syndrome cycles, and measure them beside their rivals. See --help."""

from reports.cycle_board import main

if __name__ == "__main__":
    main()
