"""Run `qldpc-gym score` on the tasks for stop and leg policies, or retrain them. See --help."""

from reports.leaderboard import main

if __name__ == "__main__":
    main()
