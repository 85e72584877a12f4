"""A map of a magnetic field."""

import math
from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._drawing import draw
from .._units import as_value
from ..exceptions import DopplermapError
from .describe import describe_run
from .stored import StoredMap
from .surface import grid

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
        target: Any = None,
        samples: QTable | None = None,
        log_evidence: float = math.nan,
        log_bayes_factor: float = math.nan,
        comparisons: Sequence[Any] = (),
        meta: dict[str, Any] | None = None,
    ) -> None:
        arrays = [
            as_value(array, u.G, name) for array, name in zip((radial, azimuthal, meridional), COMPONENTS, strict=True)
        ]
        errors = (
            np.zeros((3, *arrays[0].shape)) if uncertainties is None else as_value(uncertainties, u.G, "uncertainties")
        )
        if arrays[0].ndim != 2 or any(array.shape != errors.shape[1:] for array in arrays) or len(errors) != 3:
            raise DopplermapError("The components and their three uncertainties must all be latitudes x longitudes.")
        self.radial, self.azimuthal, self.meridional = np.array(arrays) * u.G
        self.radial_uncertainty, self.azimuthal_uncertainty, self.meridional_uncertainty = errors * u.G
        self.lon, self.lat = (angles * u.deg for angles in grid(*arrays[0].shape))
        self.coefficients, self.target, self.samples, self.comparisons = (
            coefficients,
            target,
            samples,
            list(comparisons),
        )
        self.log_evidence, self.log_bayes_factor, self.meta = (
            float(log_evidence),
            float(log_bayes_factor),
            dict(meta or {}),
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

    def describe(self) -> dict[str, Any]:
        """What the map holds, by name."""
        ranges = {
            name: "{:.0f} to {:.0f} G".format(*np.percentile(getattr(self, name).value, [0, 100]))
            for name in COMPONENTS
        }
        return describe_run(self, ranges)

    def plot(self, kind: str = "field", **kwargs: Any) -> Any:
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
