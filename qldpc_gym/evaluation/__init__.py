"""Monte Carlo evaluation, result files and plots."""
