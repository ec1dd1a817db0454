"""Thresholds for a false-alert budget.

Read in this order:

- `recommendation`: choosing them, and checking them.
- `allocation`: sharing the budget among strips and scales.
- `report`: the result as plain text.
"""
