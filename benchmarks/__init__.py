"""Speed and memory, as ratios within one run. `make bench` runs them all, and docs/results has the figures."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the daemon does
