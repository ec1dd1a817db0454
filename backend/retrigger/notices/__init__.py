"""VOEvent notices in, candidates out.

Read in this order: `reading`, `bursts`, `voevent`, `tables`.
"""
