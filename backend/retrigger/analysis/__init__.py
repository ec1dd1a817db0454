"""A closer look at one place and time: light curves, vetting and alignment."""
