"""Calibrating the detector on the workers, and finding the calibration to use.

Read in this order: `calibrations`, `latest`.
"""
