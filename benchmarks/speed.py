"""Every speed and memory figure of reprocessing, each beside its baseline or target."""

import subprocess
import sys

# A process each, so that one's memory and caches do not touch the next.
for name in ("trigger", "prepare", "startup", "day"):
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *sys.argv[1:]], check=True)
