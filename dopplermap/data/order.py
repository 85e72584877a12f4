"""One spectral order as plain arrays, and its conversion from and to specutils."""

from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from scipy.ndimage import median_filter

from ..exceptions import DopplermapError
from .noise import MAD_TO_SIGMA


def spectrum_class() -> type:
    """The spectrum class of the installed specutils, which takes a second to import."""
    import specutils

    return getattr(specutils, "Spectrum", None) or specutils.Spectrum1D


def air_to_vacuum(microns: np.ndarray) -> np.ndarray:
    """By the IAU's standard formula (Morton 2000). Below 0.2 microns, wavelengths are always given in vacuum."""
    vacuum = microns
    for _ in range(3):
        square = np.maximum(vacuum, 0.2) ** -2.0
        vacuum = microns * (1 + 8.34254e-5 + 2.406147e-2 / (130 - square) + 1.5998e-4 / (38.9 - square))
    return np.where(microns > 0.2, vacuum, microns)


def is_in_air(spectrum: Any) -> bool:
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
        cls, wavelength: Any, flux: Any, sigma: Any = None, mask: Any = None, unit: Any = u.one, polarised: Any = None
    ) -> "Order":
        """Sort the pixels, drop those without a wavelength of their own, and mark the unusable."""
        wavelength, flux = np.asarray(wavelength, float), np.asarray(flux, float)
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

    def masked(self, bad: np.ndarray) -> "Order":
        """A copy in which ``bad`` pixels are not used."""
        return replace(self, good=self.good & ~bad)

    def divided(self, divisor: Any) -> "Order":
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
        usual, local = max(np.median(scatter), 1e-6 * np.median(np.abs(flux))), median_filter(scatter, 51)
        return np.interp(self.wavelength, self.wavelength[self.good][2:-2], np.where(local > 2 * usual, local, usual))

    def to_spectrum(self) -> Any:
        """The order as a specutils spectrum."""
        uncertainty = None if self.sigma is None else StdDevUncertainty(self.sigma, unit=self.unit)
        return spectrum_class()(
            flux=self.flux * self.unit, spectral_axis=self.wavelength * u.um, uncertainty=uncertainty, mask=~self.good
        )


def to_orders(spectrum: Any, name: str) -> list[Order]:
    """The orders in a spectrum, a ``SpectrumCollection`` or a list of spectra."""
    if isinstance(spectrum, Order):
        return [spectrum]
    if isinstance(spectrum, list | tuple):
        return [order for part in spectrum for order in to_orders(part, name)]
    if not hasattr(spectrum, "spectral_axis"):
        raise DopplermapError(f"{name} must be a specutils spectrum or a list of them, not {type(spectrum).__name__}.")
    axis = u.Quantity(spectrum.spectral_axis)
    if not axis.unit.is_equivalent(u.um, u.spectral()):
        raise DopplermapError(f"{name} has a spectral axis in '{axis.unit}'. Give it in wavelength or frequency.")
    flux, sigma = spectrum.flux, None
    if spectrum.uncertainty is not None:
        if (
            not hasattr(spectrum.uncertainty, "_convert_to_variance")
            or spectrum.uncertainty.uncertainty_type == "unknown"
        ):
            raise DopplermapError(f"{name} has an uncertainty of unknown kind. Give it as a StdDevUncertainty.")
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = spectrum.uncertainty.represent_as(StdDevUncertainty)
        sigma = errors.array if errors.unit is None else errors.unit.to(flux.unit, errors.array)
    mask = False if spectrum.mask is None else spectrum.mask
    spectral = getattr(spectrum, "spectral_axis_index", None)
    spectral = -1 if spectral is None or axis.ndim > 1 else spectral  # a collection's index is that of its members

    def rows(values: Any) -> np.ndarray:
        return np.moveaxis(np.broadcast_to(values, flux.shape), spectral, -1).reshape(-1, flux.shape[spectral])

    fluxes = rows(flux.value)
    wavelengths = np.broadcast_to(axis.to_value(u.um, u.spectral()).reshape(-1, fluxes.shape[1]), fluxes.shape)
    wavelengths = air_to_vacuum(wavelengths) if is_in_air(spectrum) else wavelengths
    sigmas = [None] * len(fluxes) if sigma is None else rows(sigma)
    return [Order.clean(*row, flux.unit) for row in zip(wavelengths, fluxes, sigmas, rows(mask), strict=True)]


def match_orders(epochs: list[list[Order]]) -> list[dict[int, Order]]:
    """Follow each order through the epochs by its wavelengths. Each result maps epoch to order."""
    tracks: list[dict[int, Order]] = []
    for epoch, orders in enumerate(epochs):
        for order in (order for order in orders if order.good.any()):
            ends = order.wavelength[[0, -1]]
            best, most = None, 0.6
            for track in (track for track in tracks if epoch not in track):
                known = next(iter(track.values())).wavelength[[0, -1]]
                shared = min(ends[1], known[1]) - max(ends[0], known[0])
                share = shared / max(np.ptp([*ends, *known]), 1e-30)
                if share > most:
                    best, most = track, share
            if best is None:
                tracks.append(best := {})
            best[epoch] = order
    return tracks
