"""The command that the benchmarks time, and how they run it."""

import os
import subprocess
import sys
from pathlib import Path

from measure import LUHMAN_16B

FIT = ["-m", "dopplermap", "fit", "--spectra", LUHMAN_16B / "epoch_*.fits", "--template", LUHMAN_16B / "template.ecsv"]
FIT += ["--vsini", "26.1km/s", "--inclination", "70deg", "--period", "5h", "--limb-darkening", "0.4"]
FIT += ["--broadening", "6km/s", "--rv", "0km/s", "--seed", "1", "--out", "out", "--overwrite"]


def python(words, folder):
    """With a copy of the package, and a user's cache, in ``folder``."""
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env["XDG_CACHE_HOME"] = str(Path(folder) / "cache")
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    return subprocess.run([sys.executable, *words], cwd=folder, env=env, check=True, capture_output=True).stdout
