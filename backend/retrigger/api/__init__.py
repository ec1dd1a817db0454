"""The REST API and the pages.

Read in this order: `application`, `middleware`, `body_limit`, `gate`, `dependencies`, `failures`,
`responses`, `rendering`, `uploads`, `home`, `manual`, `health`, `status`, `accounts`, `library`,
`dumps`, `runs`, `candidates`, `tuning`, `telecommands`, `simulations`, `calibration`.
"""
