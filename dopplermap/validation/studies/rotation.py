"""The rotation of cloudy targets with an imperfect template: measured beforehand, or sampled with the map."""

from functools import partial

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import ndtr

from ..._units import KMS
from ...inference.checks.measure import measure_rotation
from ...inference.inversion.invert import invert
from ...lsd.operator import LSD
from ..coverage import coverage_table, draw_groups, rank
from ..study import Case, Settings, Study, combinations
from ..weather import BODY, CLOUDS, COARSE, GRID, clouds, featureless, observe, other_template

_NAMES = ("rv", "vsini", "period", "inclination")


def _cases(settings: Settings) -> list[Case]:
    return combinations(method=("measure_rotation", "invert"), seed=settings.repeats(100))


def _run(case: Case) -> Case:
    seed = case["seed"]
    rng = np.random.default_rng([seed, 2])
    rv, vsini, period, cosine = rng.uniform([-4, 18, 4.4, 0.05], [4, 30, 5.6, 0.9])
    truth = dict(zip(_NAMES, (rv * KMS, vsini * KMS, period * u.h, np.degrees(np.arccos(cosine)) * u.deg), strict=True))
    surface = clouds(CLOUDS[seed % 3], rng.uniform(0.04, 0.1), rng)
    series = observe([surface], 100, seed, np.arange(20) * 0.58 * u.h, **truth)
    profiles = LSD(other_template(rng, 0.2), GRID)(series)
    row = dict.fromkeys(_NAMES, np.nan)
    if case["method"] == "invert":
        free: dict[str, dict[str, object]] = {
            "fixed": {"inclination": False, "period": False},
            "bounds": {"period": (4.2, 5.8)},
        }
        target = featureless(rv=truth["rv"], vsini=truth["vsini"], **free)
        samples = QTable(invert(target, profiles, seed=seed, **COARSE).samples)
        return row | {name: rank(samples[name], truth[name].value) for name in free["fixed"]}
    rotation = measure_rotation(profiles, broadening=BODY["broadening"])
    known = (name for name in _NAMES if getattr(rotation, name) is not None)
    return row | {n: ndtr(float((truth[n] - getattr(rotation, n)) / getattr(rotation, f"{n}_error"))) for n in known}


STUDY = Study(
    "The rotation of cloudy targets (simulated)",
    _cases,
    _run,
    partial(coverage_table, key="method", names=_NAMES),
    partial(draw_groups, key="method", names=_NAMES),
)
