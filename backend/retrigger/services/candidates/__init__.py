"""Vetting candidates: scanning, examining, comparing with the satellite and exporting.

Read in this order: `scanning`, `details`, `reports`, `classes`, `classifying`, `onboard`,
`targeted`, `sky_map`, `exports`.
"""
