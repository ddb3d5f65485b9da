"""Cross-validation, its results, and comparisons between them."""
