"""The node update of belief propagation, and the state that it works on."""
