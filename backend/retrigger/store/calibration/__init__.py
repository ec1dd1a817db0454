"""Calibrations of the detector's pixels.

Read in this order: `models`, `queries`.
"""
