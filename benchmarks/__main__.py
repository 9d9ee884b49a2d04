import importlib
import os
import platform
import sys
import tempfile
from pathlib import Path

from benchmarks.awake import cores_awake

NAMES = (
    "solver",
    "policy",
    "battery",
    "deadline",
    "compare",
    "outage",
    "transport",
    "decision_log",
    "timer",
    "scale",
    "sleepers",
    "soak",
    "cluster",
    "page",
    "network",
    "discovery",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"no benchmark {min(unknown)!r}; the choices are {', '.join(NAMES)}")
sys.stdout.reconfigure(line_buffering=True)
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in sys.argv[1:] or NAMES:
    benchmark = importlib.import_module(f"benchmarks.{name}")
    print(f"\n== {name}: {benchmark.__doc__.splitlines()[0]}")
    with tempfile.TemporaryDirectory() as folder, cores_awake():
        benchmark.main(Path(folder))
