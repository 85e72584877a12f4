"""Whether a spot's intervals hold when the rest of the surface is not blank, and what that costs when it is."""

from functools import partial

import numpy as np
from astropy.table import Table

from ..coverage import coverage_table, draw_groups, rank, shares
from ..retrieval import SPOT, estimates
from ..study import Case, Settings, Study, combinations, where
from ..weather import CLOUDS, cap, clouds, deconvolve, fit_spot, observe


def _cases(settings: Settings) -> list[Case]:
    shared = {"snr": settings.pick((150, 40)), "nlive": (50 if settings.small else 250,)}
    return combinations(seed=settings.repeats(100), **shared)


def _run(case: Case) -> Case:
    """Every tenth surface has no clouds, and every fifth is also fitted without texture and line noise."""
    seed = case["seed"]
    rng = np.random.default_rng([seed, case["snr"]])
    spot = rng.uniform([-180, -10, 15, 0.2], [180, 60, 35, 0.6])
    rms = rng.uniform(0, 0.08) * bool(seed % 10)
    profiles = deconvolve(observe([cap(*spot), clouds(CLOUDS[seed % 3], rms, rng)], case["snr"], seed))
    row, widths = {"rms": rms}, []
    for prefix in ("", "plain_")[: 1 + (seed % 5 == 0)]:
        result = fit_spot(profiles, case["nlive"], seed, bool(prefix))
        widths.append(np.array([estimates(result)[f"{name}_error"] for name in SPOT]))
        for name, truth in zip(SPOT, spot, strict=True):
            row[prefix + name] = rank(result.samples[f"{name}_0"], truth, 360 * (name == "lon"))
    ratios = widths[0] / widths[1] if not rms else np.full(4, np.nan)
    row |= {f"{name}_widening": ratio for name, ratio in zip(SPOT, ratios, strict=True)}
    return {f"plain_{name}": np.nan for name in SPOT} | row


def _summarize(table: Table) -> Table:
    summary, plain, widening = coverage_table(table, "snr", SPOT), [], []
    for row in summary:
        rows, name = where(table, snr=row["snr"]), row["parameter"]
        cloudy, clean = rows[(rows["rms"] > 0) & np.isfinite(rows["plain_lon"])], rows[rows["rms"] == 0]
        plain.append(shares(cloudy[f"plain_{name}"])["inside_95"] if len(cloudy) else np.nan)
        widening.append(np.median(clean[f"{name}_widening"]) if len(clean) else np.nan)
    summary["plain_inside_95"], summary["widening_when_clean"] = plain, widening
    return summary


STUDY = Study("A spot among clouds (simulated)", _cases, _run, _summarize, partial(draw_groups, key="snr", names=SPOT))
