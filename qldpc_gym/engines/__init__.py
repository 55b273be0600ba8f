"""What an environment and its decoder both run."""
