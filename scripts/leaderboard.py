"""Train and score every agent. See --help."""

from reports.leaderboard import main

if __name__ == "__main__":
    main()
