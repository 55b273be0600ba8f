"""The source of this file is part of a stored id, so it must not change."""


class Holder:
    """An agent whose id is a digest of its pickle, and so of the names of what it holds."""

    def __init__(self, *held):
        self.held = held

    def __call__(self, observation):
        return int(observation["action_mask"].argmax())
