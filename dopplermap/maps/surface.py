"""A map of a surface's brightness."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._drawing import FIT_FIGURES, draw
from .._units import as_positive, as_value
from ..data import unified
from ..data.overlay import ModelOverlay
from ..exceptions import DopplermapError
from ..geometry.rotation import shear_drift
from ..geometry.sphere import synthesize
from ..models.base import vary
from ..models.features import CircularSpot
from ..models.pixels import interpolate
from ..models.rotator import days_of
from ..models.target import RotatingTarget
from .describe import describe_run
from .evolution import Evolution
from .guess import guess_spots
from .stored import StoredMap

MOST_PIXELS = 30_000_000
_MOST_SAMPLES = 400  # averaged into a map


def grid(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes, in degrees, of the centres of even pixels over the sphere."""
    if rows * columns > MOST_PIXELS or min(rows, columns) < 2:
        raise DopplermapError(f"A map has 2 x 2 to {MOST_PIXELS} pixels, not {rows} x {columns}.")
    return 360 * (np.arange(columns) + 0.5) / columns - 180, 180 * (np.arange(rows) + 0.5) / rows - 90


def grid_for(resolution: u.Quantity) -> tuple[np.ndarray, np.ndarray]:
    """`grid` for pixels of about this size."""
    rows = round(180 / as_positive(resolution, u.deg, "resolution"))
    return grid(rows, 2 * rows)


