"""Simulated missions, as runs."""
