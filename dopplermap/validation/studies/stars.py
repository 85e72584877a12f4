"""Stars whose local line is not given: whether a spot's and the pole's intervals hold, and caps are found."""

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from scipy.special import ndtr

from ..._units import KMS
from ...exceptions import recording
from ...inference.checks.detect import detect
from ...inference.checks.verdict import STRONG
from ...inference.inversion.invert import invert
from ...maps.surface import SurfaceMap
from ...models.target import RotatingTarget
from ..coverage import draw_coverage, shares, spot_ranks
from ..retrieval import SPOT
from ..stars import LINE_KINDS, Spectrograph, absorption_profiles, local_line
from ..study import Case, Settings, Study, combinations
from ..weather import cap, fit_spot

_EPOCHS = 16
_POLE = (70, 90) * u.deg  # the latitudes that count as the pole
_CHECKED = (*SPOT, "pole")


def _cases(settings: Settings) -> list[Case]:
    return combinations(seed=settings.repeats(100), nlive=(50 if settings.small else 100,))


def _pole(surface: SurfaceMap, truth: RotatingTarget) -> Case:
    exact = SurfaceMap.from_target(truth, resolution=2 * u.deg)
    true_value = exact.average(lat=_POLE).value / exact.average().value
    value, error = surface.average(lat=_POLE)
    return {"pole": float(ndtr((true_value - value) / error)), "pole_value": value, "pole_error": error}


def _run(case: Case) -> Case:
    """Every other star has a cap. Each is observed with its spot and cap, and without either."""
    seed = case["seed"]
    rng = np.random.default_rng([seed, 24])
    spectrograph = Spectrograph()
    body = {
        "vsini": rng.uniform(20, 70) * KMS,
        "inclination": rng.uniform(35, 70) * u.deg,
        "period": 1 * u.day,
        "limb_darkening": 0.6,
        "broadening": spectrograph.fwhm * KMS,
    }
    kind = LINE_KINDS[seed // 2 % len(LINE_KINDS)]
    line = local_line(kind, rng.uniform(6, 10), rng)
    times = (np.arange(_EPOCHS) + rng.uniform(-0.3, 0.3, _EPOCHS)) / _EPOCHS * u.day
    spot = rng.uniform([-180, 0, 12, 0.4], [180, 38, 20, 0.8])
    has_cap = seed % 2 == 1
    caps = [cap(0, 90, rng.uniform(20, 30), rng.uniform(0.6, 0.85))] if has_cap else []
    truth = RotatingTarget([cap(*spot), *caps], engine="grid", **body)
    blank = RotatingTarget(None, **body)

    with recording(muted=True) as warnings:
        profiles = absorption_profiles(truth, times, line, spectrograph, rng)
        samples = fit_spot(profiles, case["nlive"], seed, **body).samples
        surface = invert(blank, profiles, pixels=1000, resolution=5 * u.deg, seed=seed)
        spotless = detect(blank, absorption_profiles(blank, times, line, spectrograph, rng), trials=2, seed=seed)
    row: Case = {"line": kind, "has_cap": has_cap, "warnings": len(warnings)}
    row |= spot_ranks(samples, spot)
    row["spotless"] = max(spotless.log_bayes_factor, spotless.steady_log_bayes_factor)
    return row | _pole(surface, truth)


def _summarize(table: Table) -> Table:
    rows = []
    for group in table.group_by("has_cap").groups:
        row: Case = {"has_cap": group["has_cap"][0], "stars": len(group)}
        row |= {f"{name}_inside_95": shares(group[name])["inside_95"] for name in _CHECKED}
        row["pole_found_dark"] = np.mean(group["pole_value"] + 2 * group["pole_error"] < 1)
        row["pole_error"] = np.median(group["pole_error"])
        row["spotless_detected"] = np.mean(group["spotless"] >= STRONG)
        row["warned"] = np.mean(group["warnings"] > 0)
        rows.append(row)
    return Table(rows)


def _draw(table: Table, figure: Figure) -> None:
    figure.set_size_inches(5.5, 4.2)
    draw_coverage(figure.subplots(), {name: table[name] for name in _CHECKED})


STUDY = Study("Stars with unknown local lines (simulated)", _cases, _run, _summarize, _draw)
