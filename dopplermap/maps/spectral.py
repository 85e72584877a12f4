"""A map for each wavelength."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable

from .._drawing import draw
from .._units import as_value
from ..data.order import spectrum_class
from ..exceptions import DopplermapError, whole_number
from ..geometry.rotation import project
from .describe import describe_run
from .regions import Region, memberships, peak_longitudes
from .stored import StoredMap
from .surface import SurfaceMap, grid


class Folded(NamedTuple):
    """Relative flux less 1 in bins of ``phase``: phases x wavelengths."""

    phase: np.ndarray
    observed: np.ndarray
    model: np.ndarray
    uncertainty: np.ndarray


class SpectralMap(StoredMap):
    """Brightness by wavelength, latitude and longitude, as draws of a few patterns that each have a spectrum.

    `invert_spectra` makes it. The parameters are also the attributes, with ``lon`` and ``lat``.

    Parameters
    ----------
    wavelength : `~astropy.units.Quantity`
        Of each channel; NaN for a band of unknown wavelength.
    patterns, weights : ndarray
        Draws x patterns x latitudes x longitudes, and draws x wavelengths x patterns. Their product is the
        brightness less 1.
    mean_flux : `~astropy.units.Quantity`
        The body's mean spectrum.
    bands : sequence of str, optional
        The channels' names, if they came from a light curve.
    target : `RotatingTarget`, optional
        The body, with its ``t0``.
    folded : optional
        The ``observed`` and ``model`` flux with its ``uncertainty``, by ``phase`` and wavelength.
    log_bayes_factor : float, optional
        Against a featureless surface.
    meta : dict, optional
        The number of ``patterns`` that the evidence chose, the settings and the provenance.
    """

    log_evidence = math.nan

    def __init__(
        self,
        wavelength: u.Quantity,
        patterns: np.ndarray,
        weights: np.ndarray,
        mean_flux: u.Quantity,
        *,
        bands: Sequence[str] = (),
        target: Any = None,
        folded: Folded | None = None,
        log_bayes_factor: float = math.nan,
        meta: dict[str, Any] | None = None,
    ) -> None:
        self.wavelength, self.mean_flux = as_value(wavelength, u.um, "wavelength") * u.um, u.Quantity(mean_flux)
        if patterns.ndim != 4 or weights.shape != (len(patterns), self.wavelength.size, patterns.shape[1]):
            raise DopplermapError("patterns, weights and wavelength do not agree in their shapes.")
        self.patterns, self.weights, self.bands, self.target, self.folded = (
            patterns,
            weights,
            tuple(bands),
            target,
            folded,
        )
        self.lon, self.lat = (angles * u.deg for angles in grid(*patterns.shape[2:]))
        self.log_bayes_factor, self.meta = float(log_bayes_factor), dict(meta or {})

    @cached_property
    def brightness(self) -> np.ndarray:
        """Wavelengths x latitudes x longitudes: the posterior's mean, relative to the surface's mean."""
        return 1 + np.tensordot(self.weights, self.patterns, ((0, 2), (0, 1))).astype(float) / len(self.patterns)

    @cached_property
    def uncertainty(self) -> np.ndarray:
        """The standard deviation of `brightness`."""
        first, second = np.triu_indices(self.patterns.shape[1])
        pairs = (
            self.weights[:, :, first] * self.weights[:, :, second] * np.where(first == second, 1, 2).astype(np.float32)
        )
        squares = np.tensordot(pairs, self.patterns[:, first] * self.patterns[:, second], ((0, 2), (0, 1)))
        return np.sqrt(np.maximum(squares / len(self.patterns) - (self.brightness - 1) ** 2, 0))

    def surface_map(self, band: Any) -> SurfaceMap:
        """The map of one band, weighted by the mean flux.

        Parameters
        ----------
        band : str or `~astropy.units.Quantity`
            A band's name, one wavelength, or the two ends of a range.

        Returns
        -------
        SurfaceMap
        """
        microns = self.wavelength.value
        if isinstance(band, str):
            chosen = np.array([name == band for name in self.bands or [""] * microns.size])
        elif (ends := np.sort(as_value(band, u.um, "band").ravel())).size == 1 and microns[0] <= ends[0] <= microns[-1]:
            chosen = np.arange(microns.size) == np.abs(microns - ends[0]).argmin()
        else:
            chosen = (microns >= ends[0]) & (microns <= ends[-1])
        if not chosen.any():
            raise DopplermapError(f"{band} is not among this map's {self.describe()['wavelengths']}.")
        draws = 1 + np.einsum(
            "dk,dkij->dij", np.average(self.weights[:, chosen], 1, self.mean_flux.value[chosen]), self.patterns
        )
        meta: dict[str, Any] = {
            name: self.meta[name] for name in ("object", "seed", "versions", "inputs") if name in self.meta
        }
        samples, meta["band"] = QTable({"brightness": draws[:: max(len(draws) // 32, 1) | 1]}), str(band)
        return SurfaceMap(
            draws.mean(axis=0), uncertainty=draws.std(axis=0), target=self.target, samples=samples, meta=meta
        )

    def latitude_weights(self) -> np.ndarray:
        """How much light each latitude sends the observer over a rotation, on any scale."""
        inclination = 90 if self.target is None else self.target.inclination.value
        lat = self.lat.to_value(u.rad)
        _, _, mu = project(self.lon.to_value(u.rad), lat[:, None], math.radians(inclination))
        return np.cos(lat) * np.maximum(mu, 0).sum(axis=1)

    def regions(self, count: int | None = None) -> list[Region]:
        """Group the longitudes by their spectra. Light curves do not tell latitudes apart, so each spans them all.

        Parameters
        ----------
        count : int, optional
            How many; by default one more than the patterns that the evidence chose.

        Returns
        -------
        list of ``Region``
            Each has a ``mask``, a ``lon`` with its ``lon_error``, a ``contrast`` with its ``contrast_error``, and a
            specutils ``spectrum`` with errors. A cloud that is smaller than its region has a greater contrast.
        """
        most = min(self.patterns.shape[1], self.wavelength.size) + 1
        count = min(self.meta.get("patterns", 1) + 1, most) if count is None else whole_number(count, "count", 1, most)
        lunes = np.average(self.patterns, 2, self.latitude_weights())
        shares, found = np.ones((len(self.patterns), 1, self.lon.size)), []
        if count > 1:
            scale = 1 / (np.einsum("dck,dk->dc", self.weights, lunes[:, :, 0]).std(axis=0) + 1e-30)
            mean = np.tensordot(lunes, self.weights, ((0, 1), (0, 2))) / len(lunes) * scale
            matrix, offset = memberships(mean, count)
            shares = (
                np.einsum("dkr,dkl->drl", np.swapaxes(self.weights, 1, 2) @ (scale[:, None] * matrix), lunes)
                + offset[:, None]
            )
        owners = shares.mean(axis=0).argmax(axis=0)
        for index in np.unique(owners):
            draws = np.einsum("dck,dk->dc", self.weights, lunes[:, :, owners == index].mean(axis=2))
            contrast, error, spectrum = draws.mean(axis=0), draws.std(axis=0), None
            if np.all(np.diff(self.wavelength) >= 0):
                errors = StdDevUncertainty(error * self.mean_flux)
                spectrum = spectrum_class()(
                    flux=(1 + contrast) * self.mean_flux, spectral_axis=self.wavelength, uncertainty=errors
                )
            place = (peak_longitudes(shares[:, index], self.lon.value) if count > 1 else (0.0, 180.0)) * u.deg
            found.append(
                Region(np.tile(owners == index, (self.lat.size, 1)), place[0], place[1], contrast, error, spectrum)
            )
        return found

    def describe(self) -> dict[str, Any]:
        """What the map holds, by name."""
        span = "{} wavelengths from {:.4g} to {:.4g} um".format(self.wavelength.size, *self.wavelength.value[[0, -1]])
        own = {
            "wavelengths": f"bands {', '.join(self.bands)}" if self.bands else span,
            "patterns": self.meta.get("patterns"),
        }
        return describe_run(self, own)

    def plot(self, kind: str = "spectral_maps", **kwargs: Any) -> Any:
        """Draw a figure with the function ``plot_<kind>`` of `dopplermap.plotting`.

        Parameters
        ----------
        kind : {"spectral_maps", "spectral_fit", "phases", "regions"}, optional
            The maps, the data beside the model, each wavelength's phase, or the regions' spectra.
        **kwargs
            For that function.
        """
        return draw(self, kind, ("spectral_maps", "spectral_fit", "phases", "regions"), **kwargs)

    def __repr__(self) -> str:
        found = f"{self.meta.get('patterns')} patterns, log Bayes factor {self.log_bayes_factor:.1f}"
        return f"<SpectralMap: {self.describe()['wavelengths']}, {found}>"
