"""The period of stars whose spots come and go, and of stars that only flicker.

The data come from small spots in closed form, and share no code with the engines or with the search's own model.
"""

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from ..._units import KMS
from ...data.lightcurve import LightCurve
from ...data.profiles import LineProfiles
from ...inference.checks.measure import measure_rotation
from ..study import Case, Settings, Study, combinations, grouped

# The span in days, the step between points, and the range of the period.
_CAMPAIGNS = {
    "one sector": (27.0, 0.02, (0.8, 4.0)),
    "four years": (1460.0, 0.05, (2.0, 25.0)),
    "three seasons of spectra": (800.0, 2.0, (1.3, 6.0)),
    "no rotation": (200.0, 0.02, (2.0, 10.0)),
}
_LIVES = 1.0, 50.0  # in rotations: the standard deviation of a spot's rise and fall
_SPOTS_AT_ONCE = 2, 10
_AREAS = 0.002, 0.015  # times the contrast, as shares of the disk
_LIMB_DARKENING = 0.5
_NOISE = 1e-4, 5e-3  # of a flux
_SEASON = 70.0  # days of each year with spectra
_VSINI = 30.0
_SIGMA = 4.0  # of the local line, in km/s
_VELOCITY = np.linspace(-48, 48, 33)
_DEPTH = 3.0  # the line's equivalent width, in km/s
_LINE_NOISE = 5e-4


def _cases(settings: Settings) -> list[Case]:
    return combinations(campaign=settings.pick(tuple(_CAMPAIGNS)), seed=settings.repeats(40))


def _log_uniform(rng: np.random.Generator, ends: tuple[float, float]) -> float:
    return float(np.exp(rng.uniform(*np.log(ends))))


def _spots(days: np.ndarray, period: float, life: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Spots x times: the share of the light that each takes, and its velocity over vsini."""
    first = days[0] - 2 * life
    last = days[-1] + 2 * life
    count = round(rng.uniform(*_SPOTS_AT_ONCE) * (last - first) / (2.5 * life))
    peaks, lons, sines, areas = rng.uniform(
        [first, 0, -0.5, _AREAS[0]], [last, 2 * np.pi, 0.85, _AREAS[1]], (count, 4)
    ).T
    tilt = np.arccos(rng.uniform(0, 0.8))
    angles = lons[:, None] + 2 * np.pi * days / period
    cosines = np.sqrt(1 - sines**2)[:, None]
    mu = np.maximum(np.sin(tilt) * cosines * np.cos(angles) + np.cos(tilt) * sines[:, None], 0)
    light = mu * (1 - _LIMB_DARKENING * (1 - mu)) / (1 - _LIMB_DARKENING / 3)
    return areas[:, None] * light * np.exp(-0.5 * ((days - peaks[:, None]) / life) ** 2), cosines * np.sin(angles)


def _local_lines(centres: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * ((_VELOCITY - _VSINI * centres[..., None]) / _SIGMA) ** 2) / (_SIGMA * np.sqrt(2 * np.pi))


def _profiles(days: np.ndarray, period: float, life: float, rng: np.random.Generator) -> LineProfiles:
    days = days[days % 365.25 < _SEASON]
    days = np.round(days + rng.uniform(0, 1, days.size)) + rng.uniform(-0.15, 0.15, days.size)
    dips, places = _spots(days, period, life, rng)
    x = np.linspace(-1, 1, 201)
    strips = 2 * (1 - _LIMB_DARKENING) * np.sqrt(1 - x**2) + 0.5 * np.pi * _LIMB_DARKENING * (1 - x**2)
    lines = strips @ _local_lines(x) / strips.sum() - np.einsum("se,sev->ev", dips, _local_lines(places))
    values = 1 - _DEPTH * lines / (1 - dips.sum(axis=0))[:, None] + rng.normal(0, _LINE_NOISE, lines.shape)
    return LineProfiles(days * u.day, _VELOCITY * KMS, values, _LINE_NOISE, kind="absorption")


def _curve(days: np.ndarray, changes: np.ndarray, rng: np.random.Generator) -> LightCurve:
    noise = _log_uniform(rng, _NOISE)
    kept = days % 13.7 > 1.0
    return LightCurve(days[kept] * u.day, (1 + changes + rng.normal(0, noise, days.size))[kept], noise)


def _run(case: Case) -> Case:
    rng = np.random.default_rng([case["seed"], list(_CAMPAIGNS).index(case["campaign"]), 1])
    span, step, periods = _CAMPAIGNS[case["campaign"]]
    days = np.arange(0, span, step)
    period = _log_uniform(rng, periods)
    life = _log_uniform(rng, _LIVES) * period
    if case["campaign"] == "no rotation":
        flicker = gaussian_filter1d(rng.standard_normal(days.size), 0.1 * period / step)
        found = measure_rotation(_curve(days, 0.005 * flicker / flicker.std(), rng))
    elif "spectra" in case["campaign"]:
        found = measure_rotation(_profiles(days, period, life, rng))
    else:
        found = measure_rotation(_curve(days, -_spots(days, period, life, rng)[0].sum(axis=0), rng))
    row = {"period": period, "life": life / period, "error": np.nan, "sigmas": np.nan, "is_alias": False}
    if found.period is not None:
        row["error"] = found.period_error.to_value(u.day) / period
        row["sigmas"] = (found.period.to_value(u.day) / period - 1) / row["error"]
        row["is_alias"] = any(abs(alias.to_value(u.day) / period - 1) < 4 * row["error"] for alias in found.aliases)
    return row


def _summarize(table: Table) -> Table:
    """``among_aliases`` counts the answers beyond 4 sigma for which the truth was listed as an alias."""
    return grouped(
        table,
        ["campaign"],
        stars=len,
        with_period=lambda group: np.sum(np.isfinite(group["sigmas"])),
        within_2_sigma=lambda group: np.sum(np.abs(group["sigmas"]) < 2),
        beyond_4_sigma=lambda group: np.sum(np.abs(group["sigmas"]) > 4),
        among_aliases=lambda group: np.sum((np.abs(group["sigmas"]) > 4) & group["is_alias"]),
    )


def _draw(table: Table, figure: Figure) -> None:
    ax = figure.subplots()
    for group in table.group_by("campaign").groups:
        ax.semilogx(group["life"], np.clip(group["sigmas"], -6, 6), "o", label=group["campaign"][0], alpha=0.7)
    ax.axhspan(-2, 2, color="0.9", zorder=0)
    ax.set(xlabel="spots' life (rotations)", ylabel="period minus its truth, in errors; cut at 6")
    ax.legend(loc="upper left", fontsize="small")


STUDY = Study("The period of spots that come and go (simulated)", _cases, _run, _summarize, _draw)
