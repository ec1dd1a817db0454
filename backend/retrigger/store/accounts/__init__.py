"""Users and their credentials.

Read in this order: `models`, `queries`.
"""
