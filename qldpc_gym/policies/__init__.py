"""What policies of every kind share: their ids, stable-baselines3 models, and a dense network."""
