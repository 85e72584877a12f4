"""The mean field along the line of sight, and whether each epoch shows any."""

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import chdtrc

from .._units import KMS, LIGHT_SPEED, as_positive, as_value
from ..exceptions import DopplermapError, warn
from .profiles import FEWEST_BINS, LineProfiles

CONTINUA = {"edges": "the level at the ends of the range", "outside": "the median outside the range"}

_ZEEMAN = 4.6686e-12  # the relative splitting for each nm, gauss and unit of Lande factor
_SAME_SCALING = 0.05  # papers round the wavelength and the Lande factor by about this much
_DETECTIONS = {"definite": 1e-5, "marginal": 1e-3, "none": np.inf}  # the highest false-alarm probability of each
_EDGE = np.arange(-2, 3)  # the bins round an end of the range that give its level
_ROTATION_WING = 0.17  # of the width at a fifth of the depth; a rotation profile ends well within this


def zeeman_speed(profiles: object, wavelength: u.Quantity | None, lande: float | None) -> float:
    """The Zeeman splitting in km/s for each gauss, once the profiles are known to have Stokes V."""
    if not isinstance(profiles, LineProfiles) or profiles.stokes_v is None or profiles.kind != "absorption":
        raise DopplermapError(
            "These data have no Stokes V. Give absorption profiles with that column and its error, or deconvolve "
            "polarised spectra with a line mask that has Lande factors."
        )
    stored_nanometres = profiles.meta.get("wavelength_nm", np.nan)
    stored_factor = profiles.meta.get("lande", np.nan)
    nanometres = stored_nanometres if wavelength is None else as_positive(wavelength, u.nm, "wavelength")
    factor = stored_factor if lande is None else as_positive(lande, u.one, "lande")
    if np.isnan(nanometres * factor):
        raise DopplermapError(
            "Give the wavelength and the Lande factor to which Stokes V is scaled (--wavelength, --lande)."
        )
    if abs(nanometres * factor / (stored_nanometres * stored_factor) - 1) > _SAME_SCALING:
        warn(
            f"Stokes V is scaled to {stored_nanometres:.0f} nm and a Lande factor of {stored_factor:.3f}. "
            "Leave both arguments out."
        )
    return _ZEEMAN * nanometres * factor * LIGHT_SPEED


def _window(profiles: LineProfiles) -> tuple[float, float]:
    """The mean line's width at a fifth of its depth, with room for its wings."""
    velocity = profiles.velocity.value
    mean = np.nanmean(profiles.values.value, axis=0)
    depth = np.nanpercentile(mean, 90) - mean
    low, high = velocity[depth > 0.2 * np.nanmax(depth)][[0, -1]]
    flank = 0.5 * (high - low - np.ptp(velocity[depth > 0.5 * np.nanmax(depth)]))
    margin = max(_ROTATION_WING * (high - low), min(3 * flank, 0.5 * (high - low))) + np.median(np.diff(velocity))
    return low - margin, high + margin


def _inside(profiles: LineProfiles, velocity: u.Quantity | None) -> np.ndarray:
    """The bins to integrate over."""
    grid = profiles.velocity.value
    ends = np.sort(_window(profiles) if velocity is None else as_value(velocity, KMS, "velocity").ravel())
    inside = np.flatnonzero((grid >= ends[0]) & (grid <= ends[-1]))
    if ends.size != 2 or inside.size < FEWEST_BINS:
        raise DopplermapError("velocity must be two ends, with 5 or more of the profiles' bins between them.")
    return inside


def _continuum(profiles: LineProfiles, inside: np.ndarray, continuum: str | float) -> tuple[np.ndarray, np.ndarray]:
    """Each epoch's continuum, and its error."""
    if not isinstance(continuum, str):
        return np.full(len(profiles), as_positive(continuum, u.one, "continuum")), np.zeros(len(profiles))
    if continuum not in CONTINUA:
        raise DopplermapError(f"continuum must be 'edges', 'outside' or a number, not {continuum!r}.")
    if continuum == "edges":
        bins = np.clip(np.add.outer(inside[[0, -1]], _EDGE).ravel(), 0, profiles.velocity.size - 1)
        level = np.nanmean(profiles.values.value[:, bins], axis=1)
        return level, np.nanmean(profiles.uncertainty.value[:, bins], axis=1) / np.sqrt(bins.size)
    bins = np.setdiff1d(np.arange(profiles.velocity.size), inside)
    if not bins.size:
        raise DopplermapError("No bin lies outside the range of velocity. Narrow it, or give the continuum's level.")
    error_of_median = np.sqrt(np.pi / 2 / bins.size) * np.nanmean(profiles.uncertainty.value[:, bins], axis=1)
    return np.nanmedian(profiles.values.value[:, bins], axis=1), error_of_median


