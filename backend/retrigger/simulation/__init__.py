"""Simulated skies, passes and missions.

Read in this order:

- The satellite: `orbit`, `pointing_law`, `pointing_files`, `motion`, `flight`.
- The sky: `spectra`, `sources`, `variability`, `background`, `cosmic_shadow`, `bursts`,
  `burst_plan`.
- What a real flight adds: `effects` (the switches), `flaws`, `mishaps`.
- Photons: `scenario`, `rays`, `photon_stream`, `memory`, `event_file`, `archive`.
- One pass with a story: `demonstration`.
- Shadowgrams: `mission`, `shadowgrams`, `poisson`.
"""
