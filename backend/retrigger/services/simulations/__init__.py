"""Simulated missions, as runs.

Read in this order: `requests`, `missions`, `year_study`.
"""
