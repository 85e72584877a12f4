"""A time series of spectra."""

import copy
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, overload

import astropy.units as u
import numpy as np
from astropy.time import Time
from numpy.typing import ArrayLike

from .._drawing import draw
from .._files import FilePath
from .._units import KMS, LIGHT_SPEED, as_positive, as_value
from ..exceptions import DopplermapError
from . import continuum, unified
from .barycentre import arrival_times, corrections
from .contaminant import Contaminant
from .lightcurve import LightCurve
from .meta import Keyword, Meta
from .order import Order, match_orders, to_orders
from .tellurics import removal
from .times import Times, as_exposure, as_times, check_distinct

if TYPE_CHECKING:
    from astropy.coordinates import EarthLocation, SkyCoord
    from matplotlib.figure import Figure
    from specutils import Spectrum

log = logging.getLogger(__name__)
_BY_EPOCH = ("pipeline_velocity", "barycentric_velocity", "drift", "drift_error", "resolution_change")


def _within(order: Order, regions: object) -> np.ndarray:
    """Which pixels lie in any of the wavelength ``regions``."""
    if hasattr(regions, "subregions"):
        regions = regions.subregions
    ends = as_value(_stacked(regions), u.um, "A wavelength region")
    if ends.size == 0 or ends.shape[-1:] != (2,):
        raise DopplermapError("Give a wavelength region as (low, high), such as (2.29, 2.30) * u.um.")
    ends = np.sort(ends.reshape(-1, 2))
    return np.any((order.wavelength >= ends[:, :1]) & (order.wavelength <= ends[:, 1:]), axis=0)


def _stacked(regions: object) -> object:
    if isinstance(regions, list | tuple):
        return u.Quantity([_stacked(part) for part in regions])
    return regions


