"""Simulated skies, passes and missions."""
