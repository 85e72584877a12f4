"""A map of a surface's brightness."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.time import Time
from numpy.typing import ArrayLike

from .._drawing import FIT_FIGURES, Drawn, draw
from .._units import as_value
from ..data import unified
from ..data.meta import Keyword
from ..data.overlay import ModelOverlay
from ..exceptions import DopplermapError, warn
from ..models.features import CircularSpot
from ..models.rotator import days_of
from ..models.target import RotatingTarget
from .describe import describe_run
from .draws import fitted_surfaces, lacks_its_texture, mean_and_deviation, sheared
from .evolution import Evolution
from .grids import box_weights, grid_for, sorted_grid
from .guess import guess_spots
from .information import Information
from .judged import warn_if_poor
from .layers import Layer, centred
from .predictions import predict
from .stored import Meta, SampledMap

if TYPE_CHECKING:
    from astropy.wcs import WCS


class Estimate(NamedTuple):
    """A number and its standard deviation."""

    value: float
    error: float


class SurfaceMap(SampledMap):
    """Brightness over a sphere, where 1 is the photosphere. It can be the surface of a `RotatingTarget`.

    The parameters are also the attributes.

    Parameters
    ----------
    brightness : array-like
        Latitudes x longitudes. From a fit, the posterior mean.
    lon, lat : `~astropy.units.Quantity`, optional
        Evenly spaced pixel centres in any order; they are stored ascending, longitudes in [-180, 180).
        By default the pixels run from -180 to 180 degrees and from the south pole to the north.
    uncertainty : array-like, optional
        The posterior's standard deviation.
    sensitivity : array-like, optional
        Of a free-form map: the share of the prior's variance that the data remove, from 0 to 1.
    resolution : `~astropy.units.Quantity`, optional
        Of a free-form map: the side of a patch for which the data give one number; at most 180 degrees.
    coefficients : `~astropy.table.QTable`, optional
        ``l``, ``m`` and ``value`` of real orthonormal spherical harmonics: cosines for m > 0, sines for
        m < 0, without the Condon-Shortley sign.
    target : `RotatingTarget`, optional
        The best fit, with its priors and ``t0``.
    samples : `~astropy.table.QTable`, optional
        The posterior: parameters, or for a free-form map whole draws of ``brightness``.
    log_evidence, log_bayes_factor : float, optional
        Of the fit.
    comparisons : list, optional
        The data beside the model, as in `FitResult`.
    meta : dict, optional
        Settings, priors, seed, versions and the inputs' checksums.
    evolution : optional
        Of a map from ``invert(..., evolving=True)``: the maps through time, which `at` interpolates.
    texture : ndarray, optional
        Of a fit: the harmonics that go with its samples, as from `FitResult.texture_draws`.
    information : optional
        Of a static map from `invert`: what its data measured before any prior, which `combine_maps` pools.
    """

    def __init__(
        self,
        brightness: ArrayLike,
        lon: u.Quantity | None = None,
        lat: u.Quantity | None = None,
        uncertainty: ArrayLike | None = None,
        *,
        sensitivity: ArrayLike | None = None,
        resolution: u.Quantity | None = None,
        coefficients: QTable | None = None,
        target: RotatingTarget | None = None,
        samples: QTable | None = None,
        log_evidence: float = math.nan,
        log_bayes_factor: float = math.nan,
        comparisons: Sequence[ModelOverlay] = (),
        meta: Meta | None = None,
        evolution: Evolution | None = None,
        texture: np.ndarray | None = None,
        information: Information | None = None,
    ) -> None:
        values = as_value(brightness, u.one, "brightness")
        if values.ndim != 2 or not np.isfinite(values).all():
            raise DopplermapError("brightness must be a finite array of latitudes x longitudes.")
        pixels = sorted_grid(values.shape, lon, lat)

        def layer(given: ArrayLike, unit: u.UnitBase, name: str) -> np.ndarray:
            array = as_value(given, unit, name)
            if array.shape != values.shape or np.any(array < 0):
                raise DopplermapError(f"{name} must have the shape of brightness, and not be negative.")
            return array[pixels.order]

        self.lon = pixels.lon * u.deg
        self.lat = pixels.lat * u.deg
        self.brightness = values[pixels.order]
        self.uncertainty = None if uncertainty is None else layer(uncertainty, u.one, "uncertainty")
        self.sensitivity = None if sensitivity is None else layer(sensitivity, u.one, "sensitivity")
        self.resolution = None if resolution is None else layer(resolution, u.deg, "resolution") * u.deg
        super().__init__(
            coefficients=coefficients,
            target=target,
            samples=samples,
            log_evidence=log_evidence,
            log_bayes_factor=log_bayes_factor,
            comparisons=comparisons,
            meta=meta,
        )
        self.evolution = evolution
        self.texture = texture
        self.information = information

    @classmethod
    def from_target(
        cls,
        target: RotatingTarget,
        time: Time | u.Quantity | None = None,
        band: str | None = None,
        resolution: u.Quantity = 2 * u.deg,
        samples: QTable | None = None,
        texture: np.ndarray | None = None,
        **kwargs: Keyword,
    ) -> SurfaceMap:
        """Draw a target's surface, in the frame that turns with its equator.

        Parameters
        ----------
        target : `RotatingTarget`
            The surface.
        time : `~astropy.time.Time` or `~astropy.units.Quantity`, optional
            For a surface that changes; ``t0`` by default.
        band : str, optional
            Whose contrasts to use; the first band's by default.
        resolution : `~astropy.units.Quantity`, optional
            The size of a pixel.
        samples : `~astropy.table.QTable`, optional
            Parameters to average over, as in a map's own ``samples``.
        texture : ndarray, optional
            Harmonics to add to the first samples, as from `FitResult.texture_draws`.
        **kwargs
            As for the constructor.

        Returns
        -------
        SurfaceMap
        """
        lon, lat = grid_for(resolution)
        day = 0.0 if time is None else float(days_of(target, time))
        band = band or next(iter(target.bands), None)
        mean, deviation = mean_and_deviation(fitted_surfaces(target, samples, texture, band, lon, lat, day))
        meta = kwargs.pop("meta", {}) | {"days_since_t0": day}
        if target.bands:
            meta["band"] = band
        return cls(mean, uncertainty=deviation, target=target, samples=samples, texture=texture, meta=meta, **kwargs)

    def at(self, time: Time | u.Quantity) -> SurfaceMap:
        """The map at another time, in the frame that turns with the equator.

        The errors of an evolving map grow away from the data. Any other map changes only as its features'
        lifetimes and drifts, and the shear, make it.

        Parameters
        ----------
        time : `~astropy.time.Time` or `~astropy.units.Quantity`
            One time; a Quantity counts from ``t0``.

        Returns
        -------
        SurfaceMap
        """
        if self.target is None or np.ndim(time):
            raise DopplermapError("at takes one time, and needs a map that holds its target. Only ASDF maps keep one.")
        target = self.target
        day = float(days_of(target, time))
        meta = self.meta | {"days_since_t0": day, "from_light_curves": is_photometric(self)}
        is_redrawable = target.features and self.samples is not None and not lacks_its_texture(self)
        if is_redrawable or _has_changing_features(target):
            pixel = 180 / self.lat.size * u.deg
            band = self.meta.get("band")
            return self.from_target(target, time, band, pixel, self.samples, self.texture, meta=meta)

        samples = None
        if self.evolution is None:
            brightness = self.brightness
            uncertainty = self.uncertainty
            elapsed = day - self.meta.get("days_since_t0", 0.0)
        else:
            brightness, uncertainty = self.evolution.at(day)
            elapsed = day

        def moved(values: np.ndarray) -> np.ndarray:
            return sheared(values, self.lon.value, self.lat.value, target, elapsed)

        if self.evolution is None and self.samples is not None and "brightness" in self.samples.colnames:
            samples = self.samples.copy()
            samples["brightness"] = [moved(values) for values in np.asarray(samples["brightness"])]
        return SurfaceMap(
            moved(brightness),
            self.lon,
            self.lat,
            None if uncertainty is None else moved(uncertainty),
            target=target,
            samples=samples,
            meta=meta,
            evolution=self.evolution,
        )

    def average(self, lat: u.Quantity | None = None, lon: u.Quantity | None = None) -> Estimate:
        """The mean brightness of a region, weighted by area, with its error.

        The error is the scatter of that mean among the posterior's draws, so it allows for the correlation between
        pixels. From the 32 draws of a free-form map it is itself uncertain by 13%.

        Parameters
        ----------
        lat : `~astropy.units.Quantity`, optional
            The region's two latitudes; by default the poles.
        lon : `~astropy.units.Quantity`, optional
            Its two longitudes, eastwards from the first to the second, so ``[170, -170] * u.deg`` is 20 degrees
            wide. By default all the way round.

        Returns
        -------
        value, error : float
            As a named tuple. The error is NaN for a map without an uncertainty.
        """
        warn_if_poor(self.meta, "This map", "its averages")
        weights = box_weights(self.lon.value, self.lat.value, lon, lat)
        layer = brightness_layer(self)
        if layer.errors is None and np.any(self.uncertainty):
            warn("This map holds no draws, so the error is an upper limit: that of fully correlated pixels.")
        value, error = layer.sums(weights)
        return Estimate(float(value), float(error))

    def predict(self, time: Time | u.Quantity) -> QTable:
        """The light curve and the apparent radial velocity that the surface causes, with their errors.

        The velocity is the centroid of the line, less the target's ``rv``. It holds the effect of brightness alone,
        and not a spot's or a plage's suppression of convective blueshift. The errors include those of a fitted
        period. They assume that the surface changes only as its model does. It warns if the fit was poor.

        Parameters
        ----------
        time : `~astropy.time.Time` or `~astropy.units.Quantity`
            One time or many; a Quantity counts from ``t0``.

        Returns
        -------
        `~astropy.table.QTable`
            ``time``, ``flux`` over its mean in the rotation at the middle of the map's data, and ``flux_error`` of that
            normalised curve; for a target with a vsini, also ``velocity`` and ``velocity_error``.
        """
        return predict(self, time)

    @property
    def wcs(self) -> WCS:
        """The `~astropy.wcs.WCS` of ``brightness``: a plate carree in the body's longitude and latitude."""
        from astropy.wcs import WCS

        first_pixel = np.array([self.lon.value[0], self.lat.value[0]])
        steps = np.array([360 / self.lon.size, np.ptp(self.lat.value) / (self.lat.size - 1)])
        wcs = WCS(naxis=2)
        wcs.wcs.ctype = ["DMLN-CAR", "DMLT-CAR"]
        wcs.wcs.cunit = ["deg", "deg"]
        wcs.wcs.cname = ["surface longitude", "surface latitude"]
        wcs.wcs.crval = [0.0, 0.0]
        wcs.wcs.cdelt = steps
        wcs.wcs.crpix = 1 - first_pixel / steps
        wcs.array_shape = self.brightness.shape
        return wcs

    @property
    def significance(self) -> np.ndarray | None:
        """The departure from a brightness of 1 in standard deviations; negative is dark."""
        if self.uncertainty is None:
            return None
        known = self.uncertainty > 0
        return np.divide(self.brightness - 1, self.uncertainty, out=np.zeros(known.shape), where=known)

    @property
    def filling_factor(self) -> np.ndarray | None:
        """Of a map of spots: the expected share of each pixel that is spot, from 0 to 1."""
        if "spot_contrast" not in self.meta:
            return None
        return np.clip((1 - self.brightness) / self.meta["spot_contrast"], 0, 1)

    @property
    def temperature(self) -> u.Quantity | None:
        """Of a map of spots that was given their temperatures: each pixel's effective temperature."""
        if "temperatures_k" not in self.meta or (filling := self.filling_factor) is None:
            return None
        photosphere, spot = self.meta["temperatures_k"]
        return ((1 - filling) * photosphere**4 + filling * spot**4) ** 0.25 * u.K

    def guess_spots(self, count: int = 1) -> list[CircularSpot]:
        """Spots like the map's most significant patches, dark or bright, to start a parametric fit from.

        Parameters
        ----------
        count : int, optional
            At most this many.

        Returns
        -------
        list of `CircularSpot`
            The most significant first, with the usual priors. The list can be a `RotatingTarget`'s surface.
        """
        darkness = 1 - self.brightness
        score = darkness if self.sensitivity is None else self.significance
        return guess_spots(self.lon.value, self.lat.value, darkness, np.asarray(score), count)

    def plot(self, kind: str = "map", **kwargs: object) -> Drawn:
        """Draw a figure with the function ``plot_<kind>`` of `dopplermap.plotting`.

        Parameters
        ----------
        kind : {"map", "globes", "corner", "shadows", "profiles", "light_curve", ...}, optional
            Which figure; also "longitudes", "check" and "detection".
        **kwargs
            For that function.
        """
        return draw(self, kind, (*FIT_FIGURES, "check", "detection"), **kwargs)

    def describe(self) -> dict[str, object]:
        """What the map holds, by name."""
        fields: dict[str, object] = {
            "pixels": "{} latitudes x {} longitudes".format(*self.brightness.shape),
            "brightness": f"{self.brightness.min():.4f} to {self.brightness.max():.4f}",
            "uncertainty": "none" if self.uncertainty is None else f"up to {self.uncertainty.max():.4f}",
        }
        settings = self.meta.get("settings")
        if isinstance(settings, dict) and "method" in settings:  # a free-form map
            if "judgement" not in self.meta:  # from a release whose prior had no room for these
                fields["not measured"] = "bands, polar caps and fine detail; the errors can be too small for these"
            elif settings.get("mode") == "differential" or is_photometric(self):
                fields["not measured"] = "bands and polar caps, whose errors are the prior's"
        return describe_run(self, fields, has_lines=not is_photometric(self))

    def __repr__(self) -> str:
        text = "<SurfaceMap: {} x {} pixels, brightness {:.3f} to {:.3f}"
        bayes = f", log Bayes factor {self.log_bayes_factor:.1f}" if np.isfinite(self.log_bayes_factor) else ""
        return text.format(*self.brightness.shape, self.brightness.min(), self.brightness.max()) + bayes + ">"

    @classmethod
    def read(cls, path: str | Path, format: str | None = None) -> SurfaceMap:
        """Read a map: ASDF, a FITS image with a plate carree WCS, or a HEALPix FITS table.

        An ASDF file from other software needs the entries ``lon``, ``lat`` and ``brightness``, side by side.

        Parameters
        ----------
        path : path
            The file.
        format : str, optional
            The name of a format of your own in astropy's I/O registry.

        Returns
        -------
        SurfaceMap
        """
        return unified.read(cls, path, format)

    def write(self, path: str | Path, overwrite: bool = False, format: str | None = None) -> None:
        """Write the map. Only ASDF keeps the target, the samples and the provenance.

        Parameters
        ----------
        path : path
            Ending in ``.asdf`` or ``.fits``.
        overwrite : bool, optional
            Whether an existing file may be replaced.
        format : {"asdf", "fits", "healpix"}, optional
            By default from the ending.
        """
        unified.write(self, path, format, overwrite=overwrite)


def is_photometric(surface: SurfaceMap) -> bool:
    """Whether the map comes from light curves alone, which tell longitudes but hardly latitudes."""
    kinds = {part.kind for part in surface.comparisons}
    return kinds == {"light curve"} or bool(surface.meta.get("from_light_curves"))


def _has_changing_features(target: RotatingTarget) -> bool:
    return any({"lifetime", "drift"} & set(feature.param_names) for feature in target.features)


def brightness_layer(surface: SurfaceMap, name: str = "brightness") -> Layer:
    """The map, with whatever draws it holds or its samples give."""
    lon = surface.lon.value
    lat = surface.lat.value
    draws = None
    if surface.samples is not None and "brightness" in surface.samples.colnames:
        draws = np.asarray(surface.samples["brightness"])
    elif surface.samples is not None and surface.target is not None and not lacks_its_texture(surface):
        band = surface.meta.get("band") if surface.target.bands else None
        day = surface.meta.get("days_since_t0", 0.0)
        draws = np.array(list(fitted_surfaces(surface.target, surface.samples, surface.texture, band, lon, lat, day)))
    return Layer(name, lon, lat, surface.brightness, surface.uncertainty, centred(draws))
