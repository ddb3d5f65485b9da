"""Folds, the cross-validation loop, scores, checkpoints and run folders."""
