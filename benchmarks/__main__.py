"""Run the benchmarks, each in a process of its own: python -m benchmarks [NAME ...]."""

import subprocess
import sys

NAMES = (
    "kernel",
    "engine",
    "workloads",
    "networks",
    "phase",
    "first_calls",
    "large_cycles",
    "measures",
    "responses",
    "calibration",
    "recordings",
    "xpp",
    "scale",
    "scale_faults",
    "agreement",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"no benchmark {min(unknown)!r}; choose from {', '.join(NAMES)}")
codes = []
for name in sys.argv[1:] or NAMES:
    print(f"== {name}", flush=True)
    codes.append(subprocess.call([sys.executable, "-m", f"benchmarks.{name}"]))
sys.exit(any(codes))
