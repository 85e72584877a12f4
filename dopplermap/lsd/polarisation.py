"""Least-squares deconvolution of Stokes V and the null, whose lines count by depth, wavelength and Lande factor."""

import copy
from typing import Any

import astropy.units as u
import numpy as np

from ..data.normal import Segment
from ..data.profiles import LineProfiles
from ..data.series import SpectralSeries
from .design import position


def add_polarisation(profiles: LineProfiles, series: SpectralSeries, design: Any) -> None:
    """Give ``profiles`` the Stokes V of polarised spectra, if the mask has Lande factors.

    It is that of a line with the mean depth, wavelength and Lande factor of the mask's lines within the spectra.
    """
    mask = getattr(design, "mask", None)
    if mask is None or mask.lande is None or any(o.polarised is None for orders in series.orders for o in orders):
        return
    microns, velocity = mask.wavelength.to_value(u.um), profiles.velocity.value
    used = np.any([(microns > o.wavelength[0]) & (microns < o.wavelength[-1]) for o in series.orders[0]], axis=0)
    factors = np.where(np.isfinite(mask.lande), mask.lande, 1.2)  # the usual value, where a list has none
    wavelength, lande = (float(np.average(each[used], weights=mask.depth[used] ** 2)) for each in (microns, factors))
    design, found = copy.copy(design), []
    design.weights = design.weights * microns * factors / (wavelength * lande)
    for orders in series.orders:
        gram, data = np.zeros((velocity.size, velocity.size)), np.zeros((velocity.size, 2))
        for order in orders:
            rows, matrix = design.matrix(position(order.wavelength), velocity)
            values = np.asarray(order.polarised)[:, rows]
            good = order.good[rows] & np.isfinite(values).all(axis=0) & (values[2] > 0)
            weight = np.where(good, values[2], np.inf) ** -2.0
            gram += Segment(order.wavelength[rows], matrix, values[0], weight).gram()
            data += matrix.T @ (np.where(good, values[:2], 0) * weight).T
        inverse = np.linalg.pinv(gram, hermitian=True)
        errors = np.sqrt(np.where(np.diag(inverse) > 0, np.diag(inverse), np.nan))
        found.append([*(inverse @ data).T, errors])
    profiles.stokes_v, profiles.null, profiles.stokes_v_uncertainty = np.swapaxes(found, 0, 1) * u.one
    profiles.meta |= {"wavelength_nm": 1e3 * wavelength, "lande": lande}
