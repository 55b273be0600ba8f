"""Exact minimum-weight matching that kernels can call, with new weights each time."""
