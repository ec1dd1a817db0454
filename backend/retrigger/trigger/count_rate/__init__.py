"""The count-rate trigger. The paper gives its timescales and its two stages; the rest is ours.

Read in this order:

- `background`: counts against time in nine zones, and the background that they predict.
- `excesses`: the first stage, which finds the windows that hold too many counts.
- `imaging`: the second stage, which images them.
"""
