"""Designing a syndrome cycle: valid ones from a SAT solver, and a score to choose among them."""
