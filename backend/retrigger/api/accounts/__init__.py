"""Logging in, users and API tokens.

Read in this order: `login`, `users`, `tokens`.
"""
