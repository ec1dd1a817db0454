"""One parameter set beside another.

Read in this order:

- `assessment`: other thresholds on the same runs.
- `changes`: what a proposed change would do, which is the evidence of an update.
- `comparison`: runs side by side, at an equal false-alert rate.
- `searches`: what differs when one of them is a deep search.
- `summaries`: the candidates gained and lost.
- `sweeps`: a grid over what cannot be retuned.
"""
