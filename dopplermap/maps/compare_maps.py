"""Two maps against each other."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import astropy.units as u
import numpy as np

from ..exceptions import DopplermapError, warn
from ..models.pixels import interpolate
from .change import ERROR_FLOOR, SIGNIFICANT, Change, largest_change
from .draws import middle_day
from .field import FieldMap, field_layers
from .grids import wrapped
from .judged import warn_if_poor
from .layers import Layer
from .spectral import SpectralMap
from .stored import StoredMap, inclination_of
from .surface import SurfaceMap, brightness_layer

LOST_PHASE = 30.0  # degrees of uncertainty at which an alignment means nothing
_MOST_RANGES = 6  # of wavelength, in which maps by wavelength are compared: about one for each molecular band
_FEATURELESS = 1e-18  # a product of two maps' norms that is only rounding error
_SHIFT_STEPS = np.linspace(-2, 2, 5)  # errors of the alignment, within which a shift is not taken for a change
_BEST_SHIFT_ERROR = 4.0  # degrees; about a pixel, and a quarter of the smallest patch
_PERIOD_DOUBT = 0.01  # of a fixed period: one quoted to three digits, or of another latitude, can be this far off

AnyMap = SurfaceMap | FieldMap | SpectralMap


@dataclass(frozen=True, eq=False)
class MapDifference:
    """How two maps differ, on the grid of the first and weighted by area, where both are ever in view.

    Attributes
    ----------
    correlation : float
        Pearson's, once the longitudes are aligned.
    shift, shift_error : `~astropy.units.Quantity`
        What was added to the second map's longitudes for the difference in ``t0``, and its uncertainty. That is
        zero for two maps with one fixed period.
    best_shift : `~astropy.units.Quantity`
        The shift that gives the highest correlation, whatever the ``t0``.
    best_correlation : float
        That correlation.
    difference : ndarray
        The first map minus the second; NaN where either is never in view. For magnetic maps and maps by wavelength,
        the first axis runs over ``layers``.
    sigma : ndarray or None
        The same over the combined uncertainty, if either map has one.
    rms_sigma : float
        Its root mean square, over the pixels where the maps have an uncertainty.
    layers : tuple of str
        What was compared: the brightness, the field's components, or bands.
    change : ``Change`` or None
        The patch that differs most: its ``lon``, ``lat``, ``radius`` and ``layer``, the ``size`` of the difference
        with its ``error``, and the ``significance`` of any change, in sigma. None if neither map has errors.
    """

    correlation: float
    shift: u.Quantity
    shift_error: u.Quantity
    best_shift: u.Quantity
    best_correlation: float
    difference: np.ndarray
    sigma: np.ndarray | None
    rms_sigma: float
    layers: tuple[str, ...]
    change: Change | None


class Alignment(NamedTuple):
    """Degrees to add to a second map's longitudes, their ``error``, and the ``turns`` between the two maps' data."""

    shift: float
    error: float
    turns: float


_UNALIGNED = Alignment(0.0, math.nan, 0.0)


def alignment(first: StoredMap, second: StoredMap) -> Alignment:
    """How the longitudes of two maps are related. The error is NaN if a map has no ``t0``.

    A map is tied to the times of its data, whatever its ``t0``. So each is turned to the middle of its data by its own
    period, and only the gap between those times needs the true one. A fixed period is taken as it was given.
    """
    if first.target is None or second.target is None or first.t0 is None or second.t0 is None:
        return _UNALIGNED
    parameters = (first.target.period, second.target.period)
    periods = [parameter.quantity.to_value(u.day) for parameter in parameters]
    errors = [parameter.unit.to(u.day, parameter.std) for parameter in parameters if parameter.std]
    # The period is known no better than the two maps agree on it.
    period_error = max(min(errors, default=0.0), 0.5 * np.ptp(periods))
    period = np.mean(periods)

    middles = [middle_day(getattr(surface, "comparisons", ())) for surface in (first, second)]
    turns = ((first.t0 - second.t0).to_value(u.day) + middles[0] - middles[1]) / period
    shift = 360 * (turns + middles[1] / periods[1] - middles[0] / periods[0])
    return Alignment(float(wrapped(shift)), float(360 * abs(turns) * period_error / period), float(abs(turns)))


def _warn_of_alignment(error: float) -> None:
    if math.isnan(error):
        warn("A map has no t0, so the longitudes are compared as they are.")
    elif error > LOST_PHASE:
        warn(
            f"The maps are so far apart in time that the period's error leaves their longitudes uncertain by "
            f"{error:.0f} deg, so aligning them is meaningless. See the best shift instead."
        )


def _shared_bands(first: SpectralMap, second: SpectralMap) -> dict[str, str | u.Quantity]:
    """The bands that both maps have, or a few ranges of their common wavelengths, by name."""
    if bands := [band for band in first.bands if band in second.bands]:
        return {band: band for band in bands}
    low = max(first.wavelength.value.min(), second.wavelength.value.min())
    high = min(first.wavelength.value.max(), second.wavelength.value.max())
    ranges: dict[str, str | u.Quantity] = {}
    for start, stop in pairwise(np.linspace(low, high, _MOST_RANGES + 1)):
        inside = ((cube.wavelength.value >= start) & (cube.wavelength.value <= stop) for cube in (first, second))
        if all(channels.any() for channels in inside):
            ranges[f"{start:.3g} to {stop:.3g} um"] = [start, stop] * u.um
    if not ranges:
        raise DopplermapError("These maps share no band and no wavelength, so they cannot be compared.")
    return ranges


def _paired_layers(first: AnyMap, second: AnyMap) -> list[tuple[Layer, Layer]]:
    if isinstance(first, SurfaceMap) and isinstance(second, SurfaceMap):
        return [(brightness_layer(first), brightness_layer(second))]
    if isinstance(first, FieldMap) and isinstance(second, FieldMap):
        return list(zip(field_layers(first), field_layers(second), strict=True))
    if isinstance(first, SpectralMap) and isinstance(second, SpectralMap):
        return [
            (brightness_layer(first.surface_map(band), name), brightness_layer(second.surface_map(band), name))
            for name, band in _shared_bands(first, second).items()
        ]
    raise DopplermapError(
        f"Two maps of one kind can be compared, but not a {type(first).__name__} and a {type(second).__name__}."
    )


def _correlations(first: np.ndarray, second: np.ndarray, area: np.ndarray) -> np.ndarray:
    """Pearson's correlation of two stacks of images, for each whole number of columns that the second is shifted by."""
    scaled = []
    for images in (first, second):
        means = np.average(images.mean(axis=2), axis=1, weights=area)
        scaled.append((images - means[:, None, None]) * np.sqrt(area)[:, None])
    norm = np.linalg.norm(scaled[0]) * np.linalg.norm(scaled[1])
    spectrum = np.sum(np.fft.rfft(scaled[0]) * np.fft.rfft(scaled[1]).conj(), axis=(0, 1))
    return np.fft.irfft(spectrum, first.shape[2]) / (norm if norm > _FEATURELESS else np.nan)


