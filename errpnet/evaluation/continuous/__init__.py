"""Cross-validating a detector on blocks of continuous signal."""
