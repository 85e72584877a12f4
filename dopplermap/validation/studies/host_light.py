"""A planet's spot under ten times the planet's light from its host star."""

from functools import partial

import numpy as np

from ...lsd.operator import LSD
from .. import sky
from ..coverage import coverage_table, draw_groups, rank
from ..retrieval import SPOT
from ..study import Case, Settings, Study, combinations
from ..weather import cap, fit_spot, observe, template


def _cases(settings: Settings) -> list[Case]:
    return combinations(snr=(80,), seed=settings.repeats(40), nlive=(50 if settings.small else 150,))


def _run(case: Case) -> Case:
    rng = np.random.default_rng(case["seed"])
    spot = rng.uniform([-180, -10, 20, 0.3], [180, 60, 35, 0.6])
    series, host = sky.under_host_light(observe([cap(*spot)], 1e9, 0), case["snr"], rng)
    result = fit_spot(LSD(template(), contaminant=host)(series), case["nlive"], case["seed"])
    truths = zip(SPOT, spot, strict=True)
    ranks = {name: rank(result.samples[f"{name}_0"], value, 360 * (name == "lon")) for name, value in truths}
    return ranks | {"log_bayes_factor": result.log_bayes_factor}


STUDY = Study(
    "A planet under host light (simulated)",
    _cases,
    _run,
    partial(coverage_table, key="snr", names=SPOT),
    partial(draw_groups, key="snr", names=SPOT),
)
