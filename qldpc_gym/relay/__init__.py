"""`rl-relay`: a search with many short runs of BP, under learned policies."""
