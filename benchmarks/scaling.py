"""The cost of ten times the epochs, pixels or points."""

from functools import partial

import astropy.units as u
import numpy as np
from measure import KMS, PLAIN, allocated_megabytes, one_core, report, side_by_side, span

import dopplermap as dm

GRID = np.linspace(-45, 45, 45) * KMS
SPOTS = [dm.CircularSpot(lon * u.deg, 20 * u.deg, 20 * u.deg, 0.3) for lon in (0, 110, 230)]
TARGET = dm.RotatingTarget(SPOTS, vsini=30 * KMS, inclination=70 * u.deg, period=5 * u.h, broadening=6 * KMS)


def times(count):
    return np.arange(count) * 5 / count * u.h


def deconvolution(epochs, width):
    template = dm.simulate.template([2.0, 2.0 * np.exp(width)] * u.um, round(1e4 * width))
    return partial(dm.LSD(template, GRID), dm.simulate.spectra(TARGET, template, times(epochs), snr=100, seed=1))


def likelihoods(data):
    """A fit's set-up, and 300 of its likelihoods."""

    def work():
        posterior = dm.LogPosterior(TARGET, data, **PLAIN)
        cubes = np.random.default_rng(0).random((300, len(posterior.names)))
        posterior.log_likelihood(posterior.prior_transform(cubes))

    return work


CASES = {
    "light curve, 100,000 points": lambda n: partial(TARGET.light_curve, times(100_000 * n)),
    "line profiles, 140 epochs": lambda n: partial(TARGET, times(140 * n)[:, None], GRID),
    "LSD, 14 epochs": lambda n: deconvolution(14 * n, 0.02),
    "LSD, 6,000 pixels": lambda n: deconvolution(14, 0.04 * n),
    "likelihood, 40 epochs": lambda n: likelihoods(dm.simulate.profiles(TARGET, times(40 * n), GRID, snr=100, seed=1)),
    "likelihood, 5,000 points": lambda n: likelihoods(
        dm.simulate.light_curve(TARGET, times(5000 * n), snr=500, seed=1)
    ),
}

one_core()
for name, make in CASES.items():
    works = [make(1), make(10)]
    works[0]()
    small, large = side_by_side(*works, rounds=5)
    few, many = map(allocated_megabytes, works)
    ratio = max(np.median(large) / np.median(small), many / few)
    report(
        f"{name}, and ten times as many",
        f"{span(small)}, {few:.2g} MB",
        f"{span(large)}, {many:.0f} MB",
        ratio,
        most=12,
    )
