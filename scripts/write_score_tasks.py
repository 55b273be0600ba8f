"""Write the problems, the frames and the baselines of `qldpc-gym score`. See --help."""

from reports.score_tasks import main

if __name__ == "__main__":
    main()
