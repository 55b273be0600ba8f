"""Belief propagation in eight chains side by side, on the nodes that are awake."""
