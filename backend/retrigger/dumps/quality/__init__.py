"""The quality report of a dump.

Read in this order:

- `report`: what it holds.
- `accounting`: the fate of every second.
- `rows`: doubts about the events themselves.
- `outages`: the parts of the detector that went off.
- `inspection`: how it is made.
- `report_text`: the same for a terminal.
"""