def _first_moment(profiles: LineProfiles, inside: np.ndarray, continuum: str | float) -> tuple[np.ndarray, np.ndarray]:
    """The weights that turn each epoch's Stokes V into a splitting in km/s, and their relative error."""
    velocity = profiles.velocity.value[inside]
    steps = np.convolve(np.diff(velocity), [0.5, 0.5])  # the trapezoid rule
    level, level_error = _continuum(profiles, inside, continuum)
    depth = level[:, None] - profiles.values.value[:, inside]
    equivalent_width = np.nansum(depth * steps, axis=1)
    if not np.all(equivalent_width > 0):
        raise DopplermapError("There is no absorption line within that range of velocity. Check its ends.")
    noise = np.sqrt(np.nansum((profiles.uncertainty.value[:, inside] * steps) ** 2, axis=1))
    relative_error = np.hypot(noise, level_error * steps.sum()) / equivalent_width
    centre = np.nansum(depth * steps * velocity, axis=1) / equivalent_width
    return -(velocity - centre[:, None]) * steps / equivalent_width[:, None], relative_error


def _false_alarm_probability(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """That noise gives so high a chi-square about a constant, which stands for any continuum polarisation."""
    usable = np.isfinite(values + errors)
    weight = np.where(usable, errors, np.inf) ** -2.0
    values = np.where(usable, values, 0.0)
    mean = np.sum(weight * values, axis=1) / np.where(usable.any(axis=1), weight.sum(axis=1), np.nan)
    return chdtrc(usable.sum(axis=1) - 1, np.sum(weight * (values - mean[:, None]) ** 2, axis=1))


def longitudinal_field(
    profiles: LineProfiles,
    wavelength: u.Quantity | None = None,
    lande: float | None = None,
    *,
    velocity: u.Quantity | None = None,
    continuum: str | float = "edges",
) -> QTable:
    """The disk-averaged field towards the observer in each epoch, from the first moment of Stokes V.

    Parameters
    ----------
    profiles : `LineProfiles`
        With ``stokes_v``.
    wavelength : `~astropy.units.Quantity`, optional
        To which the profiles are scaled. Those from `LSD` know their own.
    lande : float, optional
        Likewise, the effective Lande factor.
    velocity : `~astropy.units.Quantity`, optional
        The two ends of the range to integrate over; by default a little more than the line.
    continuum : {"edges", "outside"} or float, optional
        The level from which the line's depth is measured. "edges" is the line's own level at the ends of the range,
        which makes the moment exact even if its wings go further. "outside" is the median beyond the range, as in
        specpolFlow and most papers; with broad wings it gives a weaker field.

    Returns
    -------
    `~astropy.table.QTable`
        ``time``, ``field`` and ``uncertainty``; the ``false_alarm_probability`` of the chi-square of Stokes V within
        the line; and its ``detection``: "definite" below 1e-5, "marginal" below 1e-3, else "none" (Donati et al. 1997).
        With a null there are also ``null_field`` and ``null_false_alarm_probability``. The chi-square is taken about
        a constant. ``meta["continuum"]`` says how the continuum was taken.
    """
    speed = zeeman_speed(profiles, wavelength, lande)
    inside = _inside(profiles, velocity)
    weights, relative_error = _first_moment(profiles, inside, continuum)
    weights = weights / speed
    stokes_v = u.Quantity(profiles.stokes_v).value[:, inside]
    errors = u.Quantity(profiles.stokes_v_uncertainty).value[:, inside]
    field = np.nansum(weights * stokes_v, axis=1)
    probability = _false_alarm_probability(stokes_v, errors)

    table = QTable({"time": profiles.time, "field": field * u.G})
    table.meta["continuum"] = CONTINUA.get(str(continuum), f"given as {continuum}")
    table["uncertainty"] = np.hypot(np.sqrt(np.nansum((weights * errors) ** 2, axis=1)), relative_error * field) * u.G
    table["false_alarm_probability"] = probability
    grade = np.searchsorted(list(_DETECTIONS.values()), np.nan_to_num(probability, nan=1.0))
    table["detection"] = np.array(list(_DETECTIONS))[grade]
    if profiles.null is not None:
        null = profiles.null.value[:, inside]
        null_errors = errors if profiles.null_uncertainty is None else profiles.null_uncertainty.value[:, inside]
        table["null_field"] = np.nansum(weights * null, axis=1) * u.G
        table["null_false_alarm_probability"] = _false_alarm_probability(null, null_errors)
    return table
