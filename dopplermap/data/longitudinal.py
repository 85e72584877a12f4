"""The mean field along the line of sight, and whether each epoch shows any."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import chdtrc

from .._units import KMS, LIGHT_SPEED, as_positive, as_value
from ..exceptions import DopplermapError, warn
from .profiles import LineProfiles

_ZEEMAN = 4.6686e-12  # the relative splitting for each nm, gauss and unit of Lande factor


def zeeman_speed(profiles: Any, wavelength: u.Quantity | None, lande: float | None) -> float:
    """The Zeeman splitting in km/s for each gauss, once the profiles are known to have Stokes V."""
    if not isinstance(profiles, LineProfiles) or profiles.stokes_v is None or profiles.kind != "absorption":
        raise DopplermapError(
            "These data have no Stokes V. Give absorption profiles with that column and its error, or deconvolve "
            "polarised spectra with a line mask that has Lande factors."
        )
    own = profiles.meta.get("wavelength_nm", np.nan), profiles.meta.get("lande", np.nan)
    nanometres = own[0] if wavelength is None else as_positive(wavelength, u.nm, "wavelength")
    factor = own[1] if lande is None else as_positive(lande, u.one, "lande")
    if np.isnan(nanometres * factor):
        raise DopplermapError(
            "Give the wavelength and the Lande factor to which Stokes V is scaled (--wavelength, --lande)."
        )
    if abs(nanometres * factor / np.prod(own) - 1) > 0.05:
        warn(f"Stokes V is scaled to {own[0]:.0f} nm and a Lande factor of {own[1]:.3f}. Leave both arguments out.")
    return _ZEEMAN * nanometres * factor * LIGHT_SPEED


def _window(profiles: LineProfiles) -> tuple[float, float]:
    """The mean line's width at a fifth of its depth, with room for its wings."""
    velocity, mean = profiles.velocity.value, np.nanmean(profiles.values.value, axis=0)
    depth = np.nanpercentile(mean, 90) - mean
    low, high = velocity[depth > 0.2 * np.nanmax(depth)][[0, -1]]
    flank = 0.5 * (high - low - np.ptp(velocity[depth > 0.5 * np.nanmax(depth)]))
    margin = max(0.17 * (high - low), min(3 * flank, 0.5 * (high - low))) + np.median(np.diff(velocity))
    return low - margin, high + margin


def longitudinal_field(
    profiles: LineProfiles,
    wavelength: u.Quantity | None = None,
    lande: float | None = None,
    *,
    velocity: u.Quantity | None = None,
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

    Returns
    -------
    `~astropy.table.QTable`
        ``time``, ``field`` and ``uncertainty``; the ``false_alarm_probability`` of the chi-square of Stokes V within
        the line; and its ``detection``: "definite" below 1e-5, "marginal" below 1e-3, else "none" (Donati et al. 1997).
        With a null there are also ``null_field`` and ``null_false_alarm_probability``.
    """
    speed, grid = zeeman_speed(profiles, wavelength, lande), profiles.velocity.value
    ends = np.sort(_window(profiles) if velocity is None else as_value(velocity, KMS, "velocity").ravel())
    inside = np.flatnonzero((grid >= ends[0]) & (grid <= ends[-1]))
    if ends.size != 2 or inside.size < 5:
        raise DopplermapError("velocity must be two ends, with 5 or more of the profiles' bins between them.")
    edges = np.clip(np.add.outer(inside[[0, -1]], np.arange(-2, 3)).ravel(), 0, grid.size - 1)
    # Measured from the line's own level at the window's ends, the moment is exact even if the wings go further.
    depth = np.nanmean(profiles.values.value[:, edges], axis=1, keepdims=True) - profiles.values.value[:, inside]
    steps, errors = np.gradient(grid)[inside], u.Quantity(profiles.stokes_v_uncertainty).value[:, inside]
    width, own = np.nansum(depth * steps, axis=1), profiles.uncertainty.value
    if not np.all(width > 0):
        raise DopplermapError("There is no absorption line within that range of velocity. Check its ends.")
    relative = (
        np.hypot(
            np.sqrt(np.nansum((own[:, inside] * steps) ** 2, axis=1)),
            np.nanmean(own[:, edges], axis=1) * steps.sum() / 10**0.5,
        )
        / width
    )
    lever = -(grid[inside] - np.nansum(depth * steps * grid[inside]) / width.sum()) * steps / speed / width[:, None]
    table = QTable({"time": profiles.time})
    for prefix, values in (("", profiles.stokes_v), ("null_", profiles.null)):
        if values is not None:
            scores = values.value[:, inside] / errors
            table[f"{prefix}field"] = np.nansum(lever * values.value[:, inside], axis=1) * u.G
            table[f"{prefix}false_alarm_probability"] = chdtrc(
                np.isfinite(scores).sum(axis=1), np.nansum(scores**2, axis=1)
            )
    error = np.hypot(np.sqrt(np.nansum((lever * errors) ** 2, axis=1)) * u.G, relative * table["field"])
    table.add_column(error, 2, "uncertainty")
    grades = np.array(["definite", "marginal", "none"])[np.searchsorted([1e-5, 1e-3], table["false_alarm_probability"])]
    table.add_column(grades, 4, "detection")
    return table
