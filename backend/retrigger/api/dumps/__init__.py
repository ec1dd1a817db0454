"""Photon dumps, and the ways in which they arrive."""
