"""Runs the benchmarks, each in a fresh process, writes the manual's table, and fails if a target is missed.

Usage: python benchmarks/run.py [NAME ...]. Parts that are not named keep their last rows.
"before", "quality", "evidence" and "workers" run only if named, and only print their rows.
"""

import json
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from measure import ROWS

HERE = Path(__file__).parent
PARTS = (
    "fit",
    "defaults",
    "forward",
    "company",
    "lsd",
    "template",
    "inversion",
    "field",
    "wavelengths",
    "scaling",
    "decade",
    "decade_check",
    "command",
)
PACKAGES = ("dopplermap", "numpy", "scipy", "numba", "astropy", "dynesty", "fleck", "spotter", "jax", "LSDpy")
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def write_table(name, parts, header):
    """Write the rows of ``parts`` for the manual, once all are there. Returns whether a target was missed."""
    paths = [ROWS / f"{part}.json" for part in parts]
    rows = [row for path in paths if path.exists() for row in json.loads(path.read_text())]
    if all(path.exists() for path in paths):
        lines = [".. Written by benchmarks/run.py.", "", ".. list-table::", "   :header-rows: 1", ""]
        lines += [
            f"   {'* ' if not k else '  '}- {cell}".rstrip() for row in (header, *rows) for k, cell in enumerate(row)
        ]
        machine = f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}"
        lines += ["", f"Measured on {machine}, {', '.join(f'{each} {version(each)}' for each in PACKAGES)}.", ""]
        (HERE.parent / "docs" / "tables" / f"{name}.txt").write_text("\n".join(lines))
    return any("missed" in row[-1] for row in rows)


if __name__ == "__main__":
    for part in (chosen := sys.argv[1:] or PARTS):
        subprocess.run([sys.executable, HERE / f"{part}.py"], env=os.environ | ONE_THREAD, check=True)
    missed = False
    for name in set(chosen) - set(PARTS):
        missed |= any("missed" in row[-1] for row in json.loads((ROWS / f"{name}.json").read_text()))
    if set(chosen) & set(PARTS):
        missed |= write_table("benchmarks", PARTS, ("work", "dopplermap", "beside", "ratio or figure", "target"))
    sys.exit(missed)
