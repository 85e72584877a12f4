"""False alarms on nights whose focus, wavelengths, water and fringes drift, and real clouds on such nights."""

from functools import cache

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ...data.series import SpectralSeries
from ...inference.checks.detect import detect
from ...inference.checks.verdict import STRONG
from ...inference.inversion.invert import invert
from ..study import Case, Settings, Study, combinations, where
from ..weather import CLOUDS, COARSE, bad_night, clouds, deconvolve, featureless, fit_spot, observe

_METHODS = ("detect", "fit", "invert")


@cache
def _steady() -> SpectralSeries:
    return observe([], 1e9, 0)


def _cases(settings: Settings) -> list[Case]:
    seeds = settings.repeats(200)
    nlive = (50 if settings.small else 100,)
    cloudy = combinations(surface=("8% clouds",), seed=seeds[:100], nlive=nlive)
    return combinations(surface=("featureless",), seed=seeds, nlive=nlive) + cloudy


def _run(case: Case) -> Case:
    seed = case["seed"]
    is_blank = case["surface"] == "featureless"
    rng = np.random.default_rng([seed, is_blank])
    series = _steady() if is_blank else observe([clouds(CLOUDS[seed % 3], 0.08, rng)], 1e9, 0)
    profiles = deconvolve(bad_night(series, 150 if is_blank else 60, rng))
    detection = detect(featureless(), profiles, seed=seed)
    row = {"verdict": detection.verdict, "detect": detection.log_bayes_factor, "fit": np.nan, "invert": np.nan}
    if is_blank:
        row["fit"] = fit_spot(profiles, case["nlive"], seed).log_bayes_factor
        row["invert"] = invert(featureless(), profiles, seed=seed, **COARSE).log_bayes_factor
    return row


def _summarize(table: Table) -> Table:
    rows = []
    for group in table.group_by("surface").groups:
        for method in (name for name in _METHODS if np.isfinite(group[name]).all()):
            logs = np.asarray(group[method])
            row = {
                "surface": group["surface"][0],
                "method": method,
                "nights": logs.size,
                "reach_5": sum(logs >= STRONG),
            }
            row["detected"] = sum(group["verdict"] == "detected") if method == "detect" else np.nan
            rows.append(row | {"median": np.median(logs), "highest": logs.max()})
    return Table(rows)


def _draw(table: Table, figure: Figure) -> None:
    ax = figure.subplots()
    for surface, method in _summarize(table).iterrows("surface", "method"):
        ax.ecdf(np.asarray(where(table, surface=surface)[method]), complementary=True, label=f"{surface}, {method}")
    ax.axvline(STRONG, color="0.4", linestyle=":")
    ax.set(xlabel="log Bayes factor", ylabel="share of nights above it", xscale="symlog")
    ax.legend()


STUDY = Study("Bad nights (simulated)", _cases, _run, _summarize, _draw)
