"""Long series: ten times the profiles, and four years of photometry beside one sector.

Usage: python benchmarks/decade.py [measure detect fit map evolving]
"""

import sys
import warnings
from functools import partial

import astropy.units as u
import numpy as np
from measure import KMS, cost, one_core, peak_gigabytes, report
from series import TARGET, nightly, photometry, timed

import dopplermap as dm


def fit(data):
    fitter = dm.DynestyFitter(seed=1, progress=False)
    fitter(TARGET, data)
    return fitter.result


WORKS = {
    "measure": partial(dm.measure_rotation, broadening=6 * KMS),
    "detect": partial(dm.detect, TARGET, seed=1),
    "fit": fit,
    "map": partial(dm.invert, TARGET, seed=1, progress=False),
    "evolving": partial(dm.invert, TARGET, seed=1, progress=False, evolving=True),
}


def shift(name, first, second):
    """How far two answers differ, in the second's errors: the most of any parameter, or the rms over a map."""
    if name == "measure":
        return float(abs(first.period - second.period) / second.period_error)
    if name == "evolving":
        middle = second.meta["days_since_t0"] * u.day
        return np.sqrt(np.mean(((first.at(middle).brightness - second.brightness) / second.uncertainty) ** 2))
    pairs = [(first.samples[key].value, second.samples[key].value) for key in second.samples.colnames[:4]]
    return max(abs(np.median(one) - np.median(other)) / other.std() for one, other in pairs)


one_core()
warnings.simplefilter("ignore", dm.DopplermapWarning)
chosen = sys.argv[1:] or list(WORKS)
times = {}
for name in chosen:
    WORKS[name](nightly(8))  # loads the kernels
    times[name] = [timed(WORKS[name], nightly(count))[0] for count in (140, 1400)]
    cost(f"{name}, 1,400 nightly profiles", times[name][1], "140", times[name][0], 11)
report("peak memory of those, in GB", "", "", peak_gigabytes(), most=2)
if {"map", "evolving"} <= set(chosen):
    cost("evolving map of 140 profiles", times["evolving"][0], "static", times["map"][0], 5)

for name in (name for name in ("measure", "fit", "evolving") if name in chosen):
    sector, _ = timed(WORKS[name], photometry(20_000, 27))
    curve = photometry(200_000, 1460)
    years, answer = timed(WORKS[name], curve)
    cost(f"{name}, 200,000 points over four years", years, "20,000 over 27 days", sector, 5)
    curve.meta["compress"] = False
    report(
        "its shift from the uncompressed answer, in errors", "", "", shift(name, answer, WORKS[name](curve)), most=0.2
    )
