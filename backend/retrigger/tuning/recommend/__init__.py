"""Thresholds for a false-alert budget.

Read in this order:

- `recommendation`: the thresholds, with their rates and notes.
- `support`: how much data stands behind each strip and scale.
- `cautious`: moving only what those data support.
- `allocation`: sharing the budget among strips and scales.
- `equal_rate`: thresholds that move everything, only to compare two searches.
- `report`: the result as plain text.
"""
