"""Logging in, users and API tokens."""
