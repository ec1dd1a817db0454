"""The rules of a run that the command line and the service share.

Read in this order:

- `inputs`: what a run is made from, and the search that follows.
- `warnings`: what a person must be told about it.
"""
