"""Whether a spot's intervals hold when the rest of the surface is not blank, and what that costs when it is."""

from functools import partial

import numpy as np
from astropy.table import Table

from ...inference.fitting.result import FitResult
from ..coverage import coverage_table, draw_groups, shares, spot_ranks
from ..retrieval import SPOT, estimates
from ..study import Case, Settings, Study, combinations, where
from ..weather import CLOUDS, cap, clouds, deconvolve, fit_spot, observe


def _cases(settings: Settings) -> list[Case]:
    shared = {"snr": settings.pick((150, 40)), "nlive": (50 if settings.small else 250,)}
    return combinations(seed=settings.repeats(100), **shared)


def _widths(result: FitResult) -> np.ndarray:
    return np.array([estimates(result)[f"{name}_error"] for name in SPOT])


def _run(case: Case) -> Case:
    """Every tenth surface has no clouds, and every fifth is also fitted without texture and line noise."""
    seed = case["seed"]
    rng = np.random.default_rng([seed, case["snr"]])
    spot = rng.uniform([-180, -10, 15, 0.2], [180, 60, 35, 0.6])
    rms = rng.uniform(0, 0.08)
    if seed % 10 == 0:
        rms = 0.0
    profiles = deconvolve(observe([cap(*spot), clouds(CLOUDS[seed % 3], rms, rng)], case["snr"], seed))
    result = fit_spot(profiles, case["nlive"], seed)
    row = {f"plain_{name}": np.nan for name in SPOT} | {"rms": rms} | spot_ranks(result.samples, spot)
    widening = np.full(len(SPOT), np.nan)
    if seed % 5 == 0:
        plain = fit_spot(profiles, case["nlive"], seed, plain=True)
        row |= spot_ranks(plain.samples, spot, "plain_")
        if not rms:
            widening = _widths(result) / _widths(plain)
    return row | {f"{name}_widening": ratio for name, ratio in zip(SPOT, widening, strict=True)}


def _summarize(table: Table) -> Table:
    summary = coverage_table(table, "snr", SPOT)
    plain = []
    widening = []
    for row in summary:
        rows = where(table, snr=row["snr"])
        name = row["parameter"]
        cloudy = rows[(rows["rms"] > 0) & np.isfinite(rows["plain_lon"])]
        clean = rows[rows["rms"] == 0]
        plain.append(shares(cloudy[f"plain_{name}"])["inside_95"] if len(cloudy) else np.nan)
        widening.append(np.median(clean[f"{name}_widening"]) if len(clean) else np.nan)
    summary["plain_inside_95"] = plain
    summary["widening_when_clean"] = widening
    return summary


STUDY = Study("A spot among clouds (simulated)", _cases, _run, _summarize, partial(draw_groups, key="snr", names=SPOT))
