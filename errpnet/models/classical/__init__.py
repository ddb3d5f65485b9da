"""Decoders on the waveform or on features that are computed from it."""
