"""How many simulated bursts a search finds, when they are added to real photons.

Read in this order:

- `populations` and `burst_tables`: what to inject.
- `placement`: where and when each burst falls.
- `trials`: searching the photons with one burst added.
- `touched_windows`: how it does so without searching everything again.
- `deep_trials`: the same trial for the deep search.
- `efficiency`: the share that given thresholds find.
"""
