"""Decoders of whole syndromes."""
