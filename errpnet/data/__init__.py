"""Readers, public data sets, the simulator and the containers they fill."""
