"""A map for each wavelength."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from astropy.table import QTable

from .._drawing import Drawn, draw
from .._units import as_value
from ..data.order import spectrum_class
from ..exceptions import DopplermapError, whole_number
from ..models.target import RotatingTarget
from .describe import describe_run
from .grids import grid, latitude_weights
from .regions import TINY, Region, memberships, peak_longitudes
from .stored import Meta, StoredMap, inclination_of
from .surface import SurfaceMap

_DRAWS_KEPT = 32  # in one band's map, as in any free-form map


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
        target: RotatingTarget | None = None,
        folded: Folded | None = None,
        log_bayes_factor: float = math.nan,
        meta: Meta | None = None,
    ) -> None:
        self.wavelength = as_value(wavelength, u.um, "wavelength") * u.um
        if patterns.ndim != 4 or weights.shape != (len(patterns), self.wavelength.size, patterns.shape[1]):
            raise DopplermapError("patterns, weights and wavelength do not agree in their shapes.")
        self.lon, self.lat = (angles * u.deg for angles in grid(*patterns.shape[2:]))
        self.patterns = patterns
        self.weights = weights
        self.mean_flux = u.Quantity(mean_flux)
        self.bands = tuple(bands)
        self.target = target
        self.folded = folded
        self.log_bayes_factor = float(log_bayes_factor)
        self.meta = dict(meta or {})

    @cached_property
    def brightness(self) -> np.ndarray:
        """Wavelengths x latitudes x longitudes: the posterior's mean, relative to the surface's mean."""
        return 1 + np.tensordot(self.weights, self.patterns, ((0, 2), (0, 1))).astype(float) / len(self.patterns)

    @cached_property
    def uncertainty(self) -> np.ndarray:
        """The standard deviation of `brightness`."""
        first, second = np.triu_indices(self.patterns.shape[1])
        multiplicity = np.where(first == second, 1, 2).astype(np.float32)
        pairs = self.weights[:, :, first] * self.weights[:, :, second] * multiplicity
        squares = np.tensordot(pairs, self.patterns[:, first] * self.patterns[:, second], ((0, 2), (0, 1)))
        return np.sqrt(np.maximum(squares / len(self.patterns) - (self.brightness - 1) ** 2, 0))

    def surface_map(self, band: str | u.Quantity) -> SurfaceMap:
        """The map of one band, weighted by the mean flux.

        Parameters
        ----------
        band : str or `~astropy.units.Quantity`
            A band's name, one wavelength, or the two ends of a range.

        Returns
        -------
        SurfaceMap
        """
        channels = self._channels(band)
        if not channels.any():
            raise DopplermapError(f"{band} is not among this map's {self.describe()['wavelengths']}.")
        weights = np.average(self.weights[:, channels], 1, self.mean_flux.value[channels])
        draws = 1 + np.einsum("dk,dkij->dij", weights, self.patterns)
        meta: Meta = {name: self.meta[name] for name in ("object", "seed", "versions", "inputs") if name in self.meta}
        meta |= {"band": str(band), "from_light_curves": True}
        step = max(len(draws) // _DRAWS_KEPT, 1) | 1  # odd, so that it takes both kinds of a mirrored pair
        samples = QTable({"brightness": draws[::step]})
        return SurfaceMap(
            draws.mean(axis=0), uncertainty=draws.std(axis=0), target=self.target, samples=samples, meta=meta
        )

    def _channels(self, band: str | u.Quantity) -> np.ndarray:
        microns = self.wavelength.value
        if isinstance(band, str):
            return np.array([name == band for name in self.bands or [""] * microns.size])
        ends = np.sort(as_value(band, u.um, "band").ravel())
        if ends.size == 1 and microns[0] <= ends[0] <= microns[-1]:
            return np.arange(microns.size) == np.abs(microns - ends[0]).argmin()
        return (microns >= ends[0]) & (microns <= ends[-1])

    def latitude_weights(self) -> np.ndarray:
        """How much light each latitude sends the observer over a rotation, on any scale."""
        return latitude_weights(self.lon.value, self.lat.value, inclination_of(self))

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
        lunes = np.average(self.patterns, 2, self.latitude_weights())  # draws x patterns x longitudes
        if count == 1:
            return [self._region(lunes, np.full(self.lon.size, True), lon=0.0, lon_error=180.0)]
        shares = self._shares(lunes, count)
        owners = shares.mean(axis=0).argmax(axis=0)
        return [
            self._region(lunes, owners == index, *peak_longitudes(shares[:, index], self.lon.value))
            for index in np.unique(owners)
        ]

    def _shares(self, lunes: np.ndarray, count: int) -> np.ndarray:
        """Draws x regions x longitudes: how much of each longitude's spectrum is that of each region."""
        precision = 1 / (np.einsum("dck,dk->dc", self.weights, lunes[:, :, 0]).std(axis=0) + TINY)
        mean = np.tensordot(lunes, self.weights, ((0, 1), (0, 2))) / len(lunes)
        matrix, offset = memberships(mean * precision, count)
        pattern_shares = np.swapaxes(self.weights, 1, 2) @ (precision[:, None] * matrix)
        return np.einsum("dkr,dkl->drl", pattern_shares, lunes) + offset[:, None]

    def _region(self, lunes: np.ndarray, columns: np.ndarray, lon: float, lon_error: float) -> Region:
        draws = np.einsum("dck,dk->dc", self.weights, lunes[:, :, columns].mean(axis=2))
        contrast = draws.mean(axis=0)
        error = draws.std(axis=0)
        spectrum = None
        if np.all(np.diff(self.wavelength) >= 0):
            flux = (1 + contrast) * self.mean_flux
            uncertainty = StdDevUncertainty(error * self.mean_flux)
            spectrum = spectrum_class()(flux=flux, spectral_axis=self.wavelength, uncertainty=uncertainty)
        mask = np.tile(columns, (self.lat.size, 1))
        return Region(mask, lon * u.deg, lon_error * u.deg, contrast, error, spectrum)

    def describe(self) -> dict[str, object]:
        """What the map holds, by name."""
        microns = self.wavelength.value
        channels = f"{microns.size} wavelengths from {microns[0]:.4g} to {microns[-1]:.4g} um"
        if self.bands:
            channels = f"bands {', '.join(self.bands)}"
        return describe_run(self, {"wavelengths": channels, "patterns": self.meta.get("patterns")}, has_lines=False)

    def plot(self, kind: str = "spectral_maps", **kwargs: object) -> Drawn:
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
        findings = f"{self.meta.get('patterns')} patterns, log Bayes factor {self.log_bayes_factor:.1f}"
        return f"<SpectralMap: {self.describe()['wavelengths']}, {findings}>"
