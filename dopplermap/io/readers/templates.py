"""Templates and line masks."""

import itertools
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from ...data.linemask import LineMask
from ...data.order import Order
from ...exceptions import DopplermapError
from .. import files
from . import columns, text
from .spectra.one import check_options, read_spectrum, to_vacuum


def read_mask(path: Path, wavelength_unit: Any = None, medium: str | None = None) -> LineMask | None:
    """A line mask in Donati's format, or None if the file is something else.

    After a count, each row has wavelength in nm, element, depth, excitation, Lande factor and a use flag.
    """
    unit = check_options(wavelength_unit, medium) or u.nm
    with files.reading(path):
        if files.container(path) != "text" or files.head(path, 7) == b"# %ECSV":
            return None
        table = text.read_table(path)
        if len(table.colnames) != 6 or columns.is_named(table):
            return None
        wavelength, element, depth, *_, use = (columns.numbers(table, name) for name in table.colnames)
        if not (np.isin(use, (0, 1)).all() and np.all(element >= 1)):
            return None
        text.declared_rows(table)
        microns = to_vacuum(wavelength[use == 1], unit, medium == "air")
        return LineMask(microns * u.um, depth[use == 1], {"inputs": [files.fingerprint(path)]})


def _joined(orders: list[Order]) -> list[Order]:
    """The orders as one, if none overlaps the next."""
    if any(a.wavelength[-1] >= b.wavelength[0] for a, b in itertools.pairwise(orders)):
        return orders
    wavelength, flux, good = (
        np.concatenate([getattr(o, name) for o in orders]) for name in ("wavelength", "flux", "good")
    )
    return [Order(wavelength, flux, None, good)]


def read_template(path: Any, wavelength_unit: Any = None, medium: str | None = None) -> Any:
    """Read an unbroadened template spectrum, in any layout that `SpectralSeries.read` knows, or a line mask.

    Parameters
    ----------
    path : path
        The file.
    wavelength_unit : str or unit, optional
        Where the file states none.
    medium : {"air", "vacuum"}, optional
        Where the file does not say; vacuum by default.

    Returns
    -------
    specutils spectrum, ``SpectrumList`` or `LineMask`
        A list if the orders overlap. Wavelengths are in vacuum.
    """
    path = files.existing(path)
    mask = read_mask(path, wavelength_unit, medium)
    if mask is not None:
        return mask
    orders = read_spectrum(path, wavelength_unit, medium).orders
    if not any(order.good.any() for order in orders):
        raise DopplermapError(f"{path}: all pixels of the template are masked or NaN.")
    from specutils import SpectrumList

    spectra = SpectrumList(order.to_spectrum() for order in _joined(orders))
    spectra[0].meta["inputs"] = [files.fingerprint(path)]
    return spectra[0] if len(spectra) == 1 else spectra
