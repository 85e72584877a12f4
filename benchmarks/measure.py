"""What the benchmarks share."""

import os
import resource
import statistics
import sys
import time
from pathlib import Path

import astropy.units as u

import dopplermap as dm

KMS = u.km / u.s
_missed = []


def seconds(work, repeats=1):
    """The median processor time of ``work()``, and its last result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return statistics.median(times), result


def peak_gigabytes():
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def report(name, value, least=-float("inf"), most=float("inf")):
    """Print a figure beside its target."""
    goal = f"at least {least:g}" if least > -float("inf") else f"at most {most:g}"
    if not least <= value <= most:
        _missed.append(name)
    print(f"{name}: {value:.3g} (target: {goal}){' MISSED' * (name in _missed)}", flush=True)


def finish():
    sys.exit(bool(_missed))


def luhman_16b():
    """The one-spot target and the profiles."""
    folder = Path(os.environ.get("DOPPLERMAP_DATA", Path(__file__).parents[2] / "shared" / "data")) / "luhman16" / "b"
    profiles = dm.LSD(dm.read_template(folder / "template.ecsv"))(dm.SpectralSeries.read(folder / "epoch_*.fits"))
    body = {"inclination": 70 * u.deg, "period": 5 * u.h, "limb_darkening": 0.4, "broadening": 6 * KMS}
    return dm.RotatingTarget(dm.CircularSpot(), vsini=26.1 * KMS, **body), profiles
