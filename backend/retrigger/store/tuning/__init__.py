"""Injection campaigns and sweeps."""
