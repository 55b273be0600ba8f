"""Reading and writing stim's circuits and error models."""
