"""Simulated skies, passes and missions.

Read in this order: `orbit`, `pointing_law`, `pointing_files`, `flight`, `spectra`, `sources`,
`background`, `cosmic_shadow`, `bursts`, `burst_plan`, `scenario`, `rays`, `photon_stream`,
`memory`, `event_file`, `archive`, `mission`, `shadowgrams`, `poisson`.
"""
