"""Speed and memory, as ratios within one run. `make bench` runs them all; docs/performance.md has the results."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the daemon does
