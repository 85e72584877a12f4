"""Two clouds with different spectra, in 300 channels of which none alone shows them; and a ramp with no clouds."""

from collections.abc import Iterable

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from scipy.special import ndtr

from ...data.order import Order
from ...data.series import SpectralSeries
from ...inference.checks.verdict import STRONG
from ...inference.inversion.spectral import invert_spectra
from ...maps.surface import SurfaceMap
from ...models.target import RotatingTarget
from ...sampling.labels import wrap
from ..coverage import draw_coverage, shares
from ..study import Case, Settings, Study, combinations, where
from ..weather import BODY, cap, featureless

MICRONS = np.linspace(1, 5, 300)
_TIMES = np.linspace(0, 6.5, 80) * u.h


def _contrasts() -> np.ndarray:
    """One cloud darkens the short wavelengths, and the other two molecular bands."""
    bands = np.exp(-0.5 * ((MICRONS - [[3.3], [4.6]]) / 0.25) ** 2).sum(axis=0)
    return np.array([0.3 / (1 + (MICRONS / 2) ** 6), 0.03 + 0.3 * bands])


def two_clouds(
    lons: Iterable[float], rng: np.random.Generator, size: float = 1.0, ramp: float = 0.0
) -> tuple[SpectralSeries, np.ndarray]:
    """The spectra, and the true maps as wavelengths x latitudes x longitudes."""
    targets = [RotatingTarget(cap(lon, 20, 30, 1.0), engine="grid", **BODY) for lon in lons]
    flux = 1 + np.transpose([each.light_curve(_TIMES).value - 1 for each in targets]) @ (size * _contrasts())
    flux *= 1 + ramp * np.outer(np.exp(-_TIMES.value / 1.1) - 0.1 * _TIMES.value, 1 + 0.5 * np.sin(MICRONS))
    flux *= 1 + 0.001 * rng.standard_normal((_TIMES.size, 1))  # noise that all wavelengths share
    series = SpectralSeries([[Order.clean(MICRONS, rng.normal(row, 0.04), 0.04)] for row in flux], _TIMES)
    dark = [1 - SurfaceMap.from_target(each, resolution=6 * u.deg).brightness for each in targets]
    return series, 1 - np.tensordot(size * _contrasts().T, dark, 1)


def _cases(settings: Settings) -> list[Case]:
    return combinations(surface=("two clouds", "ramp alone"), seed=settings.repeats(50))


def _run(case: Case) -> Case:
    rng = np.random.default_rng([case["seed"], 4])
    is_cloudy = case["surface"] == "two clouds"
    lons = wrap(rng.uniform(-180, 180) + np.array([0, rng.uniform(90, 270)]), 360)
    series, truth = two_clouds(lons, rng, is_cloudy, 0.02 * (not is_cloudy))
    cube = invert_spectra(featureless(), series, seed=1)
    row = {"log_bayes_factor": cube.log_bayes_factor, "patterns": cube.meta["patterns"]}
    if not is_cloudy:
        return row | {"lon": [np.nan] * 2, "lon_error": [np.nan] * 2, "spectrum": [np.nan] * 600}
    regions = cube.regions(3)
    area = np.cos(cube.lat).value
    truth /= np.average(truth.mean(axis=2), 1, area)[:, None, None]
    lunes = np.average(truth, 1, cube.latitude_weights()) - 1
    likeness = np.array([region.contrast for region in regions]) @ np.linalg.pinv(_contrasts())
    chosen = [regions[index] for index in likeness.argmin(axis=0)]
    row["lon"] = [ndtr(wrap(lon - r.lon.value, 360) / r.lon_error.value) for lon, r in zip(lons, chosen, strict=True)]
    scores = [(lunes[:, r.mask[0]].mean(axis=1) - r.contrast) / r.contrast_error for r in chosen]
    return row | {"lon_error": [r.lon_error.value for r in chosen], "spectrum": ndtr(np.ravel(scores))}


def _summarize(table: Table) -> Table:
    rows = []
    for group in table.group_by("surface").groups:
        row = {"surface": group["surface"][0], "runs": len(group), "reach_5": sum(group["log_bayes_factor"] >= STRONG)}
        row |= {"patterns": np.median(group["patterns"]), "lon_error": np.median(np.ravel(group["lon_error"]))}
        for name in ("lon", "spectrum"):
            known = np.isfinite(group[name]).all()
            row |= {f"{name}_{level}": share if known else np.nan for level, share in shares(group[name]).items()}
        rows.append(row)
    return Table(rows)


def _draw(table: Table, figure: Figure) -> None:
    cloudy = where(table, surface="two clouds")
    draw_coverage(figure.subplots(), {name: np.ravel(cloudy[name]) for name in ("lon", "spectrum")})


STUDY = Study("Maps by wavelength (simulated)", _cases, _run, _summarize, _draw)
