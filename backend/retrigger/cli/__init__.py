"""The command line.

Read in this order: `main`, `progress`, `simulate`, `quality`, `run`, `align`, `tune`,
`telecommand`, `study`, `study_year`, `service_options`, `serve`, `worker`, `admin`.
"""
