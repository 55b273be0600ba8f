"""Whether to accept an answer, and how likely it is to be right."""
