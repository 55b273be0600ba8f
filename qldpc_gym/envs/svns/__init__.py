"""The paper's environments, in which an agent picks the next node to update."""
