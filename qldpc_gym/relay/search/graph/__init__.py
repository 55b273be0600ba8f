"""What is worked out from the graph and the priors, before the search starts."""
