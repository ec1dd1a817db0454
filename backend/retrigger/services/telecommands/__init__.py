"""Telecommand updates, from a draft to a confirmed upload. Nothing is transmitted."""
