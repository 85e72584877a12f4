"""Whether a default map's errors hold pixel by pixel, on surfaces that its prior did not draw."""

from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from scipy.ndimage import zoom

from ...exceptions import recording
from ...inference.inversion.invert import invert
from ...maps.surface import SurfaceMap
from ...models.target import RotatingTarget
from ..study import Case, Settings, Study, combinations, grouped
from ..weather import BODY, cap, clouds, deconvolve, departures, featureless, observe

_SURFACES = ("banded", "patchy", "spots")
_RMS = 0.06
_SHAPE = 60, 120  # pixels of 3 degrees


def _cases(settings: Settings) -> list[Case]:
    """With ``--data``, the folder of a circulation model's ``gcm.txt``, that surface is mapped too."""
    surfaces = settings.pick(_SURFACES) + (("circulation",) if settings.data else ())
    shared = {"snr": settings.pick((200, 40)), "data": (settings.data or "",)}
    return combinations(surface=surfaces, seed=settings.repeats(8), **shared)


def small_spots(rng: np.random.Generator, count: int = 6) -> np.ndarray:
    """The departures from its mean of a surface with small dark spots."""
    longitudes = 360 * (np.arange(count) + rng.uniform(0.2, 0.8, count)) / count
    spots = [cap(lon, rng.uniform(-15, 60), rng.uniform(8, 13), 0.8) for lon in longitudes]
    surface = SurfaceMap.from_target(RotatingTarget(spots, **BODY), resolution=3 * u.deg)
    return surface.brightness / surface.average().value - 1


def _departures(case: Case, rng: np.random.Generator) -> np.ndarray:
    if case["surface"] == "spots":
        return small_spots(rng)
    if case["surface"] != "circulation":
        return clouds(case["surface"], _RMS, rng)
    flux = np.loadtxt(Path(case["data"]) / "gcm.txt")
    turned = np.roll(zoom(flux, np.divide(_SHAPE, flux.shape), order=1), rng.integers(_SHAPE[1]), axis=1)
    return departures(turned, _RMS)


def _run(case: Case) -> Case:
    truth = _departures(case, np.random.default_rng([case["seed"], 7]))
    with recording(muted=True):
        surface = invert(featureless(), deconvolve(observe([truth], case["snr"], case["seed"])), seed=0)
    error = np.asarray(surface.uncertainty)
    miss = surface.brightness - 1 - truth
    is_visible = surface.lat > -BODY["inclination"]
    area = (np.cos(surface.lat).value * is_visible)[:, None] * np.ones(surface.lon.size)
    covariance = np.cov(surface.brightness.ravel(), truth.ravel(), aweights=area.ravel())
    return {
        "inside": np.average(np.abs(miss) < 2 * error, weights=area),
        "error_over_scatter": np.average(error, weights=area) / np.sqrt(np.average(miss**2, weights=area)),
        "correlation": covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]),
    }


def _summarize(table: Table) -> Table:
    return grouped(
        table,
        ["surface", "snr"],
        maps=len,
        inside_2_sigma=lambda group: np.mean(group["inside"]),
        error_over_scatter=lambda group: np.mean(group["error_over_scatter"]),
        correlation=lambda group: np.mean(group["correlation"]),
    )


def _draw(table: Table, figure: Figure) -> None:
    figure.set_size_inches(9, 4)
    labels = [f"{row['surface']}, signal-to-noise {row['snr']}" for row in table]
    left, right = figure.subplots(1, 2, sharey=True)
    left.plot(table["inside"], labels, ".")
    left.axvline(0.9545, color="0.6")
    left.set(xlabel="share of the visible area within 2 sigma")
    right.plot(table["error_over_scatter"], labels, ".")
    right.axvline(1, color="0.6")
    right.set(xlabel="mean error over the true scatter")


STUDY = Study("A map's errors, pixel by pixel (simulated)", _cases, _run, _summarize, _draw)
