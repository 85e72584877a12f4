"""The rotation of cloudy targets with an imperfect template: measured beforehand, or sampled with the map."""

from functools import partial

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import ndtr

from ..._units import KMS
from ...data.profiles import LineProfiles
from ...inference.checks.measure import measure_rotation
from ...inference.inversion.invert import invert
from ...lsd.operator import LSD
from ..coverage import coverage_table, draw_groups, rank
from ..study import Case, Settings, Study, combinations
from ..weather import BODY, CLOUDS, COARSE, GRID, clouds, featureless, observe, other_template

_NAMES = ("rv", "vsini", "period", "inclination")
_TIMES = np.arange(20) * 0.58 * u.h  # about two rotations, so that phases repeat
_SNR = 100
_TEMPLATE_ERROR = 0.2  # of each line's strength

Truth = dict[str, u.Quantity]


def _cases(settings: Settings) -> list[Case]:
    return combinations(method=("measure_rotation", "invert"), seed=settings.repeats(100))


def _draw_truth(rng: np.random.Generator) -> Truth:
    rv, vsini, period, cosine = rng.uniform([-4, 18, 4.4, 0.05], [4, 30, 5.6, 0.9])
    return {
        "rv": rv * KMS,
        "vsini": vsini * KMS,
        "period": period * u.h,
        "inclination": np.degrees(np.arccos(cosine)) * u.deg,
    }


def _observe(truth: Truth, seed: int, rng: np.random.Generator) -> LineProfiles:
    """Clouds of 4 to 10%, deconvolved with a template whose lines are each a little wrong."""
    surface = clouds(CLOUDS[seed % len(CLOUDS)], rng.uniform(0.04, 0.1), rng)
    series = observe([surface], _SNR, seed, _TIMES, **truth)
    return LSD(other_template(rng, _TEMPLATE_ERROR), GRID)(series)


def _sampled_ranks(profiles: LineProfiles, truth: Truth, seed: int) -> Case:
    """Where the truth lies among the samples of a map with a free geometry."""
    fixed = {"inclination": False, "period": False}
    target = featureless(rv=truth["rv"], vsini=truth["vsini"], fixed=fixed, bounds={"period": (4.2, 5.8)})
    samples = QTable(invert(target, profiles, seed=seed, **COARSE).samples)
    return {name: rank(samples[name], truth[name].value) for name in fixed}


def _measured_ranks(profiles: LineProfiles, truth: Truth) -> Case:
    """Where the truth lies in the Gaussian of each value that was measured."""
    rotation = measure_rotation(profiles, broadening=BODY["broadening"])
    ranks = {}
    for name in _NAMES:
        value = getattr(rotation, name)
        if value is not None:
            error = getattr(rotation, f"{name}_error")
            ranks[name] = ndtr(float((truth[name] - value) / error))
    return ranks


def _run(case: Case) -> Case:
    seed = case["seed"]
    rng = np.random.default_rng([seed, 2])
    truth = _draw_truth(rng)
    profiles = _observe(truth, seed, rng)
    ranks = _sampled_ranks(profiles, truth, seed) if case["method"] == "invert" else _measured_ranks(profiles, truth)
    return dict.fromkeys(_NAMES, np.nan) | ranks


STUDY = Study(
    "The rotation of cloudy targets (simulated)",
    _cases,
    _run,
    partial(coverage_table, key="method", names=_NAMES),
    partial(draw_groups, key="method", names=_NAMES),
)
