"""A list of lines for least-squares deconvolution."""

from typing import Any

import astropy.units as u
import numpy as np

from .._units import as_value
from ..exceptions import DopplermapError


class LineMask:
    """Line positions and depths, to deconvolve with in place of a template spectrum.

    Parameters
    ----------
    wavelength : `~astropy.units.Quantity`
        Vacuum wavelengths.
    depth : array-like
        Central depths of the unbroadened lines, as a share of the continuum, or any weights in proportion to them.
    meta : dict, optional
        Provenance.
    lande : array-like, optional
        Effective Lande factors, which Stokes V needs.
    """

    def __init__(
        self, wavelength: u.Quantity, depth: Any, meta: dict[str, Any] | None = None, lande: Any = None
    ) -> None:
        microns, depth = as_value(wavelength, u.um, "The mask's wavelength"), np.asarray(depth, float)
        if microns.ndim != 1 or microns.shape != depth.shape or not microns.size:
            raise DopplermapError("A line mask needs at least one line, and one depth for each wavelength.")
        if not np.all((microns > 0) & np.isfinite(microns + depth)) or not depth.mean() > 0:
            raise DopplermapError("A line mask needs finite, positive wavelengths and depths.")
        order = np.argsort(microns)
        self.wavelength, self.depth, self.meta = microns[order] * u.um, depth[order], dict(meta or {})
        if lande is not None and np.shape(lande) not in ((), depth.shape):
            raise DopplermapError("A line mask needs one Lande factor, or one for each line.")
        self.lande = None if lande is None else (np.asarray(lande, float) * np.ones(depth.size))[order]

    def __len__(self) -> int:
        return self.depth.size

    def __repr__(self) -> str:
        low, high = self.wavelength.value[[0, -1]]
        return f"<LineMask: {len(self)} lines from {low:.4f} to {high:.4f} um>"
