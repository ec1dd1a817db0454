"""Runs of the trigger and their results.

Read in this order: `models`, `candidates`, `results`, `record_tables`, `sky_codec`, `queries`,
`history`, `deep`.
"""
