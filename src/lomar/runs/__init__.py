"""Whole jobs, from a config to a run folder. The commands and the Python API both call these."""
