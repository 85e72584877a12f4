"""The flux and the mean velocity that a map predicts, draw by draw. They are the body's own, without any companion."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.time import Time

from .._units import KMS
from ..exceptions import DopplermapError, warn
from ..geometry.sphere import synthesize
from ..geometry.view import Geometry
from ..models.rotator import days_of
from ..models.target import RotatingTarget, alone
from .draws import geometry_of, lacks_its_texture, middle_day, variants
from .grids import grid
from .judged import warn_if_poor

if TYPE_CHECKING:
    from .surface import SurfaceMap

_MOST_DRAWS = 200  # of the samples; errors are then good to 5%
_TEXTURE_GRID = (36, 72)  # pixels of 5 degrees, far finer than what an integral over the disk feels
_MOST_ENTRIES = 2_000_000  # times x pixels in one block, which keeps the memory near 100 MB
# The features' mean velocity is a sum over a profile. Smoothing leaves that mean alone, and lets few points do.
_VELOCITIES = np.linspace(-1.5, 1.5, 91)  # in units of the greatest speed
_ONE_TURN = np.arange(24) / 24 - 0.5  # its mean is exact up to 23 waves a rotation
_SMOOTHING = 0.12  # FWHM in the same unit, which is 3.6 of those steps


class Signals(NamedTuple):
    """Draws x times. ``flux`` is relative to a featureless body's; ``moment`` is the flux times its velocity."""

    flux: np.ndarray
    moment: np.ndarray


class Patterns(NamedTuple):
    """Departures from a brightness of 1, draws x latitudes x longitudes, as they stand on ``day``."""

    values: np.ndarray
    lon: np.ndarray
    lat: np.ndarray
    day: float


