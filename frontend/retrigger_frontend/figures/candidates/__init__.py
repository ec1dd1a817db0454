"""Figures for vetting candidates."""
