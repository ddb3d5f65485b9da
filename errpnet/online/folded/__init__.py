"""Fitted decoders with their linear stages multiplied out, which score a window in a few calls."""
