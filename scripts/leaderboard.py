"""Score leg policies, ours and yours, on the leaderboard's tasks. See --help."""

from reports.leaderboard import main

if __name__ == "__main__":
    main()
