"""Two maps against each other."""

import math
from dataclasses import dataclass

import astropy.units as u
import numpy as np

from ..exceptions import DopplermapError, warn
from ..models.pixels import interpolate
from .surface import SurfaceMap

_LOST_PHASE = 30.0  # degrees of uncertainty at which an alignment means nothing


@dataclass(frozen=True, eq=False)
class MapDifference:
    """How two maps differ, on the grid of the first and weighted by area, where both are ever in view.

    Attributes
    ----------
    correlation : float
        Pearson's, once the longitudes are aligned.
    shift, shift_error : `~astropy.units.Quantity`
        What was added to the second map's longitudes for the difference in ``t0``, and its uncertainty.
    best_shift : `~astropy.units.Quantity`
        The shift that gives the highest correlation, whatever the ``t0``.
    best_correlation : float
        That correlation.
    difference : ndarray
        The first map minus the second; NaN where either is never in view.
    sigma : ndarray or None
        The same over the combined uncertainty, if either map has one.
    rms_sigma : float
        Its root mean square, over the pixels where the maps have an uncertainty.
    """

    correlation: float
    shift: u.Quantity
    shift_error: u.Quantity
    best_shift: u.Quantity
    best_correlation: float
    difference: np.ndarray
    sigma: np.ndarray | None
    rms_sigma: float


def _alignment(first: SurfaceMap, second: SurfaceMap) -> tuple[float, float]:
    """Degrees to add to the second map's longitudes, and their error."""
    if first.target is None or second.target is None or first.t0 is None or second.t0 is None:
        warn("A map has no t0, so the longitudes are compared as they are.")
        return 0.0, math.nan
    parameters = [surface.target.period for surface in (first, second) if surface.target is not None]
    periods = [parameter.quantity.to_value(u.day) for parameter in parameters]
    errors = [parameter.unit.to(u.day, parameter.std or 0.0) for parameter in parameters]
    # A fixed period is taken as good to half its last digit, and no better than the two maps agree.
    rounding = [0.5 * 10.0 ** -len(f"{p.value:.10g}".partition(".")[2]) * p.unit.to(u.day) for p in parameters]
    error = max(min(e or r for e, r in zip(errors, rounding, strict=True)), 0.5 * abs(periods[0] - periods[1]))
    turns = (first.t0 - second.t0).to_value(u.day) / np.mean(periods)
    spread = 360 * abs(turns) * error / np.mean(periods)
    if spread > _LOST_PHASE:
        warn(
            f"The maps are {abs(turns):.0f} rotations apart, and the period's error leaves their longitudes "
            f"uncertain by {spread:.0f} deg, so aligning them is meaningless. See the best shift instead."
        )
    return (360 * turns + 180) % 360 - 180, float(spread)


def _in_view(surface: SurfaceMap, lat: np.ndarray) -> np.ndarray:
    tilt = 90.0 if surface.target is None else surface.target.inclination.value
    return (lat > -tilt) & (lat < 180 - tilt)


def compare_maps(first: SurfaceMap, second: SurfaceMap, align: bool = True) -> MapDifference:
    """Put the second map on the grid and ``t0`` of the first, and measure how they differ.

    Parameters
    ----------
    first, second : `SurfaceMap`
        The maps.
    align : bool, optional
        False takes the longitudes as they are.

    Returns
    -------
    MapDifference
    """
    lon, lat = first.lon.value, first.lat.value
    seen = _in_view(first, lat) & _in_view(second, lat)
    if not seen.any():
        raise DopplermapError("These maps' inclinations leave no latitude that both can see.")
    weight = np.broadcast_to((np.cos(np.radians(lat)) * seen)[:, None], first.brightness.shape)
    shift, error = _alignment(first, second) if align else (0.0, math.nan)

    def moved(values: np.ndarray) -> np.ndarray:
        return interpolate(second.lon.value, second.lat.value, values, lon - shift, lat[:, None])

    other = moved(second.brightness)
    a, b = ((values - np.average(values, weights=weight)) * np.sqrt(weight) for values in (first.brightness, other))
    norm = np.sqrt(np.sum(a**2) * np.sum(b**2))
    turned = np.fft.irfft(np.sum(np.fft.rfft(a) * np.fft.rfft(b).conj(), axis=0), lon.size) / (
        norm if norm > 1e-18 else np.nan
    )
    best = int(np.argmax(turned))

    difference, sigma, rms = np.where(seen[:, None], first.brightness - other, np.nan), None, math.nan
    if first.uncertainty is not None or second.uncertainty is not None:
        own = 0.0 if first.uncertainty is None else first.uncertainty
        spread = np.hypot(own, np.zeros(other.shape) if second.uncertainty is None else moved(second.uncertainty))
        # Far from every spot a parametric map claims no error at all, which is no basis for a ratio.
        known = seen[:, None] & (spread > 0.05 * spread.max())
        sigma = np.divide(difference, spread, out=np.full(spread.shape, np.nan), where=known)
        rms = float(np.sqrt(np.average(sigma[known] ** 2, weights=weight[known]))) if known.any() else math.nan
    best_shift = (shift + 360 * best / lon.size + 180) % 360 - 180
    return MapDifference(
        float(turned[0]), shift * u.deg, error * u.deg, best_shift * u.deg, float(turned[best]), difference, sigma, rms
    )
