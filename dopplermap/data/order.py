"""One spectral order as plain arrays, and its conversion from and to specutils."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from ..exceptions import DopplermapError
from .noise import MAD_TO_SIGMA

if TYPE_CHECKING:
    from specutils import Spectrum

_SHORTEST_IN_AIR = 0.2  # microns; below this, wavelengths are always given in vacuum
_NOISE_WINDOW = 51  # pixels, whose median scatter is known to a fifth
_CLEARLY_NOISIER = 2.0  # times the order's usual scatter; chance does not take that median so far
_LEAST_NOISE = 1e-6  # of the flux, so that a spectrum without noise still has errors
_SAME_ORDER = 0.6  # the overlap, as a share of their joint range; neighbouring orders share less than half


def spectrum_class() -> type:
    """The spectrum class of the installed specutils, which takes a second to import."""
    import specutils

    return getattr(specutils, "Spectrum", None) or specutils.Spectrum1D


def air_to_vacuum(microns: np.ndarray) -> np.ndarray:
    """By the IAU's standard formula (Morton 2000)."""
    vacuum = microns
    for _ in range(3):
        square = np.maximum(vacuum, _SHORTEST_IN_AIR) ** -2.0
        vacuum = microns * (1 + 8.34254e-5 + 2.406147e-2 / (130 - square) + 1.5998e-4 / (38.9 - square))
    return np.where(microns > _SHORTEST_IN_AIR, vacuum, microns)


def is_in_air(spectrum: object) -> bool:
    """Whether a specutils spectrum's own WCS says that its wavelengths are in air."""
    kinds = getattr(getattr(getattr(spectrum, "wcs", None), "wcs", None), "ctype", ())
    return any(str(kind).startswith("AWAV") for kind in kinds)


@dataclass(frozen=True)
class Order:
    """Ascending vacuum wavelengths in microns, with flux. ``good`` pixels have a finite flux and error.

    The rows of ``polarised`` are Stokes V, the null and their error, on the scale of the flux.
    """

    wavelength: np.ndarray
    flux: np.ndarray
    sigma: np.ndarray | None
    good: np.ndarray
    unit: u.UnitBase = u.one
    polarised: np.ndarray | None = None

    @classmethod
    def clean(
        cls,
        wavelength: ArrayLike,
        flux: ArrayLike,
        sigma: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        unit: u.UnitBase = u.one,
        polarised: np.ndarray | None = None,
    ) -> Order:
        """Sort the pixels, drop those without a wavelength of their own, and mark the unusable."""
        wavelength = np.asarray(wavelength, float)
        flux = np.asarray(flux, float)
        good = np.isfinite(flux)
        if mask is not None:
            good &= ~np.broadcast_to(np.asarray(mask, bool), flux.shape)
        if sigma is not None:
            sigma = np.broadcast_to(np.asarray(sigma, float), flux.shape)
            good &= np.isfinite(sigma) & (sigma > 0)
        valid = np.flatnonzero(np.isfinite(wavelength) & (wavelength > 0))
        keep = valid[np.unique(wavelength[valid], return_index=True)[1]]
        return cls(
            wavelength[keep],
            flux[keep],
            None if sigma is None else sigma[keep],
            good[keep],
            unit,
            None if polarised is None else polarised[:, keep],
        )

    def masked(self, bad: np.ndarray) -> Order:
        """A copy in which ``bad`` pixels are not used."""
        return replace(self, good=self.good & ~bad)

    def divided(self, divisor: float | np.ndarray) -> Order:
        """A dimensionless copy; pixels where ``divisor`` is not positive are masked."""
        usable = np.isfinite(divisor) & (divisor > 0)
        divisor = np.where(usable, divisor, np.nan)
        sigma = None if self.sigma is None else self.sigma / divisor
        return Order(
            self.wavelength,
            self.flux / divisor,
            sigma,
            self.good & usable,
            u.one,
            None if self.polarised is None else self.polarised / divisor,
        )

    def noise(self) -> np.ndarray:
        """The stated errors, or else an estimate by DER_SNR (Stoehr et al. 2008).

        That is one value for the order, raised where a stretch is clearly noisier, as at its ends.
        """
        if self.sigma is not None:
            return self.sigma
        flux = self.flux[self.good]
        if flux.size < 5:
            return np.full(self.flux.size, np.inf)
        scatter = MAD_TO_SIGMA / np.sqrt(6) * np.abs(2 * flux[2:-2] - flux[:-4] - flux[4:])
        usual = max(np.median(scatter), _LEAST_NOISE * np.median(np.abs(flux)))
        local = median_filter(scatter, _NOISE_WINDOW)
        noise = np.where(local > _CLEARLY_NOISIER * usual, local, usual)
        return np.interp(self.wavelength, self.wavelength[self.good][2:-2], noise)

    def to_spectrum(self) -> Spectrum:
        """The order as a specutils spectrum."""
        uncertainty = None if self.sigma is None else StdDevUncertainty(self.sigma, unit=self.unit)
        return spectrum_class()(
            flux=self.flux * self.unit, spectral_axis=self.wavelength * u.um, uncertainty=uncertainty, mask=~self.good
        )


