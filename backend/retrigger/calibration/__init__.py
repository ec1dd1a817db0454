"""Learning the real instrument from its own data.

Read in this order:

- `alignment`: whether the mask and the axes are the right way round.
- `pixels`: which pixels to exclude and how well the others count, from any dumps.
- `pixel_tables`: a user's excluded pixels and efficiency map.
"""
