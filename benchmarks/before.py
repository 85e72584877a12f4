"""Today's code beside the last release's, each in its own process."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from measure import LUHMAN_16B, cost, one_core, race
from shell import FIT, python

import dopplermap as dm

RELEASE = "7fd8029"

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

# Prints the seconds of a map and of a fit of Luhman 16B, and of a detection in 140 nightly profiles.
WORKS = f"""
import time
import astropy.units as u, numpy as np, dopplermap as dm
kms = u.km / u.s
series = dm.SpectralSeries.read("{LUHMAN_16B}/epoch_*.fits")
luhman = dm.LSD(dm.read_template("{LUHMAN_16B}/template.ecsv"))(series)
body = dict(inclination=70 * u.deg, period=5 * u.h, limb_darkening=0.4, broadening=6 * kms)
dwarf = dm.RotatingTarget(dm.CircularSpot(), vsini=26.1 * kms, **body)
spot = dm.CircularSpot(40 * u.deg, 30 * u.deg, 20 * u.deg, 0.4)
star = dm.RotatingTarget(spot, vsini=40 * kms, inclination=60 * u.deg, period=2.3 * u.day, broadening=6 * kms)
days = np.arange(140) + 0.2 * np.random.default_rng(0).random(140)
nightly = dm.simulate.profiles(star, days * u.day, np.linspace(-55, 55, 45) * kms, snr=300, seed=0)
def seconds(work, first, data):
    work(first)
    start = time.perf_counter()
    work(data)
    return time.perf_counter() - start
print(seconds(lambda data: dm.invert(dwarf, data, seed=1), luhman, luhman))
print(seconds(lambda data: dm.DynestyFitter(seed=1)(dwarf, data), luhman, luhman))
print(seconds(lambda data: dm.detect(star, data, seed=1), nightly[:8], nightly))
"""


def outside_the_fit(folder, *flags):
    start = time.perf_counter()
    inner = float(python(["-c", TIMED, *FIT[2:], *flags], folder).split()[-1])
    return time.perf_counter() - start - inner


def works(folder):
    return [[float(word)] for word in python(["-c", WORKS], folder).split()[-3:]]


one_core()
with tempfile.TemporaryDirectory() as new, tempfile.TemporaryDirectory() as old:
    shutil.copytree(Path(dm.__file__).parent, Path(new) / "dopplermap")
    archive = ["git", "-C", Path(__file__).parents[1], "archive", RELEASE, "dopplermap"]
    subprocess.run(["tar", "-x", "-C", old], input=subprocess.check_output(archive), check=True)
    runs = (new,), (new, "--skip-cleaning", "tellurics"), (old,)
    _, *rounds = ([outside_the_fit(*run) for run in runs] for _ in range(6))
    ours, alike, theirs = zip(*rounds, strict=True)
    cost("``dopplermap fit``, outside its fit and its detection", ours, RELEASE, theirs, 0.6)
    cost("the same, leaving telluric lines in as that release does", alike, RELEASE, theirs, 0.6)
    maps, fits, detections = zip(works(new), works(old), strict=True)
    cost("map of Luhman 16B", maps[0], RELEASE, maps[1], 1.5)
    cost("its default one-spot fit", fits[0], RELEASE, fits[1], 1)
    race("``detect``, 140 nightly profiles", detections[0], RELEASE, detections[1], 3)
