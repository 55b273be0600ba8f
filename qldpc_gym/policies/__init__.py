"""Q-tables: their file format, their training, and the shipped ones."""
