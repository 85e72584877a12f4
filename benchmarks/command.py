"""Whole commands as a user runs them: help, a first fit, later ones, and one with a read-only installation."""

import shutil
import tempfile
from functools import partial
from pathlib import Path

from measure import one_core, race, report, seconds, side_by_side, span
from shell import FIT, python

import dopplermap as dm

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
