"""What orders the nodes: Q-tables, scorers and rules."""
