"""A map of a magnetic field."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.time import Time

from .._drawing import Drawn, draw
from .._units import as_value
from ..data.overlay import ModelOverlay
from ..exceptions import DopplermapError
from ..geometry.sphere import degrees_and_orders, field_harmonics
from ..models.rotator import days_of
from ..models.target import RotatingTarget
from .describe import describe_run
from .evolution import FieldEvolution
from .field_summary import field_summary
from .grids import grid
from .layers import Layer, centred
from .stored import Meta, SampledMap

COMPONENTS = ("radial", "azimuthal", "meridional")


class FieldMap(SampledMap):
    """The field over a sphere, on pixels from -180 to 180 degrees and from the south pole to the north.

    The parameters are also the attributes, with ``lon`` and ``lat``; the errors are ``radial_uncertainty`` and so on.

    Parameters
    ----------
    radial, azimuthal, meridional : `~astropy.units.Quantity`
        Latitudes x longitudes, in gauss: outwards, along the rotation, and northwards.
    uncertainties : `~astropy.units.Quantity`, optional
        The standard deviations of all three.
    coefficients : `~astropy.table.QTable`, optional
        For each ``l`` and ``m``, the radial ``alpha``, the tangential poloidal ``beta`` and the toroidal ``gamma``.
    target : `RotatingTarget`, optional
        The body, with its ``t0``.
    samples : `~astropy.table.QTable`, optional
        Draws of the ``coefficients`` (all alphas, then each beta less its alpha, then the gammas), and of the
        body's free parameters.
    log_evidence, log_bayes_factor : float, optional
        The latter is against no field.
    comparisons : list, optional
        Stokes V beside the model, as in `FitResult`.
    meta : dict, optional
        The summary, the settings and the provenance.
    evolution : optional
        Of a map from ``invert_field(..., evolving=True)``: the draws through time, which `at` interpolates.
    """

    def __init__(
        self,
        radial: u.Quantity,
        azimuthal: u.Quantity,
        meridional: u.Quantity,
        *,
        uncertainties: u.Quantity | None = None,
        coefficients: QTable | None = None,
        target: RotatingTarget | None = None,
        samples: QTable | None = None,
        log_evidence: float = math.nan,
        log_bayes_factor: float = math.nan,
        comparisons: Sequence[ModelOverlay] = (),
        meta: Meta | None = None,
        evolution: FieldEvolution | None = None,
    ) -> None:
        given = (radial, azimuthal, meridional)
        arrays = [as_value(array, u.G, name) for array, name in zip(given, COMPONENTS, strict=True)]
        shape = arrays[0].shape
        errors = np.zeros((3, *shape)) if uncertainties is None else as_value(uncertainties, u.G, "uncertainties")
        if len(shape) != 2 or any(array.shape != shape for array in arrays) or errors.shape != (3, *shape):
            raise DopplermapError("The components and their three uncertainties must all be latitudes x longitudes.")
        self.radial = arrays[0] * u.G
        self.azimuthal = arrays[1] * u.G
        self.meridional = arrays[2] * u.G
        self.radial_uncertainty = errors[0] * u.G
        self.azimuthal_uncertainty = errors[1] * u.G
        self.meridional_uncertainty = errors[2] * u.G
        lon, lat = grid(*shape)
        self.lon = lon * u.deg
        self.lat = lat * u.deg
        self.evolution = evolution
        super().__init__(
            coefficients=coefficients,
            target=target,
            samples=samples,
            log_evidence=log_evidence,
            log_bayes_factor=log_bayes_factor,
            comparisons=comparisons,
            meta=meta,
        )

    def at(self, time: Time | u.Quantity) -> FieldMap:
        """An evolving field at one time, with its errors, draws and summary, in the frame that turns with the equator.

        Away from the data the mean fades and the errors grow. With shear, the pattern is drawn as it lies in the
        middle of the nearest season.

        Parameters
        ----------
        time : `~astropy.time.Time` or `~astropy.units.Quantity`
            One time; a Quantity counts from ``t0``.

        Returns
        -------
        FieldMap
        """
        if self.evolution is None or self.target is None:
            raise DopplermapError("This field does not change. Make the map with invert_field(..., evolving=True).")
        if np.ndim(time) or not math.isfinite(day := float(days_of(self.target, time))):
            raise DopplermapError("at takes one finite time.")
        return field_of_draws(
            self.evolution.at(day),
            (self.lon.value, self.lat.value),
            self.target,
            self.meta | {"days_since_t0": day},
            evolution=self.evolution,
        )

    def summary(self) -> QTable:
        """The mean and peak field, the shares of the energy, and the dipole's polar strength and tilt.

        Returns
        -------
        `~astropy.table.QTable`
            ``median``, with ``minus`` and ``plus`` to the ends of the central 68% interval, is for the whole star,
            with the field that the data cannot see. ``measured`` is for the mean map alone, which is what codes
            without errors report. The tilt is that of the positive pole from the north, and ``dipolar`` is a share
            of all the energy. ``note`` marks what is mostly the prior.
        """
        names = ("parameter", "median", "minus", "plus", "measured", "unit", "note")
        return QTable({name: [row[name] for row in self.meta.get("summary", ())] for name in names})

    def describe(self) -> dict[str, object]:
        """What the map holds, by name."""
        ranges: dict[str, object] = {}
        for name in COMPONENTS:
            gauss = getattr(self, name).value
            ranges[name] = f"{gauss.min():.0f} to {gauss.max():.0f} G"
        return describe_run(self, ranges)

    def plot(self, kind: str = "field", **kwargs: object) -> Drawn:
        """Draw a figure with the function ``plot_<kind>`` of `dopplermap.plotting`.

        Parameters
        ----------
        kind : {"field", "stokes_v", "seasons"}, optional
            The three components, the model over the profiles, or an evolving field through time.
        **kwargs
            For that function.
        """
        return draw(self, kind, ("field", "stokes_v", "seasons"), **kwargs)

    def __repr__(self) -> str:
        return f"<FieldMap: radial field {self.describe()['radial']}, log Bayes factor {self.log_bayes_factor:.1f}>"


def lmax_of(coefficients: np.ndarray) -> int:
    """The highest degree of a field whose three runs of coefficients lie along the last axis."""
    return round(math.sqrt(coefficients.shape[-1] / 3 + 1)) - 1


def _on_grid(draws: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Components x latitudes x longitudes x draws. A few meridians give all the others exactly, by Fourier series."""
    lmax = lmax_of(draws)
    meridians = np.linspace(0, 2 * np.pi, 2 * lmax + 1, endpoint=False)
    east, north = np.reshape(np.meshgrid(meridians, np.radians(lat)), (2, -1))
    values = field_harmonics(east, north, lmax).astype(np.float32) @ draws.T.astype(np.float32)
    lags = np.radians(lon)[:, None] - meridians
    dirichlet_kernel = np.cos(lags[..., None] * np.arange(-lmax, lmax + 1)).mean(axis=2)
    return dirichlet_kernel.astype(np.float32) @ values.reshape(3, lat.size, meridians.size, -1)


