"""From the files of an X-band pass to an observation that can be searched.

Read in this order:

- `prepare`: the whole way, from files to a prepared dump.
- `files`: which files were brought, and what each is.
- `photons`: event tables become sorted photons.
- `housekeeping`: good time, attitude and orbit.
- `quality`: what the dump holds, and what was dropped.
- `dump`: the prepared folder.
- `observation`: one or several dumps, as a search sees them.
- `seams`: sharing consecutive dumps out among runs, without cutting a pointing.
"""
