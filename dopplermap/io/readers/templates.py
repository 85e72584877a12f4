"""Templates and line masks."""

from __future__ import annotations

import itertools
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from ..._files import FilePath
from ...data.learned import learned_record
from ...data.linemask import LineMask
from ...data.meta import Meta
from ...data.order import Order
from ...exceptions import DopplermapError
from .. import files
from .conventions import ASSUMED, guess
from .doubts import warn_of_files
from .masks import read_mask, warn_of_guess
from .spectra import checks
from .spectra.one import SpectrumFile, read_spectrum
from .spectra.options import Options
from .spectra.raw import Choices

if TYPE_CHECKING:
    from specutils import Spectrum, SpectrumList

_INFRARED = 1.0  # microns; beyond this, models of spectra are all but always in vacuum


class Orders(list[Order]):
    """A template's orders with its ``meta``. `LSD` takes them as they are, which spares loading specutils."""

    meta: Meta


def _joined(orders: list[Order]) -> list[Order]:
    """The orders as one, if none overlaps the next."""
    if any(blue.wavelength[-1] >= red.wavelength[0] for blue, red in itertools.pairwise(orders)):
        return orders
    wavelength = np.concatenate([order.wavelength for order in orders])
    flux = np.concatenate([order.flux for order in orders])
    return [Order(wavelength, flux, None, np.concatenate([order.good for order in orders]))]


def _with_checked_medium(path: Path, spectrum: SpectrumFile) -> SpectrumFile:
    medium = checks.medium_of_template(path, spectrum)
    if medium.source == ASSUMED and spectrum.orders[0].wavelength[0] >= _INFRARED:
        medium = guess("vacuum", "most infrared spectra")
    else:
        warn_of_guess(path, medium)
    return replace(spectrum, medium=medium)


def read_lines(
    path: FilePath,
    wavelength_unit: str | u.UnitBase | None = None,
    medium: str | None = None,
    *,
    columns: Choices | None = None,
) -> Orders | LineMask:
    """Like `read_template`, with `Orders` in place of specutils' objects."""
    options = Options.checked(wavelength_unit, medium, columns)
    path = files.existing(path)
    if (mask := read_mask(path, options)) is not None:
        return mask
    spectrum = _with_checked_medium(path, read_spectrum(path, options))
    if not any(order.good.any() for order in spectrum.orders):
        raise DopplermapError(f"{path}: all pixels of the template are masked or NaN.")
    warn_of_files([path], [spectrum.raw.doubts])
    template = Orders(_joined(spectrum.orders))
    template.meta = {
        "inputs": [files.fingerprint(path)],
        "medium": spectrum.medium.value,
        "medium_source": spectrum.medium.source,
    }
    if "LEARNED" in spectrum.raw.cards:
        template.meta["learned"] = learned_record(path, str(spectrum.raw.cards["LEARNED"]))
    return template


def read_template(
    path: FilePath,
    wavelength_unit: str | u.UnitBase | None = None,
    medium: str | None = None,
    *,
    columns: Choices | None = None,
) -> Spectrum | SpectrumList | LineMask:
    """Read an unbroadened template spectrum, in any layout that `SpectralSeries.read` knows, or a line mask.

    Parameters
    ----------
    path : path
        The file.
    wavelength_unit : str or unit, optional
        Where the file states none.
    medium : {"air", "vacuum"}, optional
        In place of what the file, or the convention of its layout, says. If neither does, well-known lines decide, or
        else it is guessed with a warning.
    columns : dict, optional
        The "wavelength" and the "flux", each as the name or the position of a column, an extension or a row, where
        they are not recognised.

    Returns
    -------
    specutils spectrum, ``SpectrumList`` or `LineMask`
        A list if the orders overlap. Wavelengths are in vacuum.
    """
    if not isinstance(template := read_lines(path, wavelength_unit, medium, columns=columns), Orders):
        return template
    from specutils import SpectrumList

    spectra = SpectrumList(order.to_spectrum() for order in template)
    spectra[0].meta.update(template.meta)
    return spectra[0] if len(spectra) == 1 else spectra
