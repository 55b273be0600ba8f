"""The code behind the benchmarks, the leaderboard and the paper's report."""
