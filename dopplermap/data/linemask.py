"""A list of lines for least-squares deconvolution."""

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._units import as_value
from ..exceptions import DopplermapError
from .meta import Meta

_LARGEST_LANDE = 9.9  # real factors are below 5; lists write 99, 9.99 or the like for an unknown one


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
        Effective Lande factors, which Stokes V needs. NaN, or 99 as in VALD's lists, marks an unknown one.
    """

    def __init__(
        self, wavelength: u.Quantity, depth: ArrayLike, meta: Meta | None = None, lande: ArrayLike | None = None
    ) -> None:
        microns = as_value(wavelength, u.um, "The mask's wavelength")
        depth = np.asarray(depth, float)
        if microns.ndim != 1 or microns.shape != depth.shape or not microns.size:
            raise DopplermapError("A line mask needs at least one line, and one depth for each wavelength.")
        if not np.all((microns > 0) & np.isfinite(microns + depth)) or not depth.mean() > 0:
            raise DopplermapError("A line mask needs finite, positive wavelengths and depths.")
        if lande is not None and np.shape(lande) not in ((), depth.shape):
            raise DopplermapError("A line mask needs one Lande factor, or one for each line.")
        rising = np.argsort(microns)
        self.wavelength = microns[rising] * u.um
        self.depth = depth[rising]
        self.meta = dict(meta or {})
        self.lande: np.ndarray | None = None
        if lande is not None:
            factors = np.broadcast_to(np.asarray(lande, float), depth.shape)[rising]
            self.lande = np.where(np.abs(factors) < _LARGEST_LANDE, factors, np.nan)

    def __len__(self) -> int:
        return self.depth.size

    def __repr__(self) -> str:
        low, high = self.wavelength.value[[0, -1]]
        return f"<LineMask: {len(self)} lines from {low:.4f} to {high:.4f} um>"
