"""Orders of node updates: the paper's decoders, its episodes and its learner."""
