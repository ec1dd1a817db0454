"""Tuning, injection campaigns, sweeps and comparison."""
