"""The score of a syndrome cycle: finding light logical errors, and weighing them."""
