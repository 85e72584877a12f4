"""The long series that the benchmarks use, and how they are timed: once, in CPU time."""

import time

import astropy.units as u
import numpy as np
from measure import KMS

import dopplermap as dm

BODY = {"vsini": 40 * KMS, "inclination": 60 * u.deg, "period": 2.3 * u.day, "broadening": 6 * KMS}
TRUTH = dm.RotatingTarget(dm.CircularSpot(40 * u.deg, 30 * u.deg, 20 * u.deg, 0.4), **BODY)
TARGET = dm.RotatingTarget(dm.CircularSpot(), **BODY)


def nightly(count):
    days = np.arange(count) + 0.2 * np.random.default_rng(0).random(count)
    return dm.simulate.profiles(TRUTH, days * u.day, np.linspace(-55, 55, 45) * KMS, snr=300, seed=0)


def photometry(count, days):
    return dm.simulate.light_curve(TRUTH, np.linspace(0, days, count) * u.day, snr=500, seed=1)


def timed(work, data):
    start = time.process_time()
    result = work(data)
    return [time.process_time() - start], result
