"""Runs the benchmarks, each in a fresh process on one core, and fails if a target is missed.

Usage: python benchmarks/run.py [fit] [light_curve] [inversion]
"""

import os
import subprocess
import sys
from pathlib import Path

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")

if __name__ == "__main__":
    scripts = [Path(__file__).with_name(f"{name}.py") for name in sys.argv[1:] or ("fit", "light_curve", "inversion")]
    sys.exit(max(subprocess.call([sys.executable, script], env=os.environ | ONE_THREAD) for script in scripts))
