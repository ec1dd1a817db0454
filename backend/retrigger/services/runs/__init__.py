"""Runs of the trigger and their results."""
