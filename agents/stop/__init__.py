"""Learning when to stop, by policy iteration on recorded searches."""