def field_of_draws(
    draws: np.ndarray,
    pixels: tuple[np.ndarray, np.ndarray],
    target: RotatingTarget,
    meta: Meta,
    *,
    columns: Mapping[str, u.Quantity] | None = None,
    log_evidence: float = math.nan,
    log_bayes_factor: float = math.nan,
    comparisons: Sequence[ModelOverlay] = (),
    evolution: FieldEvolution | None = None,
) -> FieldMap:
    """The map and the summary of rows of coefficients, at the longitudes and latitudes ``pixels`` in degrees.

    ``columns`` are the body's parameters in each draw.
    """
    lon, lat = pixels
    lmax = lmax_of(draws)
    maps = _on_grid(draws, lon, lat)
    degree, order = degrees_and_orders(lmax)
    potential, extra, toroidal = np.split(draws.mean(axis=0), 3) * u.G
    coefficients = {"l": degree, "m": order, "alpha": potential, "beta": potential + extra, "gamma": toroidal}
    return FieldMap(
        *maps.mean(axis=3, dtype=float) * u.G,
        uncertainties=maps.std(axis=3).astype(float) * u.G,
        coefficients=QTable(coefficients),
        target=target,
        samples=QTable({"coefficients": draws.astype(np.float32) * u.G, **(columns or {})}),
        log_evidence=log_evidence,
        log_bayes_factor=log_bayes_factor,
        comparisons=comparisons,
        meta=meta | {"summary": field_summary(maps, lat, draws, lmax)},
        evolution=evolution,
    )


def _drawn_components(field: FieldMap) -> np.ndarray | None:
    """Components x draws x latitudes x longitudes."""
    if field.samples is None or "coefficients" not in field.samples.colnames:
        return None
    maps = _on_grid(np.asarray(field.samples["coefficients"]), field.lon.value, field.lat.value)
    return np.moveaxis(maps, 3, 1).astype(float)


def field_layers(field: FieldMap) -> list[Layer]:
    """The three components, in gauss."""
    draws = _drawn_components(field)
    layers = []
    for index, name in enumerate(COMPONENTS):
        mean = getattr(field, name).value
        uncertainty = getattr(field, f"{name}_uncertainty").value
        errors = None if draws is None else centred(draws[index])
        layers.append(Layer(name, field.lon.value, field.lat.value, mean, uncertainty, errors))
    return layers
