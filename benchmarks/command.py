"""Whole commands as a user runs them: help, a first fit, later ones, and one with a read-only installation."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from measure import LUHMAN_16B, cost, one_core, race, report, seconds, side_by_side, span

import dopplermap as dm

FIT = ["-m", "dopplermap", "fit", "--spectra", LUHMAN_16B / "epoch_*.fits", "--template", LUHMAN_16B / "template.ecsv"]
FIT += ["--vsini", "26.1km/s", "--inclination", "70deg", "--period", "5h", "--limb-darkening", "0.4"]
FIT += ["--broadening", "6km/s", "--rv", "0km/s", "--seed", "1", "--out", "out", "--overwrite"]


# Runs the command, and prints the seconds spent in the fit and in the test for rotation.
TIMED = """
import sys, time
import dopplermap.cli.main as command
inner = []
def timed(function):
    def call(*args, **kwargs):
        start = time.perf_counter()
        found = function(*args, **kwargs)
        inner.append(time.perf_counter() - start)
        return found
    return call
def load(name, load=command.import_module):
    module = load(name)
    module.DynestyFitter.__call__ = timed(module.DynestyFitter.__call__)
    module.verdict = timed(getattr(module, "verdict", None))
    return module
command.import_module = load
assert command.main() == 0
print(sum(inner))
"""
REFERENCE = "7fd8029"


def python(words, folder):
    """With a copy of the package, and a user's cache, in ``folder``."""
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env["XDG_CACHE_HOME"] = str(Path(folder) / "cache")
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    return subprocess.run([sys.executable, *words], cwd=folder, env=env, check=True, capture_output=True).stdout


def outside_the_fit(folder):
    start = time.perf_counter()
    inner = float(python(["-c", TIMED, *FIT[2:]], folder).split()[-1])
    return time.perf_counter() - start - inner


one_core()
for label in ("", ", installed read-only"):
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder) / "dopplermap"
        shutil.copytree(Path(dm.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
        if label:  # a file in the cache's place stops even the superuser
            for path in package.rglob("__init__.py"):
                path.with_name("__pycache__").touch()
        else:
            pair = (
                partial(python, w, folder) for w in (["-m", "dopplermap", "--help"], ["-c", "import astropy.modeling"])
            )
            ours, theirs = side_by_side(*pair)
            race("``dopplermap --help``", ours, "importing astropy.modeling", theirs, 1)
        first, *later = (seconds(partial(python, FIT, folder)) for _ in range(4))
        report(f"``dopplermap fit`` of Luhman 16B{label}", span(later), f"first run, which compiles: {span([first])}")
with tempfile.TemporaryDirectory() as new, tempfile.TemporaryDirectory() as old:
    shutil.copytree(Path(dm.__file__).parent, Path(new) / "dopplermap")
    archive = ["git", "-C", Path(__file__).parents[1], "archive", REFERENCE, "dopplermap"]
    subprocess.run(["tar", "-x", "-C", old], input=subprocess.check_output(archive), check=True)
    _, *rounds = ([outside_the_fit(folder) for folder in (new, old)] for _ in range(4))
    ours, theirs = zip(*rounds, strict=True)
    cost("that command's time outside its fit and its detection", ours, f"at {REFERENCE}", theirs, 0.6)
