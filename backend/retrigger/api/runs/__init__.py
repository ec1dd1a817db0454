"""Runs of the trigger and their results.

Read in this order: `schemas`, `runs`, `alerts`, `pages`, `figures`.
"""
