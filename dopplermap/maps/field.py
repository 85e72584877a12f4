"""A map of a magnetic field."""

from __future__ import annotations

import math
from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._drawing import Drawn, draw
from .._units import as_value
from ..data.overlay import ModelOverlay
from ..exceptions import DopplermapError
from ..geometry.sphere import field_harmonics
from ..models.target import RotatingTarget
from .describe import describe_run
from .grids import grid
from .layers import Layer, centred
from .stored import Meta, StoredMap

COMPONENTS = ("radial", "azimuthal", "meridional")


class FieldMap(StoredMap):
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
    ) -> None:
        given = (radial, azimuthal, meridional)
        arrays = [as_value(array, u.G, name) for array, name in zip(given, COMPONENTS, strict=True)]
        shape = arrays[0].shape
        errors = np.zeros((3, *shape)) if uncertainties is None else as_value(uncertainties, u.G, "uncertainties")
        if len(shape) != 2 or any(array.shape != shape for array in arrays) or errors.shape != (3, *shape):
            raise DopplermapError("The components and their three uncertainties must all be latitudes x longitudes.")
        self.radial, self.azimuthal, self.meridional = np.array(arrays) * u.G
        self.radial_uncertainty, self.azimuthal_uncertainty, self.meridional_uncertainty = errors * u.G
        self.lon, self.lat = (angles * u.deg for angles in grid(*shape))
        self.coefficients = coefficients
        self.target = target
        self.samples = samples
        self.log_evidence = float(log_evidence)
        self.log_bayes_factor = float(log_bayes_factor)
        self.comparisons = list(comparisons)
        self.meta = dict(meta or {})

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
        kind : {"field", "stokes_v"}, optional
            The three components, or the model over the profiles.
        **kwargs
            For that function.
        """
        return draw(self, kind, ("field", "stokes_v"), **kwargs)

    def __repr__(self) -> str:
        return f"<FieldMap: radial field {self.describe()['radial']}, log Bayes factor {self.log_bayes_factor:.1f}>"


def _drawn_components(field: FieldMap) -> np.ndarray | None:
    """Components x draws x latitudes x longitudes."""
    if field.samples is None or "coefficients" not in field.samples.colnames:
        return None
    coefficients = np.asarray(field.samples["coefficients"])
    lmax = round(math.sqrt(coefficients.shape[1] / 3 + 1)) - 1
    lon = field.lon.to_value(u.rad)
    rows = [field_harmonics(lon, np.full(lon.size, lat), lmax) @ coefficients.T for lat in field.lat.to_value(u.rad)]
    return np.transpose(rows, (1, 3, 0, 2))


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
