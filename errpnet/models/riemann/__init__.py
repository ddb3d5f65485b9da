"""Decoders on the geometry of covariance matrices."""