def _standard_errors(spectrum: Spectrum, name: str) -> np.ndarray | None:
    """A specutils spectrum's errors, in the unit of its flux."""
    uncertainty = spectrum.uncertainty
    if uncertainty is None:
        return None
    if not hasattr(uncertainty, "_convert_to_variance") or uncertainty.uncertainty_type == "unknown":
        raise DopplermapError(f"{name} has an uncertainty of unknown kind. Give it as a StdDevUncertainty.")
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = uncertainty.represent_as(StdDevUncertainty)
    return errors.array if errors.unit is None else errors.unit.to(spectrum.flux.unit, errors.array)


def to_orders(spectrum: Spectrum | Order | Sequence[Spectrum | Order], name: str) -> list[Order]:
    """The orders in a spectrum, a ``SpectrumCollection`` or a list of spectra."""
    if isinstance(spectrum, Order):
        return [spectrum]
    if isinstance(spectrum, list | tuple):
        return [order for part in spectrum for order in to_orders(part, name)]
    if not hasattr(spectrum, "spectral_axis"):
        raise DopplermapError(f"{name} must be a specutils spectrum or a list of them, not {type(spectrum).__name__}.")
    return _rows_as_orders(spectrum, name)


def _rows_as_orders(spectrum: Spectrum, name: str) -> list[Order]:
    axis = u.Quantity(spectrum.spectral_axis)
    if not axis.unit.is_equivalent(u.um, u.spectral()):
        raise DopplermapError(f"{name} has a spectral axis in '{axis.unit}'. Give it in wavelength or frequency.")
    flux = spectrum.flux
    sigma = _standard_errors(spectrum, name)
    mask = False if spectrum.mask is None else spectrum.mask
    spectral = getattr(spectrum, "spectral_axis_index", None)
    spectral = -1 if spectral is None or axis.ndim > 1 else spectral  # a collection's index is that of its members

    def rows(values: ArrayLike) -> np.ndarray:
        return np.moveaxis(np.broadcast_to(values, flux.shape), spectral, -1).reshape(-1, flux.shape[spectral])

    fluxes = rows(flux.value)
    wavelengths = np.broadcast_to(axis.to_value(u.um, u.spectral()).reshape(-1, fluxes.shape[1]), fluxes.shape)
    wavelengths = air_to_vacuum(wavelengths) if is_in_air(spectrum) else wavelengths
    sigmas = [None] * len(fluxes) if sigma is None else rows(sigma)
    return [Order.clean(*row, flux.unit) for row in zip(wavelengths, fluxes, sigmas, rows(mask), strict=True)]


def _overlap(first: Order, second: Order) -> float:
    """The wavelengths that two orders share, over those that they span together."""
    starts = first.wavelength[0], second.wavelength[0]
    ends = first.wavelength[-1], second.wavelength[-1]
    return (min(ends) - max(starts)) / max(max(ends) - min(starts), 1e-30)


def match_orders(epochs: list[list[Order]]) -> list[dict[int, Order]]:
    """Follow each order through the epochs by its wavelengths. Each result maps epoch to order."""
    tracks: list[dict[int, Order]] = []
    for epoch, orders in enumerate(epochs):
        for order in (order for order in orders if order.good.any()):
            free = [track for track in tracks if epoch not in track]
            overlaps = [_overlap(order, next(iter(track.values()))) for track in free]
            if max(overlaps, default=0) > _SAME_ORDER:
                free[int(np.argmax(overlaps))][epoch] = order
            else:
                tracks.append({epoch: order})
    return tracks