class SurfaceMap(StoredMap):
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
    """

    def __init__(
        self,
        brightness: Any,
        lon: u.Quantity | None = None,
        lat: u.Quantity | None = None,
        uncertainty: Any = None,
        *,
        sensitivity: Any = None,
        resolution: u.Quantity | None = None,
        coefficients: QTable | None = None,
        target: RotatingTarget | None = None,
        samples: QTable | None = None,
        log_evidence: float = math.nan,
        log_bayes_factor: float = math.nan,
        comparisons: Sequence[ModelOverlay] = (),
        meta: dict[str, Any] | None = None,
        evolution: Evolution | None = None,
    ) -> None:
        values = as_value(brightness, u.one, "brightness")
        if values.ndim != 2 or not np.isfinite(values).all():
            raise DopplermapError("brightness must be a finite array of latitudes x longitudes.")
        x, y = grid(*values.shape)
        x = x if lon is None else (as_value(lon, u.deg, "lon") + 180) % 360 - 180
        y = y if lat is None else as_value(lat, u.deg, "lat")
        if (y.shape, x.shape) != (values.shape[:1], values.shape[1:]):
            raise DopplermapError(f"brightness has the shape {values.shape}, but lat x lon is {y.size} x {x.size}.")
        columns, rows = np.argsort(x, kind="stable"), np.argsort(y)
        columns = columns[np.diff(x[columns], prepend=-999) > 1e-6]  # a grid from 0 to 360 has one twice
        x, y = x[columns], y[rows]
        even = np.allclose(np.diff(x), 360 / x.size, rtol=1e-3) and np.allclose(
            np.diff(y), np.ptp(y) / (y.size - 1), rtol=1e-3
        )
        if not even or not np.abs(y).max() <= 90 + 1e-6 or y[0] == y[-1]:
            raise DopplermapError(
                "lon must go evenly round the sphere, and lat be evenly spaced within 90 deg. Regrid the map."
            )

        def layer(array: Any, unit: u.UnitBase, name: str) -> Any:
            if array is None:
                return None
            array = as_value(array, unit, name)
            if array.shape != values.shape or np.any(array < 0):
                raise DopplermapError(f"{name} must have the shape of brightness, and not be negative.")
            return array[np.ix_(rows, columns)] * (1 if unit == u.one else unit)

        self.lon, self.lat, self.brightness = x * u.deg, y * u.deg, values[np.ix_(rows, columns)]
        self.uncertainty = layer(uncertainty, u.one, "uncertainty")
        self.sensitivity = layer(sensitivity, u.one, "sensitivity")
        self.resolution, self.coefficients = layer(resolution, u.deg, "resolution"), coefficients
        self.target, self.samples, self.comparisons = target, samples, list(comparisons)
        self.log_evidence, self.log_bayes_factor = float(log_evidence), float(log_bayes_factor)
        self.meta, self.evolution = dict(meta or {}), evolution

    @classmethod
    def from_target(
        cls,
        target: RotatingTarget,
        time: Any = None,
        band: str | None = None,
        resolution: u.Quantity = 2 * u.deg,
        samples: QTable | None = None,
        texture: np.ndarray | None = None,
        **kwargs: Any,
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
        days = 0.0 if time is None else float(days_of(target, time))
        band = band or next(iter(target.bands), None)
        names = [name for name in getattr(samples, "colnames", ()) if name in target.param_names]
        draws = np.column_stack([np.asarray(samples[n][:_MOST_SAMPLES]) for n in names]) if samples and names else [()]
        total, squares, scratch, place = 0.0, 0.0, target.copy(), (np.radians(lon), np.radians(lat))
        added = np.zeros((len(draws), 1, 1, 1))
        if texture is not None:
            added = np.stack(np.split(synthesize(texture, *place), 2), axis=1)
        for k, extra in enumerate(added):
            numbers = vary(scratch, names, draws[k % len(draws)])
            darkness = 1 - target.body.scenes(numbers, band).brightness(place[0], place[1][:, None], days) - extra
            total, squares = total + darkness.mean(axis=0), squares + np.mean(darkness**2, axis=0)
        mean = total / len(added)
        deviation = np.sqrt(np.maximum(squares / len(added) - mean**2, 0))
        meta = kwargs.pop("meta", {}) | {"days_since_t0": days} | ({"band": band} if target.bands else {})
        return cls(1 - mean, uncertainty=deviation, target=target, samples=samples, meta=meta, **kwargs)

    def at(self, time: Any) -> SurfaceMap:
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
        day, lon, lat = float(days_of(self.target, time)), self.lon.value, self.lat.value
        moves = any({"lifetime", "drift"} & set(feature.param_names) for feature in self.target.features)
        if moves:
            size, band = 180 / lat.size * u.deg, self.meta.get("band")
            return self.from_target(self.target, time, band, size, self.samples, meta=dict(self.meta))
        layers, since = [self.brightness, self.uncertainty], self.meta.get("days_since_t0", 0.0)
        if self.evolution is not None:
            layers, since = list(self.evolution.at(day)), 0.0
        shear = self.target.shear.quantity.to_value(u.deg / u.day)
        lag = -shear_drift(shear, np.sin(np.radians(lat[:, None]))) * (day - since)
        moved = [None if each is None else interpolate(lon, lat, each, lon + lag, lat[:, None]) for each in layers]
        meta = self.meta | {"days_since_t0": day}
        return SurfaceMap(
            moved[0], self.lon, self.lat, moved[1], target=self.target, meta=meta, evolution=self.evolution
        )

    @property
    def wcs(self) -> Any:
        """The `~astropy.wcs.WCS` of ``brightness``: a plate carree in the body's longitude and latitude."""
        from astropy.wcs import WCS

        lon, lat = self.lon.value, self.lat.value
        steps = np.array([360 / lon.size, np.ptp(lat) / (lat.size - 1)])
        wcs = WCS(naxis=2)
        wcs.wcs.ctype, wcs.wcs.cunit = ["DMLN-CAR", "DMLT-CAR"], ["deg", "deg"]
        wcs.wcs.cname = ["surface longitude", "surface latitude"]
        wcs.wcs.crval, wcs.wcs.cdelt, wcs.wcs.crpix = ([0.0, 0.0], steps, 1 - np.array([lon[0], lat[0]]) / steps)
        wcs.array_shape = self.brightness.shape
        return wcs

    @property
    def significance(self) -> np.ndarray | None:
        """The departure from a brightness of 1 in standard deviations; negative is dark."""
        if self.uncertainty is None:
            return None
        known = self.uncertainty > 0
        return np.divide(self.brightness - 1, self.uncertainty, out=np.zeros(known.shape), where=known)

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

    def plot(self, kind: str = "map", **kwargs: Any) -> Any:
        """Draw a figure with the function ``plot_<kind>`` of `dopplermap.plotting`.

        Parameters
        ----------
        kind : {"map", "globes", "corner", "shadows", "profiles", "light_curve", "check", "detection"}, optional
            Which figure.
        **kwargs
            For that function.
        """
        return draw(self, kind, (*FIT_FIGURES, "check", "detection"), **kwargs)

    def describe(self) -> dict[str, Any]:
        """What the map holds, by name."""
        fields = {
            "pixels": "{} latitudes x {} longitudes".format(*self.brightness.shape),
            "brightness": f"{self.brightness.min():.4f} to {self.brightness.max():.4f}",
            "uncertainty": "none" if self.uncertainty is None else f"up to {self.uncertainty.max():.4f}",
        }
        if isinstance(settings := self.meta.get("settings"), dict) and "method" in settings:  # a free-form map
            rings = "bands, polar caps and " * (settings.get("mode") == "differential")
            fields["not measured"] = f"{rings}fine detail; the errors can be too small for these"
        return describe_run(self, fields)

    def __repr__(self) -> str:
        text = "<SurfaceMap: {} x {} pixels, brightness {:.3f} to {:.3f}"
        bayes = f", log Bayes factor {self.log_bayes_factor:.1f}" if np.isfinite(self.log_bayes_factor) else ""
        return text.format(*self.brightness.shape, self.brightness.min(), self.brightness.max()) + bayes + ">"

    @classmethod
    def read(cls, path: Any, format: str | None = None) -> SurfaceMap:
        """Read a map: ASDF, a FITS image with a plate carree WCS, or a HEALPix FITS table.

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

    def write(self, path: Any, overwrite: bool = False, format: str | None = None) -> None:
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
