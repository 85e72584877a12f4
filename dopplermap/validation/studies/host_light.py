"""A planet's spot under ten times the planet's light from its host star."""

from functools import partial

import numpy as np

from ...data.profiles import LineProfiles
from ...exceptions import recording
from ...lsd.learning import learn_template
from ...lsd.operator import LSD
from ...models.features import CircularSpot
from ...models.target import RotatingTarget
from .. import sky
from ..coverage import coverage_table, draw_groups, rank
from ..retrieval import SPOT
from ..study import Case, Settings, Study, combinations
from ..weather import BODY, ONE_ROTATION, cap, fit_spot, observe, template

_SNR = 80  # of the planet's light in a pixel
_AIRS = ("no air, a model", "telluric lines, no model")
_DEEPEST = 0.5  # of the telluric lines


def _profiles(spot: CircularSpot, air: str, rng: np.random.Generator) -> LineProfiles:
    if air == _AIRS[0]:
        series, host = sky.under_host_light(observe([spot], 1e9, 0), _SNR, rng)
        return LSD(template(), contaminant=host)(series)
    sharp = sky.sharp_spectra(RotatingTarget(spot, engine="grid", **BODY), template(), ONE_ROTATION)
    series, host = sky.host_through_air(sharp, _DEEPEST, _SNR, rng)
    series = series.remove_tellurics(vsini=BODY["vsini"], broadening=BODY["broadening"], contaminant=host)
    learned = learn_template(series, BODY["vsini"], BODY["broadening"], BODY["limb_darkening"], contaminant=host)
    return LSD(learned, contaminant=host)(series)


def _cases(settings: Settings) -> list[Case]:
    return combinations(air=settings.pick(_AIRS), seed=settings.repeats(20), nlive=(50 if settings.small else 150,))


def _run(case: Case) -> Case:
    rng = np.random.default_rng(case["seed"])
    spot = rng.uniform([-180, -10, 20, 0.3], [180, 60, 35, 0.6])
    with recording(muted=True):
        result = fit_spot(_profiles(cap(*spot), case["air"], rng), case["nlive"], case["seed"])
    truths = zip(SPOT, spot, strict=True)
    ranks = {name: rank(result.samples[f"{name}_0"], value, 360 * (name == "lon")) for name, value in truths}
    return ranks | {"log_bayes_factor": result.log_bayes_factor}


STUDY = Study(
    "A planet under host light (simulated)",
    _cases,
    _run,
    partial(coverage_table, key="air", names=SPOT),
    partial(draw_groups, key="air", names=SPOT),
)
