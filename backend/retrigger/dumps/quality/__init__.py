"""The quality report of a dump.

Read in this order:

- `report`: what it holds.
- `inspection`: how it is made.
- `report_text`: the same for a terminal.
"""
