"""Decoders by name, BP-OSD, and the adapter for sinter."""
