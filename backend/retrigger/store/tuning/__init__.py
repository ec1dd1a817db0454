"""Injection campaigns and sweeps.

Read in this order: `models`, `queries`.
"""
