"""Vetting candidates: scanning, examining, comparing with the satellite and exporting."""
