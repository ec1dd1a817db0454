"""Each module is a command: `python -m benchmarks.NAME`."""

import os

# Figures are per core, and the libraries read these when first imported.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
