"""The rules of a run that the command line and the service share.

Read in this order:

- `inputs`: what a run is made from, and the search that follows.
- `accounting`: what it made of every second.
- `warnings`: what a person must be told about it.
- `deep`: what differs for a run of the deep search.
"""
