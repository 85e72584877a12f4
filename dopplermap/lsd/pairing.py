"""Whether spectra and a template are on the same wavelength scale."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._units import LIGHT_SPEED
from ..data.barycentre import corrections
from ..data.order import air_to_vacuum
from ..data.series import SpectralSeries
from ..data.times import elapsed
from ..exceptions import warn

_AIR = 82.6  # km/s from air to vacuum
_MATTERS = 1.0  # km/s; each epoch's own shift is marginalised, which absorbs less than this


def _is_air_by_convention(meta: dict[str, Any]) -> bool:
    return meta.get("medium") == "air" and str(meta.get("medium_source")).startswith(
        ("the convention", "the known", "assumed, as in")
    )


def same_medium(
    series: SpectralSeries, template: dict[str, Any], grid: Any, locate: Callable[[], float]
) -> SpectralSeries:
    """The spectra, moved if one of the pair is in air by its pipeline's habit and the other, unlabelled, is too.

    ``template`` is the template's meta, and ``locate`` gives the line's velocity with the unlabelled one in vacuum.
    """
    unlabelled = [meta.get("medium_source", "assumed") == "assumed" for meta in (series.meta, template)]
    sign = int(unlabelled[0] and _is_air_by_convention(template)) - int(
        unlabelled[1] and _is_air_by_convention(series.meta)
    )
    if not sign:
        return series
    vacuum = locate()
    air, inside = vacuum + sign * _AIR, [False, False]
    if grid is not None:
        inside = [grid.value[0] < velocity < grid.value[-1] for velocity in (vacuum, air)]
    # Masks in air mostly come with spectra in air, so the line must clearly say otherwise.
    is_air = inside[1] if inside[0] != inside[1] else not abs(air) > abs(vacuum) * (3 if sign > 0 else 1)
    if series.meta.get("medium_source") or is_air:
        what, flag = ("spectra", "--medium") if sign > 0 else ("template", "--template-medium")
        warn(
            f"The medium of the {what} is assumed to be {'air' if is_air else 'vacuum'}: the line is at {air:.0f} "
            f"km/s if it is air, and at {vacuum:.0f} km/s if it is vacuum. Say which with medium= ({flag})."
        )
    if is_air:
        series = copy.copy(series)
        series.orders = [
            [replace(o, wavelength=o.wavelength * (air_to_vacuum(o.wavelength) / o.wavelength) ** sign) for o in orders]
            for orders in series.orders
        ]
    return series


def warn_of_motion(series: SpectralSeries) -> None:
    """Warn if the Earth's changing motion moves the line between epochs."""
    if series.frame not in ("observer", None) or np.ptp(elapsed(series.times)) < 0.5:
        return
    if (speeds := corrections(series)) is not None and np.ptp(speeds) > _MATTERS:
        warn(
            f"These spectra are in the observer's frame, whose motion changes by {np.ptp(speeds):.1f} km/s over them. "
            "Correct them with to_barycentric() (--barycentric)."
        )


def observer_shifts(series: SpectralSeries) -> np.ndarray:
    """How far, in km/s, each epoch's wavelengths have been moved from the observer's frame, as far as is known."""
    if np.any(speeds := series.meta.get("barycentric_velocity", 0)):
        return np.array(speeds)
    is_moved = series.frame in ("heliocentric", "barycentric") and np.ptp(elapsed(series.times)) > 0.5
    return known if is_moved and (known := corrections(series)) is not None else np.zeros(len(series))


def shifted(series: SpectralSeries, speeds: np.ndarray) -> SpectralSeries:
    """The spectra with a velocity added to each epoch."""
    moved, factors = copy.copy(series), np.exp(speeds / LIGHT_SPEED)
    moved.orders = [
        [replace(o, wavelength=o.wavelength * f) for o in each] for each, f in zip(series.orders, factors, strict=True)
    ]
    moved.meta = series.meta | {"barycentric_velocity": (observer_shifts(series) + speeds).tolist()}
    return moved
