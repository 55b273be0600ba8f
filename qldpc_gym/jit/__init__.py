"""The small language that the kernels are written in. It knows nothing of decoding."""