def _kernels(geometry: Geometry, patterns: Patterns, days: np.ndarray) -> Iterator[np.ndarray]:
    """For blocks of the times: (flux, moment) x times x pixels, for a unit change of brightness in each pixel."""
    lat = np.radians(patterns.lat)[:, None]
    lon = np.radians(patterns.lon) - geometry.drift(lat) * patterns.day
    area = np.cos(lat) * (lat[1] - lat[0]) * 2 * np.pi / patterns.lon.size
    for block in np.array_split(days, min(days.size * lon.size // _MOST_ENTRIES + 1, days.size)):
        view = replace(geometry, rv=0.0).view(lon, lat, block[:, None, None])
        flux = view.flux * area
        yield np.array([flux, flux * view.velocity]).reshape(2, block.size, -1)


def _of_patterns(geometry: Geometry, patterns: Patterns, days: np.ndarray) -> np.ndarray:
    """(Flux, moment) x draws x times: what the patterns add."""
    pixels = patterns.values.reshape(len(patterns.values), -1).T
    return np.concatenate([kernel @ pixels for kernel in _kernels(geometry, patterns, days)], axis=1).swapaxes(1, 2)


def _of_features(target: RotatingTarget, band: str | None, days: np.ndarray, with_velocity: bool) -> np.ndarray:
    """(Flux, moment) x times, of the target with its features. This changes the target's broadening."""
    if not target.body.features:
        return np.array([np.ones(days.size), np.zeros(days.size)])
    flux = target.light_curve(days * u.day, band=band).value
    if not with_velocity:
        return np.array([flux, np.zeros(days.size)])
    reach = geometry_of(target).reach
    target.broadening.value = _SMOOTHING * reach
    offsets = _VELOCITIES * reach
    profiles = target(days[:, None] * u.day, target.rv.quantity + offsets * KMS, band=band).value
    return np.array([flux, profiles @ offsets * (offsets[1] - offsets[0])])


def _patterns_of(surface: SurfaceMap) -> Patterns | None:
    """What is on the surface beside the features, as samples x draws for each sample x latitudes x longitudes."""
    if surface.texture is not None:
        lon, lat = grid(*_TEXTURE_GRID)
        pairs = np.stack(np.split(surface.texture, 2), axis=1)[:_MOST_DRAWS]
        maps = synthesize(pairs.reshape(-1, pairs.shape[2]), np.radians(lon), np.radians(lat))
        return Patterns(maps.reshape(len(pairs), 2, *_TEXTURE_GRID), lon, lat, 0.0)
    if surface.samples is None or "brightness" not in surface.samples.colnames:
        return None
    draws = np.asarray(surface.samples["brightness"])[:_MOST_DRAWS]
    departures = draws - draws.mean(axis=0) + surface.brightness - 1  # the map's own mean is exact
    return Patterns(departures[:, None], surface.lon.value, surface.lat.value, surface.meta.get("days_since_t0", 0.0))


def has_draws(surface: SurfaceMap) -> bool:
    """Whether the map's posterior can be drawn from at any time."""
    return surface.samples is not None and surface.evolution is None and not lacks_its_texture(surface)


def drawn_signals(
    surface: SurfaceMap, target: RotatingTarget, days: np.ndarray, turns: np.ndarray | float, with_velocity: bool
) -> tuple[Signals, np.ndarray]:
    """The signals of each draw, ``turns`` of its own rotation after ``days``; and each draw's period."""
    band = surface.meta.get("band") if target.bands else None
    patterns = _patterns_of(surface)
    count = min(len(surface.samples or ()), _MOST_DRAWS) if patterns is None else len(patterns.values)
    features = []
    samples_by_geometry: dict[Geometry, list[int]] = {}
    periods = np.empty(count)
    for index, variant in enumerate(variants(alone(target), surface.samples, count)):
        geometry = replace(geometry_of(variant), rv=0.0, broadening=0.0)
        if not with_velocity:
            geometry = replace(geometry, vsini=0.0)
        samples_by_geometry.setdefault(geometry, []).append(index)
        periods[index] = geometry.period
        features.append(_of_features(variant, band, days + turns * geometry.period, with_velocity))

    signals = np.stack(features, axis=1)[:, :, None]  # (flux, moment) x samples x draws for each x times
    if patterns is not None:
        each = patterns.values.shape[1]
        signals = np.repeat(signals, each, axis=2)
        for geometry, rows in samples_by_geometry.items():
            chosen = patterns._replace(values=np.concatenate(patterns.values[rows]))
            added = _of_patterns(geometry, chosen, days + turns * geometry.period)
            signals[:, rows] += added.reshape(2, len(rows), each, -1)
    flux, moment = signals.reshape(2, -1, signals.shape[-1])
    return Signals(flux, moment), np.repeat(periods, signals.shape[2])


def _from_draws(surface: SurfaceMap, target: RotatingTarget, days: np.ndarray, with_velocity: bool) -> np.ndarray:
    """(Flux, its error, velocity, its error) x times.

    Each draw is divided by its own mean. Bands and caps leave that very uncertain, and no light curve shows it.
    """
    signals, _ = drawn_signals(surface, target, days, 0.0, with_velocity)
    rotation, _ = drawn_signals(surface, target, np.array(middle_day(surface.comparisons)), _ONE_TURN, False)
    flux = signals.flux / rotation.flux.mean(axis=1, keepdims=True)
    velocity = signals.moment / signals.flux
    return np.array([flux.mean(0), flux.std(0), velocity.mean(0), velocity.std(0)])


def _without_draws(surface: SurfaceMap, target: RotatingTarget, days: np.ndarray) -> np.ndarray:
    """The same, from the map at each time with fully correlated errors."""
    geometry = geometry_of(target).alone

    def pattern_on(now: SurfaceMap, day: float) -> Patterns:
        return Patterns(now.brightness[None] - 1, now.lon.value, now.lat.value, day)

    middle = middle_day(surface.comparisons)
    reference = pattern_on(surface.at(middle * u.day), middle)
    blocks = _kernels(geometry, reference, middle + _ONE_TURN * geometry.period)
    level_kernel = np.concatenate([block[0] for block in blocks]).mean(axis=0)
    level = 1 + level_kernel @ reference.values.ravel()
    rows = []
    for day in days:
        now = surface.at(day * u.day)
        pattern = pattern_on(now, day)
        kernels = next(_kernels(geometry, pattern, np.array([day])))[:, 0]
        change, moment = kernels @ pattern.values.ravel()
        flux = 1 + change
        slopes = np.array([(kernels[0] - flux / level * level_kernel) / level, kernels[1] / flux])
        errors = np.full(2, np.nan) if now.uncertainty is None else np.abs(slopes) @ now.uncertainty.ravel()
        rows.append([flux / level, errors[0], moment / flux, errors[1]])
    return np.transpose(rows)


def predict(surface: SurfaceMap, time: Time | u.Quantity) -> QTable:
    """See `SurfaceMap.predict`."""
    target = surface.target
    if target is None:
        raise DopplermapError("A prediction needs a map that holds its target. Only ASDF maps keep one.")
    days = np.atleast_1d(days_of(target, time))
    if days.ndim != 1 or not days.size:
        raise DopplermapError(f"time must be one time or a list of them, not an array of the shape {days.shape}.")
    with_velocity = target.vsini.value > 0
    warn_if_poor(surface.meta, "This map", "its predictions")
    if has_draws(surface):
        columns = _from_draws(surface, target, days, with_velocity)
    else:
        if np.any(surface.uncertainty):
            warn("This map holds no draws, so the error is an upper limit: that of fully correlated pixels.")
        columns = _without_draws(surface, target, days)

    table = QTable({"time": time.reshape(-1), "flux": columns[0], "flux_error": columns[1]})
    if with_velocity:
        table["velocity"], table["velocity_error"] = (columns[2:] * KMS).to(u.m / u.s)
    return table
