"""The command line.

Read in this order: `main`, `progress`, `jobs`, `simulate`, `quality`, `run`, `align`, `calibrate`,
`tune`, `telecommand`, `study`, `study_year`, `compile`, `send`,
`service_options`, `serve`, `worker`, `admin`,
`targeted`.
"""