def _in_sigma(difference: np.ndarray, error: np.ndarray, area: np.ndarray) -> tuple[np.ndarray, float]:
    known = np.isfinite(difference) & (error > ERROR_FLOOR * error.max())
    sigma = np.divide(difference, error, out=np.full(error.shape, np.nan), where=known)
    if not known.any():
        return sigma, math.nan
    weights = np.broadcast_to(area[:, None], sigma.shape)
    return sigma, float(np.sqrt(np.average(sigma[known] ** 2, weights=weights[known])))


def _shifts_to_try(shift: float, error: float, best_shift: float) -> list[float]:
    """The shifts that may be the true one. Where the phase is lost, those are round the best one."""
    if error > LOST_PHASE:
        return list(best_shift + _BEST_SHIFT_ERROR * _SHIFT_STEPS)
    if not error > 0:
        return [shift]
    nearest_best = shift + np.clip(wrapped(best_shift - shift), error * _SHIFT_STEPS[0], error * _SHIFT_STEPS[-1])
    return [*(shift + error * _SHIFT_STEPS), nearest_best]


def _change(
    pairs: list[tuple[Layer, Layer]], aligned: Alignment, best_shift: float, limits: tuple[float, float], relative: bool
) -> Change | None:
    """The largest change that neither the period's error nor a slightly wrong fixed period would explain."""
    change = largest_change(pairs, _shifts_to_try(aligned.shift, aligned.error, best_shift), limits, relative=relative)
    slip = abs(float(wrapped(best_shift - aligned.shift)))
    could_slip = aligned.error <= LOST_PHASE and slip < 360 * aligned.turns * _PERIOD_DOUBT
    if change is None or change.significance < SIGNIFICANT or not could_slip:
        return change
    shifted = largest_change(pairs, _shifts_to_try(aligned.shift, math.inf, best_shift), limits, relative=relative)
    if shifted is None or shifted.significance >= SIGNIFICANT:
        return change
    warn(
        f"The maps differ by {change.significance:.1f} sigma as their period aligns them, but agree once one is turned "
        f"by {slip:.0f} deg. A period that is wrong by {100 * slip / 360 / aligned.turns:.2g}% would do that, so it "
        "is not counted as a change. See the best shift."
    )
    return shifted


