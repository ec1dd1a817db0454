"""Looking for the counterpart of a transient that was seen elsewhere.

Read in this order:

- `window_search`: imaging one window of time.
- `strips`: the significance, and the flux or its upper limit, in each strip.
"""
