"""Learning the real instrument from its own data.

Read in this order:

- `alignment`: whether the mask and the axes are the right way round.
- `pixel_tables`: a user's excluded pixels and efficiency map.
"""
