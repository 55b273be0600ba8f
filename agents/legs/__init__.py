"""Learning a leg policy for `rl-relay` by an evolution strategy."""
