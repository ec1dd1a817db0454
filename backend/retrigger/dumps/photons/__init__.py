"""From event tables of any size to one time-ordered list of photons.

Read in this order:

- `event_table`: reading a table in blocks.
- `energy_scale`: from channels to energies.
- `sorting`: merging the tables in bounded memory.
- `decoding` and `kernels`: the compiled loops behind those.
"""
