"""The line that one patch of the surface would show."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
import scipy  # its subpackages load on first use
from scipy.special import erfc, voigt_profile

from .._units import KMS, as_value
from ..exceptions import DopplermapError


@dataclass(frozen=True, kw_only=True, eq=False)
class LocalLine:
    """The shape of the unrotated line in absorption profiles: the convolution of all parts given.

    Its strength is not needed, because a fit takes that from the mean profile.

    Parameters
    ----------
    gaussian, lorentzian : `~astropy.units.Quantity`, optional
        FWHM of each, as a velocity. Both together make a Voigt line.
    macroturbulence : `~astropy.units.Quantity`, optional
        The radial-tangential velocity, in the disk-integrated form of Gray (2005, ch. 17).
    velocity : `~astropy.units.Quantity`, optional
        Ascending offsets from the line's centre, for a tabulated line.
    depth : array-like, optional
        The depth below the continuum at each ``velocity``.
    """

    gaussian: u.Quantity = None
    lorentzian: u.Quantity = None
    macroturbulence: u.Quantity = None
    velocity: u.Quantity = None
    depth: np.ndarray | None = None

    def __post_init__(self) -> None:
        if not all(0 <= width < np.inf for width in self._widths()):
            raise DopplermapError("The widths of a LocalLine must be finite and not negative.")
        if self.velocity is not None or self.depth is not None:
            velocity, depth = self._table()
            if velocity.shape != depth.shape or not (np.all(np.diff(velocity) > 0) and 0 < depth.sum() < np.inf):
                raise DopplermapError("A tabulated LocalLine needs an ascending velocity and a depth for each.")
            if min(depth[0], depth[-1]) > 0.5 * depth.max():
                raise DopplermapError("A LocalLine's depth must fall to 0 in the wings. Give 1 - intensity.")

    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        velocity = as_value(self.velocity, KMS, "The LocalLine's velocity")
        return velocity, np.asarray(self.depth, float)

    def _widths(self) -> list[float]:
        widths = {name: getattr(self, name) for name in ("gaussian", "lorentzian", "macroturbulence")}
        return [0.0 if width is None else float(as_value(width, KMS, name)) for name, width in widths.items()]


def line_shape(line: LocalLine, offset: np.ndarray, sigma: float) -> np.ndarray:
    """The line per km/s at ``offset``, with a Gaussian of ``sigma`` in place of its own."""
    _, lorentzian, zeta = line._widths()
    if not zeta and line.depth is None:
        return voigt_profile(offset, sigma, 0.5 * lorentzian)
    half = int(min(8 * np.abs(offset).max() / sigma, 50_000)) + 1
    grid = np.linspace(-1, 1, 2 * half + 1) * np.abs(offset).max()
    shape = voigt_profile(grid, sigma, 0.5 * lorentzian)
    parts = []
    if zeta:
        ratio = np.abs(grid) / zeta
        parts.append(np.exp(-(ratio**2)) - np.sqrt(np.pi) * ratio * erfc(ratio))
    if line.depth is not None:
        parts.append(np.interp(grid, *line._table(), left=0, right=0))
    for part in parts:
        shape = scipy.signal.fftconvolve(shape, part / part.sum(), mode="same")
    return np.interp(offset, grid, shape)


def gaussian_sigma(line: LocalLine) -> float:
    """The sigma of the line's Gaussian part, in km/s."""
    return line._widths()[0] / np.sqrt(8 * np.log(2))
