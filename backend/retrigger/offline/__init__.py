"""Runs in one process, from files to a folder of results."""