def compare_maps(first: AnyMap, second: AnyMap, align: bool = True) -> MapDifference:
    """Put the second map on the grid and ``t0`` of the first, and measure how they differ.

    Parameters
    ----------
    first, second : `SurfaceMap`, `FieldMap` or `SpectralMap`
        Two maps of one kind.
    align : bool, optional
        False takes the longitudes as they are.

    Returns
    -------
    MapDifference
    """
    pairs = _paired_layers(first, second)
    lon = first.lon.value
    lat = first.lat.value
    inclinations = [inclination_of(first), inclination_of(second)]
    limits = (-min(inclinations), 180 - max(inclinations))
    visible = (lat > limits[0]) & (lat < limits[1])
    if not visible.any():
        raise DopplermapError("These maps' inclinations leave no latitude that both can see.")
    area = np.cos(np.radians(lat)) * visible
    warn_if_poor(first.meta, "The first map", "the comparison")
    warn_if_poor(second.meta, "The second map", "the comparison")
    aligned = alignment(first, second) if align else _UNALIGNED
    shift, shift_error, _ = aligned
    if align:
        _warn_of_alignment(shift_error)

    def regridded(values: np.ndarray) -> np.ndarray:
        return interpolate(second.lon.value, second.lat.value, values, lon - shift, lat[:, None])

    before = np.array([layer.mean for layer, _ in pairs])
    after = np.array([regridded(layer.mean) for _, layer in pairs])
    correlations = _correlations(before, after, area)
    best = int(np.argmax(correlations))
    best_shift = float(wrapped(shift + 360 * best / lon.size))

    difference = np.where(visible[:, None], before - after, np.nan)
    errors = np.array([np.hypot(_uncertainty(one), regridded(_uncertainty(other))) for one, other in pairs])
    if isinstance(first, SurfaceMap):
        difference = difference[0]
        errors = errors[0]
    has_errors = any(layer.uncertainty is not None for layer in pairs[0])
    sigma, rms_sigma = _in_sigma(difference, errors, area) if has_errors else (None, math.nan)
    return MapDifference(
        correlation=float(correlations[0]),
        shift=shift * u.deg,
        shift_error=shift_error * u.deg,
        best_shift=best_shift * u.deg,
        best_correlation=float(correlations[best]),
        difference=difference,
        sigma=sigma,
        rms_sigma=rms_sigma,
        layers=tuple(layer.name for layer, _ in pairs),
        change=_change(pairs, aligned, best_shift, limits, relative=not isinstance(first, FieldMap)),
    )


def _uncertainty(layer: Layer) -> np.ndarray:
    return np.zeros(layer.mean.shape) if layer.uncertainty is None else layer.uncertainty
