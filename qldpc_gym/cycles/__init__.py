"""Syndrome cycles, their files, the text of memory circuits, and the designer."""
