"""The grid engine: any surface, sampled on the visible hemisphere. Slow, plain, and the tests' oracle.

It works from the sky back to the surface, with a projection and a Doppler shift of its own, so that a mistake in
`~dopplermap.geometry.rotation` shows as a disagreement between the engines.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..geometry.limb import intensity
from . import layout as at
from .jit import Array
from .limb import is_flattened, limb_law
from .velocity_bins import VelocityBins, bin_pieces

Surface = Callable[[Array, Array, float], Array]  # brightness at (lon, lat, time)

# These sizes keep a profile within 2e-3 of its height; the tests hold them to that.
_SLICES = 360
_MOST_SLICES = 1500
_ALONG = 233  # samples in each slice; a Fibonacci number, to suit the golden stagger
_ALONG_SHARP = 6000  # the same for an unbroadened profile, where neighbouring slices do not average out
_GOLDEN_RATIO = 0.6180339887
_HIDDEN_SLICES = 144  # across a companion's disk, each with `_ALONG` samples
_SLICES_IN_MEMORY = 64  # of an unbroadened profile


def _midpoints(count: int) -> Array:
    return np.pi * (np.arange(count) + 0.5) / count


def _outline_height(params: Array) -> float:
    return float(np.hypot(np.cos(params[at.INCLINATION]), (1 - params[at.OBLATENESS]) * np.sin(params[at.INCLINATION])))


def _on_spheroid(params: Array, x: Array, y: Array) -> tuple[Array, Array, Array]:
    """Longitude, reduced latitude and intensity where the line of sight through a point of the sky meets the body."""
    sin_i = np.sin(params[at.INCLINATION])
    cos_i = np.cos(params[at.INCLINATION])
    polar = 1 - params[at.OBLATENESS]
    quadratic = sin_i**2 + (cos_i / polar) ** 2
    linear = y * sin_i * cos_i * (polar**-2 - 1)
    constant = x**2 + (y * cos_i) ** 2 + (y * sin_i / polar) ** 2 - 1
    z = (np.sqrt(np.maximum(linear**2 - quadratic * constant, 0)) - linear) / quadratic
    front = z * sin_i - y * cos_i
    up = y * sin_i + z * cos_i
    out = np.hypot(x, front)
    mu = np.maximum(front * sin_i + up * cos_i / polar**2, 0) / np.hypot(out, up / polar**2)
    attraction = np.hypot(out, up) ** -3
    gravity = polar**2 * np.hypot(out * (attraction - 2 * (1 / polar - 1)), up * attraction)
    shine = intensity(limb_law(params), mu) * gravity ** params[at.GRAVITY_DARKENING] / params[at.FLATTENED_FLUX]
    return np.arctan2(x, front), np.arctan2(up / polar, out), shine


@dataclass
class _Disk:
    """Samples along slices of constant x, with the flux per unit x that each stands for."""

    lon: Array
    lat: Array
    flux: Array

    @classmethod
    def sample(cls, params: Array, x: Array, angle: Array) -> "_Disk":
        p = np.sqrt(1 - x**2)
        y = p * np.cos(angle)
        z = p * np.sin(angle)
        if is_flattened(params):
            lon, lat, shine = _on_spheroid(params, x, y * _outline_height(params))
            return cls(lon, lat, shine * z * np.pi / angle.shape[-1])
        sin_i = np.sin(params[at.INCLINATION])
        cos_i = np.cos(params[at.INCLINATION])
        lat = np.arcsin(np.clip(y * sin_i + z * cos_i, -1, 1))
        flux = intensity(limb_law(params), z) * z * np.pi / angle.shape[-1]
        return cls(np.arctan2(x, z * sin_i - y * cos_i), lat, flux)

    def flux_at(self, params: Array, surface: Surface, time: float) -> Array:
        lon = (self.lon - 2 * np.pi * time / params[at.PERIOD] + np.pi) % (2 * np.pi) - np.pi
        return self.flux * surface(lon, self.lat, time)


def _whole_disk(params: Array, slices: int) -> tuple[Array, _Disk]:
    polar = _midpoints(slices)[:, None]
    # Staggered samples keep an edge that runs along the grid from being missed in every slice alike.
    stagger = (np.arange(slices)[:, None] * _GOLDEN_RATIO % 1 - 0.5) * np.pi / _ALONG
    disk = _Disk.sample(params, -np.cos(polar), _midpoints(_ALONG) + stagger)
    disk.flux *= np.sin(polar)
    disk.flux /= disk.flux.sum()
    return -np.cos(polar), disk


def _velocity(params: Array, x: Array, disk: _Disk) -> Array:
    lag = params[at.SHEAR] * params[at.PERIOD] / (2 * np.pi)
    return (params[at.RV] + params[at.VSINI] * x * (1 - lag * np.sin(disk.lat) ** 2)).ravel()


def hidden_pieces(
    params: Array, surface: Surface, time: float, centre_x: float, centre_y: float, radius: float
) -> tuple[Array, Array]:
    """The velocity and the flux of samples of the surface behind a companion."""
    low = max(centre_x - radius, -1)
    half_width = 0.5 * (min(centre_x + radius, 1) - low)
    polar = _midpoints(_HIDDEN_SLICES)[:, None]
    x = low + half_width * (1 - np.cos(polar))
    half_chord = np.sqrt(np.maximum(radius**2 - (x - centre_x) ** 2, 0))
    top = np.sqrt(1 - x**2) * _outline_height(params)
    start, end = (np.arccos(np.clip((centre_y + side * half_chord) / top, -1, 1)) for side in (1, -1))
    disk = _Disk.sample(params, x, start + (end - start) * _midpoints(_ALONG) / np.pi)
    disk.flux *= (end - start) * half_width * np.sin(polar) / _HIDDEN_SLICES
    return _velocity(params, x, disk), disk.flux_at(params, surface, time).ravel()


@dataclass
class GridEngine:
    """Integrates ``surface`` over the disk; the parameter array gives only the body's own properties."""

    surface: Surface

    def binned_flux(self, params: Array, bins: VelocityBins, instants: Array, weights: Array) -> Array:
        """What the surface adds to the featureless disk in each exposure; the last row is that disk."""
        slices = int(np.clip(np.pi * params[at.VSINI] / bins.detail, _SLICES, _MOST_SLICES))
        x, disk = _whole_disk(params, slices)
        velocity = _velocity(params, x, disk)
        out = np.zeros((len(instants) + 1, bins.size))
        for row, times in zip(out, instants, strict=False):
            flux = sum(w * disk.flux_at(params, self.surface, t) for t, w in zip(times, weights, strict=True))
            bin_pieces(bins, velocity, (flux - disk.flux).ravel(), row)
        bin_pieces(bins, velocity, disk.flux.ravel(), out[-1])
        return out

    def has_sharp_form(self, params: Array) -> bool:
        """Whether `sharp_profile` applies."""
        return bool(params[at.SHEAR] == 0)

    def sharp_profile(self, params: Array, time: Array, velocity: Array, step: float) -> Array:
        """The unbroadened profile, per unit velocity, at each pair of ``time`` and ``velocity``."""
        x = (velocity - params[at.RV]) / params[at.VSINI]
        out = np.zeros(x.size)
        angle = _midpoints(_ALONG_SHARP)
        for instant in np.unique(time):
            wanted = np.flatnonzero((time == instant) & (np.abs(x) < 1))
            for block in np.array_split(wanted, wanted.size // _SLICES_IN_MEMORY + 1):
                disk = _Disk.sample(params, x[block, None], angle)
                out[block] = disk.flux_at(params, self.surface, instant).sum(1)
        return out / params[at.VSINI]

    def light_curve(self, params: Array, instants: Array, weights: Array, step: float) -> Array:
        """Flux in each exposure, relative to a featureless disk."""
        _, disk = _whole_disk(params, _SLICES)
        flux = [disk.flux_at(params, self.surface, time).sum() for time in instants.ravel()]
        return np.reshape(flux, instants.shape) @ weights
