"""Memory circuits: their syndrome cycles and their noise."""
