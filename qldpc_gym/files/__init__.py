"""Outside file formats: matrices, shots and NumPy archives, and atomic writes."""
