"""Calibrations of the detector.

Read in this order: `routes`, `pages`.
"""
