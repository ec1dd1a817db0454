"""Tuning on stored runs: evidence, injection campaigns and sweeps."""
