"""Whether spectra and a template are on the same wavelength scale."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace

import astropy.units as u
import numpy as np

from .._units import LIGHT_SPEED
from ..data.barycentre import corrections
from ..data.order import Order, air_to_vacuum
from ..data.series import SpectralSeries
from ..data.times import elapsed
from ..exceptions import warn

_AIR = 82.6  # km/s from air to vacuum
_MATTERS = 1.0  # km/s; each epoch's own shift is marginalised, which absorbs less than this
_HABITS = ("the convention", "the known", "assumed, as in")  # how the readers' reasons for a usual medium begin
_ONE_NIGHT = 0.5  # days
_AIR_HABIT = 3.0  # masks in air mostly come with spectra in air, so the line must be this much nearer rest to deny it


def _is_air_by_convention(meta: Mapping[str, object]) -> bool:
    return meta.get("medium") == "air" and str(meta.get("medium_source")).startswith(_HABITS)


def _is_unlabelled(meta: Mapping[str, object]) -> bool:
    return meta.get("medium_source", "assumed") == "assumed"


def same_medium(
    series: SpectralSeries, template: Mapping[str, object], grid: u.Quantity | None, locate: Callable[[], float]
) -> SpectralSeries:
    """The spectra, moved if one of the pair is in air by its pipeline's habit and the other, unlabelled, is too.

    ``template`` is the template's meta, and ``locate`` gives the line's velocity with the unlabelled one in vacuum.
    """
    spectra_in_doubt = _is_unlabelled(series.meta) and _is_air_by_convention(template)
    template_in_doubt = _is_unlabelled(template) and _is_air_by_convention(series.meta)
    sign = int(spectra_in_doubt) - int(template_in_doubt)
    if not sign:
        return series
    vacuum = locate()
    air = vacuum + sign * _AIR
    is_air = not abs(air) > abs(vacuum) * (_AIR_HABIT if spectra_in_doubt else 1)
    if grid is not None:
        holds_vacuum, holds_air = (grid.value[0] < velocity < grid.value[-1] for velocity in (vacuum, air))
        is_air = is_air if holds_vacuum == holds_air else holds_air
    if series.meta.get("medium_source") or is_air:
        what, flag = ("spectra", "--medium") if spectra_in_doubt else ("template", "--template-medium")
        warn(
            f"The medium of the {what} is assumed to be {'air' if is_air else 'vacuum'}: the line is at {air:.0f} "
            f"km/s if it is air, and at {vacuum:.0f} km/s if it is vacuum. Say which with medium= ({flag})."
        )
    if not is_air:
        return series

    def converted(order: Order) -> Order:
        refraction = air_to_vacuum(order.wavelength) / order.wavelength
        return replace(order, wavelength=order.wavelength * refraction**sign)

    moved = copy.copy(series)
    moved.orders = [[converted(order) for order in orders] for orders in series.orders]
    return moved


def warn_of_motion(series: SpectralSeries) -> None:
    """Warn if the Earth's changing motion moves the line between epochs."""
    if series.frame not in ("observer", None) or np.ptp(elapsed(series.times)) < _ONE_NIGHT:
        return
    speeds = corrections(series)
    if speeds is not None and np.ptp(speeds) > _MATTERS:
        warn(
            f"These spectra are in the observer's frame, whose motion changes by {np.ptp(speeds):.1f} km/s over them. "
            "Correct them with to_barycentric() (--barycentric)."
        )


def observer_shifts(series: SpectralSeries) -> np.ndarray:
    """How far, in km/s, each epoch's wavelengths have been moved from the observer's frame, as far as is known."""
    applied = series.meta.get("barycentric_velocity", 0)
    if np.any(applied):
        return np.array(applied)
    is_moved = series.frame in ("heliocentric", "barycentric") and np.ptp(elapsed(series.times)) > _ONE_NIGHT
    known = corrections(series) if is_moved else None
    return np.zeros(len(series)) if known is None else known


def shift_variances(series: SpectralSeries, orders: int) -> np.ndarray | None:
    """For each epoch, the variance of one order's shift, if telluric lines measured it; else None.

    They give the drift against the observatory, so the Earth's own motion must be out of the spectra too. The orders
    share the drift's error, and are treated as independent; so each gets that variance times their number.
    """
    if "drift_error" not in series.meta or series.frame not in ("heliocentric", "barycentric"):
        return None
    return orders * np.square(series.meta["drift_error"]) + series.meta["drift_scatter"] ** 2


def shifted(series: SpectralSeries, speeds: np.ndarray) -> SpectralSeries:
    """The spectra with a velocity added to each epoch."""
    moved = copy.copy(series)
    moved.orders = [
        [replace(order, wavelength=order.wavelength * factor) for order in orders]
        for orders, factor in zip(series.orders, np.exp(speeds / LIGHT_SPEED), strict=True)
    ]
    moved.meta = series.meta | {"barycentric_velocity": (observer_shifts(series) + speeds).tolist()}
    return moved