class SpectralSeries:
    """Spectra of one target at several times. Methods return a new series.

    Indexing with a number gives that epoch's orders, as a list of specutils spectra.

    Parameters
    ----------
    spectra : sequence
        For each epoch a specutils spectrum, a ``SpectrumCollection`` or a list of spectra, with vacuum
        wavelengths. Masked pixels, NaNs and errors that are not positive are left out; without an
        uncertainty the noise is estimated. One spectrum with two axes is taken as one row an epoch.
    times : `~astropy.time.Time` or `~astropy.units.Quantity`
        Mid-exposure times; a Quantity counts from the target's ``t0``.
    exposure : `~astropy.units.Quantity`, optional
        One exposure time, or one for each epoch.
    meta : dict, optional
        Provenance.

    Attributes
    ----------
    times, exposure, meta
        As given.
    """

    def __init__(
        self,
        spectra: "Spectrum | Iterable[object]",
        times: Times,
        exposure: u.Quantity | None = None,
        meta: Meta | None = None,
    ) -> None:
        if hasattr(spectra, "spectral_axis"):
            spectra = to_orders(spectra, "spectra")
        self.orders = [to_orders(spectrum, f"Spectrum {k}") for k, spectrum in enumerate(spectra)]
        if not self.orders:
            raise DopplermapError("A SpectralSeries needs at least one spectrum.")
        self.times = as_times(times, len(self), "spectra")
        self.exposure = as_exposure(exposure, len(self))
        self.meta = dict(meta or {})
        self._check_pixels()
        check_distinct(self.times, "spectra")

    def _check_pixels(self) -> None:
        for epoch, orders in enumerate(self.orders):
            if not any(order.good.any() for order in orders):
                raise DopplermapError(
                    f"{epoch_name(self, epoch)}: all pixels are masked, NaN or without a positive uncertainty. "
                    "Leave it out, or check that its mask is true for bad pixels."
                )

    def _changed(self, change: Callable[[int, Order], Order], note: str) -> "SpectralSeries":
        return self._with_orders([[change(k, order) for order in orders] for k, orders in enumerate(self.orders)], note)

    def _with_orders(self, orders: list[list[Order]], note: str) -> "SpectralSeries":
        series = copy.copy(self)
        series.orders = orders
        series.meta = self.meta | {"steps": [*self.meta.get("steps", []), note]}
        series._check_pixels()
        log.info("%s; %.1f%% of pixels are now masked", note, 100 * series.masked_share)
        return series

    def __len__(self) -> int:
        return len(self.orders)

    @overload
    def __getitem__(self, index: int) -> "list[Spectrum]": ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | np.ndarray) -> "SpectralSeries": ...
    def __getitem__(self, index: int | slice | Sequence[int] | np.ndarray) -> "list[Spectrum] | SpectralSeries":
        if isinstance(index, int | np.integer):
            return [order.to_spectrum() for order in self.orders[index]]
        rows = np.arange(len(self))[index]
        series = copy.copy(self)
        series.orders = [self.orders[row] for row in rows]
        series.times = self.times[rows]
        series.exposure = None if self.exposure is None else self.exposure[rows]
        if len(self.meta.get("inputs", ())) == len(self):
            series.meta = self.meta | {"inputs": [self.meta["inputs"][row] for row in rows]}
        series.meta = series.meta | {k: [v[row] for row in rows] for k, v in self.meta.items() if k in _BY_EPOCH}
        return series

    def __iter__(self) -> "Iterator[list[Spectrum]]":
        return (self[epoch] for epoch in range(len(self)))

    def plot(self, **kwargs: Keyword) -> "Figure":
        """Draw each order; see `dopplermap.plotting.plot_spectra` for the arguments."""
        return draw(self, "spectra", **kwargs)

    def __repr__(self) -> str:
        ends = [order.wavelength[[0, -1]] for order in self.orders[0] if order.wavelength.size]
        return (
            f"<SpectralSeries: {len(self)} epochs, {len(ends)} orders from {np.min(ends):.4f} to "
            f"{np.max(ends):.4f} um, {100 * self.masked_share:.1f}% masked>"
        )

    @property
    def time(self) -> Times:
        """The same as ``times``, under the name that the other kinds of data use."""
        return self.times

    @property
    def frame(self) -> str | None:
        """Whose rest frame the wavelengths are in: "observer", "heliocentric", "barycentric", or None if unknown.

        ``meta`` has its ``frame_source``, and the files' ``medium`` with its ``medium_source``.
        """
        return self.meta.get("frame")

    @property
    def masked_share(self) -> float:
        """The share of pixels that are not used."""
        return 1 - float(np.concatenate([order.good for orders in self.orders for order in orders]).mean())

    def mask(self, regions: object) -> "SpectralSeries":
        """Leave out wavelength regions.

        Parameters
        ----------
        regions : `~astropy.units.Quantity` or ``SpectralRegion``
            One (low, high) pair, or several.
        """
        return self._changed(lambda _, order: order.masked(_within(order, regions)), "masked regions")

    def select(self, regions: object) -> "SpectralSeries":
        """Keep only some wavelength regions, such as one molecule's lines.

        Parameters
        ----------
        regions : `~astropy.units.Quantity` or ``SpectralRegion``
            One (low, high) pair, or several.
        """
        return self._changed(lambda _, order: order.masked(~_within(order, regions)), "selected regions")

    def mask_tellurics(self, transmission: object, threshold: float = 0.9) -> "SpectralSeries":
        """Leave out pixels where the atmosphere absorbs. Do so before any barycentric correction.

        Parameters
        ----------
        transmission : specutils spectrum or list of them
            The atmosphere's transmission, from 0 to 1.
        threshold : float, optional
            The least transmission that is kept.
        """
        speeds: np.ndarray | None = np.zeros(len(self))
        if self.frame in ("heliocentric", "barycentric") and "barycentric_velocity" not in self.meta:
            if (speeds := corrections(self)) is None:
                raise DopplermapError(
                    f"These spectra are {self.frame}, by an unknown shift. Use mask() for the tellurics."
                )
        elif "barycentric_velocity" in self.meta:
            raise DopplermapError("Tellurics are at rest in the observatory: mask them before the barycentric shift.")
        assert speeds is not None
        factors = 1 + speeds / LIGHT_SPEED
        parts = [part for part in to_orders(transmission, "transmission") if part.good.any()]

        def change(epoch: int, order: Order) -> Order:
            for part in parts:
                clear = np.interp(
                    order.wavelength / factors[epoch], part.wavelength[part.good], part.flux[part.good], 1, 1
                )
                order = order.masked(clear < threshold)
            return order

        return self._changed(change, f"masked transmission below {threshold}")

    def remove_tellurics(
        self,
        transmission: object = None,
        airmass: ArrayLike | None = None,
        *,
        vsini: u.Quantity | None = None,
        broadening: u.Quantity | None = None,
        contaminant: object = None,
    ) -> "SpectralSeries":
        """Divide out the lines of the Earth's air, and take out the drift and the change of resolution that they show.

        The lines are learned from their narrowness, their change between epochs and their rest in the observatory.
        What the fit leaves is added to the errors, and cores below a transmission of 0.1 are masked. ``meta`` gets
        each epoch's ``drift`` and ``drift_error`` in km/s, and its relative ``resolution_change``. Once the series is
        also barycentric, `LSD` uses the drift in place of a free shift.

        Parameters
        ----------
        transmission : specutils spectrum or list of them, optional
            A model of the air or a standard star's spectrum, in the observer's frame. It is aligned, blurred and scaled
            to each epoch. If the target's lines are broad, what it gets wrong is still learned.
        airmass : array-like, optional
            Of each epoch. By default it comes from the times and the places in the headers, if they give them.
            Narrow-lined targets need it, or a transmission.
        vsini, broadening : `~astropy.units.Quantity`, optional
            The target's rotation, and the instrument's FWHM. By default the first is fitted and the second is 3 pixels.
        contaminant : specutils spectrum or list of them, optional
            As for `LSD`, and without telluric lines of its own. Its lines are left in the spectra.
        """
        if "telluric_depth" in self.meta:
            raise DopplermapError("The telluric lines of these spectra are removed already.")
        speed = None if vsini is None else as_positive(vsini, KMS, "vsini")
        fwhm = None if broadening is None else as_positive(broadening, KMS, "broadening")
        host = None if contaminant is None else Contaminant(contaminant)
        removed = removal.remove(self, transmission, airmass, speed, fwhm, host)
        series = self._with_orders(removed.orders, removed.note)
        series.meta |= removed.meta
        return series

    def normalize(self, degree: int = 4) -> "SpectralSeries":
        """Divide each order by a polynomial through its upper envelope.

        Parameters
        ----------
        degree : int, optional
            Of the polynomial.
        """
        return self._changed(lambda _, order: continuum.normalize(order, degree), f"normalised, degree {degree}")

    def clip(self, sigma: float = 5.0) -> "SpectralSeries":
        """Mask narrow outliers such as cosmic rays, found against the other epochs and neighbouring pixels.

        Parameters
        ----------
        sigma : float, optional
            The threshold, in standard deviations.
        """
        sigma = as_positive(sigma, u.one, "sigma")
        bad: dict[int, np.ndarray] = {}
        for track in match_orders(self.orders):
            bad.update({id(track[epoch]): found for epoch, found in continuum.outliers(track, sigma).items()})
        return self._changed(
            lambda _, o: o.masked(bad.get(id(o), np.zeros_like(o.good))), f"clipped at {sigma:g} sigma"
        )

    def to_barycentric(
        self, coord: "SkyCoord | None" = None, location: "EarthLocation | None" = None
    ) -> "SpectralSeries":
        """Move wavelengths and times to the solar system's barycentre, as far as they are not there already.

        Times in TDB count as barycentric. Heliocentric wavelengths are within 15 m/s, and are left as they are.

        Parameters
        ----------
        coord : `~astropy.coordinates.SkyCoord`, optional
            The target; by default from the headers.
        location : `~astropy.coordinates.EarthLocation`, optional
            The observatory; by default from the headers.
        """
        if "barycentric_velocity" in self.meta:
            raise DopplermapError("These spectra are barycentric already.")
        is_moved = self.frame in ("heliocentric", "barycentric")
        speed = corrections(self, coord, location)
        if speed is None and not is_moved:
            lacking = "location" if coord or "coord" in self.meta else "coord"
            if not isinstance(self.times, Time):
                lacking = "times as dates"
            raise DopplermapError(f"A barycentric correction needs {lacking}, which the files do not give.")
        applied = np.zeros(len(self)) if is_moved or speed is None else speed
        series = self._changed(
            lambda k, order: replace(order, wavelength=order.wavelength * (1 + applied[k] / LIGHT_SPEED)),
            "moved to the barycentre",
        )
        series.meta |= {"barycentric_velocity": applied.tolist(), "frame": "barycentric"}
        series.meta |= {} if is_moved else {"frame_source": "to_barycentric"}
        if (arrival := arrival_times(self, coord, location)) is not None:
            series.times = arrival
            series.meta["barycentric_times"] = True
        return series

    def light_curve(self, bands: Mapping[str, Sequence[u.Quantity]]) -> LightCurve:
        """Cut light curves from flux-calibrated spectra.

        Each is the mean flux of the band's pixels that are good in every epoch.

        Parameters
        ----------
        bands : dict
            For each name, a (low, high) pair of wavelengths.

        Returns
        -------
        LightCurve
        """
        tracks = [track for track in match_orders(self.orders) if len(track) == len(self)]
        fluxes = []
        errors = []
        for name, region in bands.items():
            pixels = [_common_pixels(track, region) for track in tracks]
            flux, sigma = np.concatenate(pixels, axis=2) if pixels else np.empty((2, 0, 0))
            if not flux.size:
                raise DopplermapError(f"Band {name} holds no pixel that is good in every epoch. Move or widen it.")
            fluxes.append(flux.mean(axis=1))
            errors.append(np.sqrt(np.sum(sigma**2, axis=1)) / flux.shape[1])
        rows = np.tile(np.arange(len(self)), len(bands))
        return LightCurve(
            self.times[rows],
            np.concatenate(fluxes),
            np.concatenate(errors),
            band=np.repeat(list(bands), len(self)),
            exposure=None if self.exposure is None else self.exposure[rows],
            meta=self.meta,
        )

    @classmethod
    def read(
        cls,
        paths: FilePath | Iterable[FilePath],
        times: "Times | FilePath | None" = None,
        exposure: u.Quantity | None = None,
        **kwargs: Keyword,
    ) -> "SpectralSeries":
        """Read one file an epoch: a pipeline's product, a FITS table or image, text, or what specutils reads.

        Parameters
        ----------
        paths : path, glob pattern or list of them
            The files.
        times : `~astropy.time.Time`, `~astropy.units.Quantity` or path, optional
            Mid-exposure times in the order of ``paths``, or a table of file names and times. By default
            they come from the headers.
        exposure : `~astropy.units.Quantity`, optional
            In place of the headers' exposure times.
        **kwargs
            ``wavelength_unit`` where the files state none; ``medium`` ("air" or "vacuum") and ``frame``
            ("observer", "heliocentric" or "barycentric") in place of what they say;
            ``time_format`` and ``time_scale`` for the table of times; ``columns``, a dict that names the
            column, extension or row of the "wavelength", "flux", "uncertainty", "variance" or "mask".

        Returns
        -------
        SpectralSeries
        """
        return unified.read(cls, paths, times=times, exposure=exposure, **kwargs)


def _common_pixels(track: dict[int, Order], region: object) -> np.ndarray:
    """Flux and error (2 x epochs x pixels) on the first epoch's pixels in ``region`` that all epochs have."""
    first = track[0]
    grid = first.wavelength[_within(first, region)]
    values = np.empty((2, len(track), grid.size))
    for epoch, order in track.items():
        for row, array in zip(values, (order.flux, order.noise()), strict=True):
            row[epoch] = np.interp(grid, order.wavelength, np.where(order.good, array, np.nan), np.nan, np.nan)
    return values[:, :, np.isfinite(values).all(axis=(0, 1))]


def epoch_name(series: SpectralSeries, epoch: int) -> str:
    """An epoch's file, or else its number, for messages."""
    inputs = series.meta.get("inputs", ())
    return inputs[epoch]["name"] if len(inputs) == len(series) else f"Spectrum {epoch}"
