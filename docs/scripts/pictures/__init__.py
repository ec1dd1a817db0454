"""The manual's pictures. All that shows data is computed by Retrigger, from simulated photons.

Read in this order: `__main__`, `saving`, `panels`, `imaging`, `efficiency`, `deep_efficiency`,
`diagrams`, `demo`.
"""
