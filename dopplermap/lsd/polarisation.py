"""Least-squares deconvolution of Stokes V and the null, whose lines count by depth, wavelength and Lande factor."""

import copy
from typing import NamedTuple

import astropy.units as u
import numpy as np
from scipy import sparse

from ..data.linemask import LineMask
from ..data.order import Order
from ..data.profiles import LineProfiles
from ..data.series import SpectralSeries
from ..exceptions import warn
from .design import MaskDesign, position

_USUAL_LANDE = 1.2  # the mean over the atomic lines of cool stars


class _Pixels(NamedTuple):
    """The usable pixels of one order that some line reaches."""

    design: sparse.csr_array
    flux: np.ndarray
    polarised: np.ndarray  # Stokes V and the null
    weight: np.ndarray


def _lande_factors(mask: LineMask, covered: np.ndarray) -> np.ndarray:
    """The mask's factors, with NaN for the lines that Stokes V leaves out."""
    factors = np.asarray(mask.lande)
    if np.isfinite(factors[covered]).any():
        return factors
    warn(
        f"No line of the mask within the spectra has a known Lande factor, so all are given {_USUAL_LANDE}. "
        "The field's strength is then only a guess. Use a mask with Lande factors."
    )
    return np.full(factors.size, _USUAL_LANDE)


def _pixels(order: Order, design: MaskDesign, velocity: np.ndarray) -> _Pixels:
    reached, matrix = design.matrix(position(order.wavelength), velocity)
    rows = np.asarray(order.polarised)[:, reached]
    good = order.good[reached] & np.isfinite(rows).all(axis=0) & (rows[2] > 0)
    return _Pixels(matrix[np.flatnonzero(good)], order.flux[reached][good], rows[:2, good], rows[2, good] ** -2.0)


def _without_continuum(orders: list[_Pixels], row: int) -> np.ndarray:
    """Stokes V or the null in all orders, without each order's continuum polarisation.

    A Zeeman signature sums to zero, so the mean gives that polarisation. It is either a constant, or it leaks from
    the intensity and has the lines' shape. Whichever leaves less is taken off.
    """
    constant = []
    leaking = []
    for order in orders:
        mean = np.average(order.polarised[row], weights=order.weight)
        constant.append(order.polarised[row] - mean)
        leaking.append(order.polarised[row] - mean * order.flux / np.average(order.flux, weights=order.weight))
    weight = np.concatenate([order.weight for order in orders])
    return min(np.concatenate(constant), np.concatenate(leaking), key=lambda rest: weight @ rest**2)


def _deconvolve(orders: list[_Pixels], bins: int) -> np.ndarray:
    """Stokes V, its errors, the null and its errors.

    As is usual (Wade et al. 2000), each one's errors are raised until the reduced chi-square of its spectrum is 1.
    """
    orders = [order for order in orders if order.flux.size]
    if not orders:
        return np.full((4, bins), np.nan)
    design = sparse.vstack([order.design for order in orders], format="csr")
    weight = np.concatenate([order.weight for order in orders])
    covariance = np.linalg.pinv((design.T @ (sparse.diags_array(weight) @ design)).toarray(), hermitian=True)
    errors = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.nan))
    degrees_of_freedom = max(weight.size - bins - len(orders), 1)
    rows = []
    for row in range(2):
        spectrum = _without_continuum(orders, row)
        profile = covariance @ (design.T @ (weight * spectrum))
        reduced_chi2 = weight @ (spectrum - design @ profile) ** 2 / degrees_of_freedom
        rows += [profile, errors * np.sqrt(max(reduced_chi2, 1.0))]
    return np.array(rows)


def add_polarisation(profiles: LineProfiles, series: SpectralSeries, design: object) -> None:
    """Give ``profiles`` the Stokes V of polarised spectra, if the ``design`` is of a mask with Lande factors.

    It is that of a line with the mean depth, wavelength and Lande factor of the mask's lines within the spectra.
    Lines whose factor is unknown are left out.
    """
    if not isinstance(design, MaskDesign) or design.mask.lande is None:
        return
    if any(order.polarised is None for orders in series.orders for order in orders):
        return
    microns = design.mask.wavelength.to_value(u.um)
    covered = np.any([(microns > o.wavelength[0]) & (microns < o.wavelength[-1]) for o in series.orders[0]], axis=0)
    factors = _lande_factors(design.mask, covered)
    used = covered & np.isfinite(factors)
    information = design.mask.depth[used] ** 2
    wavelength = float(np.average(microns[used], weights=information))
    lande = float(np.average(factors[used], weights=information))

    magnetic = copy.copy(design)
    known = np.isfinite(factors)
    magnetic.lines = design.lines[known]
    magnetic.weights = (design.weights * microns * factors / (wavelength * lande))[known]
    velocity = profiles.velocity.value
    epochs = [_deconvolve([_pixels(o, magnetic, velocity) for o in orders], velocity.size) for orders in series.orders]
    stacks = np.swapaxes(epochs, 0, 1) * u.one
    profiles.stokes_v, profiles.stokes_v_uncertainty, profiles.null, profiles.null_uncertainty = stacks
    profiles.meta |= {"wavelength_nm": 1e3 * wavelength, "lande": lande}
