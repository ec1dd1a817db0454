"""All that a dump knows besides its photons: good time, attitude and orbit.

Read in this order:

- `readers` and `good_time`: the tables as the files give them.
- `assembly`: putting them together, and noting what was assumed.
- `record`: the result, as it is stored.
- `pointings`: stable pointings from the attitude samples.
- `attitude_track`: the attitude between them, during slews.
- `orbit`: the satellite's position at any time.
"""
