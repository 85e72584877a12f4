"""What the benchmarks share: timing side by side, and the rows of the table."""

import json
import os
import resource
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import astropy.units as u
import numpy as np

import dopplermap as dm

KMS = u.km / u.s
ROWS = Path(__file__).parents[1] / "build" / "benchmarks"
LUHMAN_16B = Path(os.environ.get("DOPPLERMAP_DATA", Path(__file__).parents[2] / "shared" / "data")) / "luhman16" / "b"
PLAIN = {"texture": False, "correlated_noise": False}
_rows = []


def one_core():
    """Hold this process and its children to one core, where the system allows it."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def seconds(work, calls=1):
    start = time.perf_counter()
    for _ in range(calls):
        work()
    return (time.perf_counter() - start) / calls


def side_by_side(*works, rounds=9):
    """Each work's times, in turns so that a drift in the machine's speed hits all alike. Call each once before."""
    calls = [int(np.clip(0.05 / seconds(work), 1, 1000)) for work in works]
    return np.transpose([[seconds(*pair) for pair in zip(works, calls, strict=True)] for _ in range(rounds)])


def allocated_megabytes(work):
    """The most memory that Python, NumPy and the kernels allocate during ``work()``."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def peak_gigabytes():
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def span(times):
    """A median, with the range if there are several."""
    low, median, high = np.percentile(times, [0, 50, 100])
    scale, unit = (1, "s") if median > 0.1 else (1e3, "ms")
    low, median, high = (f"{float(f'{scale * value:.3g}'):g}" for value in (low, median, high))
    return f"{median} {unit}" + f" ({low} to {high})" * (np.size(times) > 1)


def report(work, ours, other="", figure=None, least=None, most=None):
    """Add a row to this script's part of the table."""
    target = f"at least {least:g}" if least is not None else f"at most {most:g}" if most is not None else ""
    missed = bool((least is not None and not figure >= least) or (most is not None and not figure <= most))
    shown = "" if figure is None else f"{float(f'{figure:.3g}'):g}"
    _rows.append([work, ours, other, shown, target + ": **missed**" * missed])
    print(" | ".join(_rows[-1]), flush=True)
    ROWS.mkdir(parents=True, exist_ok=True)
    (ROWS / f"{Path(sys.argv[0]).stem}.json").write_text(json.dumps(_rows))


def race(work, ours, peer, theirs, least):
    """Report how many times faster ``ours`` are than the ``peer``'s times."""
    report(work, span(ours), f"{peer}: {span(theirs)}", np.median(theirs) / np.median(ours), least=least)


def cost(work, ours, other, theirs, most):
    """Report how many times as long ``ours`` take as the times of some ``other`` work."""
    report(work, span(ours), f"{other}: {span(theirs)}", np.median(ours) / np.median(theirs), most=most)


def fitting(target, data, seed=1, **options):
    return partial(dm.DynestyFitter(seed=seed, progress=False, **options), target, data)


def luhman_16b(spots=1):
    """The target and the profiles."""
    series = dm.SpectralSeries.read(LUHMAN_16B / "epoch_*.fits")
    profiles = dm.LSD(dm.read_template(LUHMAN_16B / "template.ecsv"))(series)
    body = {"inclination": 70 * u.deg, "period": 5 * u.h, "limb_darkening": 0.4, "broadening": 6 * KMS}
    return dm.RotatingTarget([dm.CircularSpot()] * spots, vsini=26.1 * KMS, **body), profiles
