"""What the home page reads, and the one result that is stored for it.

Read in this order: `queries`, `models`.
"""
