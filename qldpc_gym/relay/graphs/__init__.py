"""From a problem to the graphs that are searched."""
