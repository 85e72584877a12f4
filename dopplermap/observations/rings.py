"""The response to spherical harmonics, integrated round rings of latitude.

A ring looks the same at every phase, so the times, the period and the shear only turn the phases of its
Fourier terms. That makes this many times quicker than the response to pixels.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import sparse

from ..engines.velocity_bins import VelocityBins
from ..geometry.sphere import degrees_and_orders, harmonics
from ..geometry.view import Geometry
from ..linear.priors import zonal_harmonics
from .points import spread_on

_RINGS_PER_DETAIL = 2.8
_RING_STEP = 8  # so that nearby values of vsini share a grid
_MOST_RINGS = 160
_SPARE_RINGS = 12  # beyond the highest degree, for the kink in the flux at the limb
_PATCH_DEGREE = 3  # a typical surface has equal power in the degrees below this
Spread = Callable[[np.ndarray], np.ndarray]  # points x components, for unit flux at each point's velocity


@lru_cache(8)
def _grid(rings: int, lmax: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Longitudes; Gauss-Legendre latitudes; and the area of each ring's points times the harmonics at longitude 0."""
    rings = max(rings, lmax + _SPARE_RINGS)
    lon = np.pi * (np.arange(2 * rings) + 0.5) / rings
    sines, weights = np.polynomial.legendre.leggauss(rings)
    lat = np.arcsin(sines)
    return lon, lat, np.pi / rings * weights[:, None] * harmonics(np.zeros(rings), lat, lmax)


def rings_for(geometry: Geometry, detail: float) -> int:
    """Enough rings for neighbouring points to differ by about ``detail`` in velocity."""
    return int(min(_RING_STEP * np.ceil(_RINGS_PER_DETAIL * geometry.vsini / detail / _RING_STEP), _MOST_RINGS))


def zonal_flux(geometry: Geometry, lmax: int, bins: VelocityBins) -> np.ndarray:
    """The harmonics that do not depend on longitude x velocity bins: the flux that each adds."""
    lon, lat, legendre = _grid(rings_for(geometry, bins.detail), lmax)
    view = geometry.alone.view(lon, lat[:, None], 0.0)
    ring, _ = visible = np.nonzero(view.flux)
    owners = sparse.csr_array((view.flux[visible], (ring, np.arange(ring.size))), (lat.size, ring.size))
    return legendre[:, zonal_harmonics(lmax)].T @ (owners @ spread_on(bins, view.velocity[visible])).toarray()


class RingResponse:
    """How a body's flux, or the components into which it is ``spread``, answer to each harmonic up to ``lmax``."""

    def __init__(self, geometry: Geometry, lmax: int, spread: Spread | None = None, rings: int = 0) -> None:
        self.geometry = geometry
        self.lmax = lmax
        self.spread = spread
        self._order = degrees_and_orders(lmax)[1]
        lon, self._lat, self._legendre = _grid(rings, lmax)
        view = geometry.alone.view(lon, self._lat[:, None], 0.0)
        self._angles = np.outer(np.arange(lmax + 1), lon)
        self._seen = view.flux[..., None]  # rings x longitudes x components
        if spread is not None:
            self._seen = self._seen * spread(view.velocity.ravel()).reshape(*view.flux.shape, -1)

    def _terms(self) -> np.ndarray:
        """Rings x orders x components."""
        return np.cos(self._angles) @ self._seen + 1j * (np.sin(self._angles) @ self._seen)

    def waves(self) -> list[np.ndarray]:
        """For each order from 1, degrees x components: the complex amplitude that a harmonic gives without shear."""
        terms = self._terms()
        return [self._legendre[:, self._order == order].T @ terms[:, order] for order in range(1, self.lmax + 1)]

    def changes(self, days: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """Harmonics x times x components."""
        terms = self._terms()
        is_sheared = self.geometry.shear != 0
        rate = self.geometry.rate(self._lat if is_sheared else np.zeros(1))
        changes = np.empty((self._order.size, days.size, terms.shape[2]))
        lengths, length_of = np.unique(exposure, return_inverse=True)
        first_order = np.exp(-1j * np.outer(days, rate))
        unsmeared = np.ones(first_order.shape, complex)
        for order in range(self.lmax + 1):
            turns = unsmeared * np.sinc(order * np.outer(lengths, rate) / (2 * np.pi))[length_of]
            unsmeared *= first_order
            legendre = self._legendre[:, self._order == order].T
            waves = legendre[:, :, None] * terms[:, order] if is_sheared else (legendre @ terms[:, order])[:, None]
            # The real and the imaginary part of turns times waves, without a complex copy of the result.
            parts = np.hstack([turns.real, turns.imag])
            cosines = np.hstack([waves.real, -waves.imag])
            sines = np.hstack([waves.imag, waves.real])
            for sign, factors in ((-1, sines), (1, cosines)):  # in that order, since order zero has only cosines
                for row, factor in zip(np.flatnonzero(self._order == sign * order), factors, strict=True):
                    np.matmul(parts, factor, out=changes[row])
        return changes


def typical_waves(rings: RingResponse) -> list[np.ndarray]:
    """The `~RingResponse.waves` of a surface with sharp-edged patches, whose power falls as the degree cubed."""
    degrees = np.arange(1, rings.lmax + 1)
    sizes = (_PATCH_DEGREE**2 + degrees**2) ** -0.75
    return [sizes[order:, None] * waves for order, waves in enumerate(rings.waves())]
