"""Simulated missions, which are stored as runs."""
