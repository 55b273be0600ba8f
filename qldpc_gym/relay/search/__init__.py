"""Relay legs: chains of BP with memory, side by side on one frame."""
