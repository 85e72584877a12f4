"""Maps of two states beside the default map: on spots, on ragged outlines, and on surfaces without spots."""

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ..._units import KMS
from ...data.profiles import LineProfiles
from ...exceptions import recording
from ...inference.inversion.invert import invert
from ...maps.surface import SurfaceMap
from ...models.target import RotatingTarget
from ..stars import LINE_KINDS, Spectrograph, absorption_profiles, local_line
from ..study import Case, Settings, Study, combinations, grouped
from ..weather import BODY, cap, clouds, deconvolve, observe
from .pixels import small_spots

_SURFACES = ("six spots", "capped star", "ragged", "smooth", "featureless")
_COVERAGES = ("spots_inside", "all_inside", "share_inside", "contrast_inside")
_SIGNAL_TO_NOISE = 200
_CONTRAST = 0.8  # that of `small_spots`
_RAGGED_SHARE = 0.1
_CLOUD_RMS = 0.06
_STAR = {"vsini": 40 * KMS, "inclination": 50 * u.deg, "period": 1 * u.day, "broadening": Spectrograph().fwhm * KMS}
_STAR_TIMES = np.arange(16) / 16 * u.day


def _cases(settings: Settings) -> list[Case]:
    return combinations(surface=settings.pick(_SURFACES), seed=settings.repeats(8))


def _brightness(kind: str, rng: np.random.Generator) -> np.ndarray:
    """On pixels of 3 degrees, where the photosphere is 1."""
    if kind == "six spots":
        brightness = 1 + small_spots(rng)
        return brightness / brightness.max()
    if kind == "capped star":
        places = rng.uniform([-180, 0, 10], [180, 45, 20], (3, 3))
        spots = [cap(lon, lat, radius, _CONTRAST) for lon, lat, radius in places]
        spots.append(cap(0, 90, rng.uniform(20, 30), _CONTRAST))
        darkness = 1 - SurfaceMap.from_target(RotatingTarget(spots, **_STAR), resolution=3 * u.deg).brightness
        return 1 - np.minimum(darkness, _CONTRAST)
    field = clouds("smooth", _CLOUD_RMS, rng)
    if kind == "ragged":
        return 1 - _CONTRAST * (field < np.quantile(field, _RAGGED_SHARE))
    return 1 + field * (kind == "smooth")


def _observed(case: Case, truth: np.ndarray, rng: np.random.Generator) -> tuple[RotatingTarget, LineProfiles]:
    """A star's local line is not given, and has a shape that no map assumes."""
    if case["surface"] != "capped star":
        return RotatingTarget(None, **BODY), deconvolve(observe([truth - 1], _SIGNAL_TO_NOISE, case["seed"]))
    line = local_line(LINE_KINDS[case["seed"] % len(LINE_KINDS)], rng.uniform(6, 10), rng)
    star = RotatingTarget([SurfaceMap(truth)], engine="grid", **_STAR)
    return RotatingTarget(None, **_STAR), absorption_profiles(star, _STAR_TIMES, line, Spectrograph(), rng)


def _correlation(first: np.ndarray, second: np.ndarray, area: np.ndarray) -> float:
    covariance = np.cov(first.ravel(), second.ravel(), aweights=area.ravel())
    return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]) if np.ptp(second) else np.nan


def _run(case: Case) -> Case:
    rng = np.random.default_rng([case["seed"], 7])
    truth = _brightness(case["surface"], rng)
    with recording(muted=True):
        target, profiles = _observed(case, truth, rng)
        spots = invert(target, profiles, method="spots", seed=case["seed"])
        default = invert(target, profiles, seed=case["seed"])
    area = np.cos(spots.lat).value[:, None] * np.ones(spots.lon.size)
    visible = area * (spots.lat > -target.inclination.quantity)[:, None]
    is_inside = np.abs(spots.brightness - truth) < 2 * np.asarray(spots.uncertainty)
    spotted = visible * (truth < 1 - _CONTRAST / 2)
    row: Case = {
        "correlation": _correlation(spots.brightness, truth, visible),
        "correlation_of_gp": _correlation(default.brightness, truth, visible),
        "preferred": spots.meta["preferred_method"],
        "log_bayes_factor_over_gp": spots.meta["log_bayes_factor_over_gp"],
    }
    if not spotted.any():
        return row | dict.fromkeys(("share", "share_found", *_COVERAGES), np.nan)
    share = np.average(1 - truth, weights=area) / _CONTRAST
    return row | {
        "share": share,
        "share_found": spots.meta["spotted_share"],
        "spots_inside": np.average(is_inside, weights=spotted),
        "all_inside": np.average(is_inside, weights=visible),
        "share_inside": float(np.searchsorted(spots.meta["spotted_share_interval"], share) == 1),
        "contrast_inside": float(np.searchsorted(spots.meta["spot_contrast_interval"], _CONTRAST) == 1),
    }


def _summarize(table: Table) -> Table:
    names = ("correlation", "correlation_of_gp", *_COVERAGES)
    return grouped(
        table,
        ["surface"],
        maps=len,
        **{name: lambda group, name=name: np.mean(group[name]) for name in names},
        prefer_spots=lambda group: np.mean(group["preferred"] == "spots"),
        prefer_gp=lambda group: np.mean(group["preferred"] == "gp"),
    )


def _draw(table: Table, figure: Figure) -> None:
    figure.set_size_inches(9, 3.5)
    left, right = figure.subplots(1, 2, sharey=True)
    left.plot(table["correlation"], table["surface"], ".", label="spots")
    left.plot(table["correlation_of_gp"], table["surface"], "x", label="gp")
    left.set(xlabel="correlation with the truth")
    left.legend()
    right.plot(table["log_bayes_factor_over_gp"], table["surface"], ".")
    right.axvline(0, color="0.6")
    right.set(xlabel="log Bayes factor of spots over gp")


STUDY = Study("Maps of photosphere and spots (simulated)", _cases, _run, _summarize, _draw)
