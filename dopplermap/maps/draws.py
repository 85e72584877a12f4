"""Whole surfaces drawn from a fit's posterior. Angles are in degrees."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..data.overlay import ModelOverlay
from ..geometry.rotation import shear_drift
from ..geometry.sphere import synthesize
from ..geometry.view import Geometry
from ..models.base import vary
from ..models.pixels import interpolate
from ..models.target import RotatingTarget

if TYPE_CHECKING:
    from .surface import SurfaceMap

MOST_SAMPLES = 400  # a standard deviation from this many is good to 4%


def variants(target: RotatingTarget, samples: QTable | None, count: int | None = None) -> Iterator[RotatingTarget]:
    """The target at each of the first samples, or at ``count`` of them, starting again if need be.

    One copy is changed each time, so it must be used before the next is asked for.
    """
    variant = target.copy()
    names = [name for name in getattr(samples, "colnames", ()) if name in target.param_names]
    rows = np.empty((1, 0))
    if samples is not None and names:
        rows = np.column_stack([np.asarray(samples[name][:MOST_SAMPLES]) for name in names])
    for index in range(len(rows) if count is None else count):
        vary(variant, names, rows[index % len(rows)])
        yield variant


def sheared(values: np.ndarray, lon: np.ndarray, lat: np.ndarray, target: RotatingTarget, days: float) -> np.ndarray:
    """A map after ``days`` of the target's differential rotation, in the frame of its equator."""
    shear = target.shear.quantity.to_value(u.deg / u.day)
    if not shear * days:
        return values.copy()
    drift = shear_drift(shear, np.sin(np.radians(lat))) * days
    return interpolate(lon, lat, values, lon - drift[:, None], lat[:, None])


def _values(target: RotatingTarget) -> np.ndarray:
    return np.array([getattr(target, name).value for name in target.param_names])


def geometry_of(target: RotatingTarget) -> Geometry:
    """The target without its features, in bare numbers."""
    return target.body.scenes(_values(target), next(iter(target.bands), None)).geometry


def lacks_its_texture(surface: SurfaceMap) -> bool:
    """Whether the map is of a fit with texture, from a file that is too old to hold those draws."""
    return surface.texture is None and bool(surface.meta.get("texture"))


def _features(target: RotatingTarget, band: str | None, lon: np.ndarray, lat: np.ndarray, day: float) -> np.ndarray:
    brightness = target.body.scenes(_values(target), band).brightness(np.radians(lon), np.radians(lat)[:, None], day)
    return np.broadcast_to(brightness, (1, lat.size, lon.size))[0]


def fitted_surfaces(
    target: RotatingTarget,
    samples: QTable | None,
    texture: np.ndarray | None,
    band: str | None,
    lon: np.ndarray,
    lat: np.ndarray,
    day: float,
) -> Iterator[np.ndarray]:
    """The brightness of the features at each sample, plus each of the two draws of ``texture`` that go with it."""
    if texture is None:
        yield from (_features(variant, band, lon, lat, day) for variant in variants(target, samples))
        return
    first, second = np.split(synthesize(texture, np.radians(lon), np.radians(lat)), 2)
    for variant, *patterns in zip(variants(target, samples, len(first)), first, second, strict=True):
        features = _features(variant, band, lon, lat, day)
        yield from (features + sheared(pattern, lon, lat, variant, day) for pattern in patterns)


def mean_and_deviation(surfaces: Iterator[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Of surfaces near a brightness of 1, without holding them all."""
    count = 0
    total = np.zeros(())
    squares = np.zeros(())
    for surface in surfaces:
        departure = surface - 1
        count += 1
        total = total + departure
        squares = squares + departure**2
    mean = total / count
    return 1 + mean, np.sqrt(np.maximum(squares / count - mean**2, 0))


def middle_day(parts: Sequence[ModelOverlay]) -> float:
    """The median time of some data, in days since t0, or 0 without any. It is a time that was observed."""
    days = np.sort(np.concatenate([part.days for part in parts] or [np.zeros(1)]))
    return float(days[days.size // 2])
