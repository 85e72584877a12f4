"""Templates and line masks."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from ...data.order import Order
from ...exceptions import DopplermapError, warn
from .. import files
from .conventions import ASSUMED
from .masks import read_mask
from .spectra.one import read_spectrum


def _checked(path: Path, source: str, microns: float) -> str:
    """How a template's medium is known. Only in the optical are both in use."""
    if source == ASSUMED and microns < 1:
        warn(
            f"{path.name} does not state its medium, so it is assumed to have vacuum wavelengths. A wrong guess moves "
            "every line by 83 km/s. Give medium= (--template-medium)."
        )
    return "the convention of the infrared" if source == ASSUMED and microns >= 1 else source


def _joined(orders: list[Order]) -> list[Order]:
    """The orders as one, if none overlaps the next."""
    if any(a.wavelength[-1] >= b.wavelength[0] for a, b in itertools.pairwise(orders)):
        return orders
    wavelength, flux, good = (
        np.concatenate([getattr(o, name) for o in orders]) for name in ("wavelength", "flux", "good")
    )
    return [Order(wavelength, flux, None, good)]


class Orders(list):
    """A template's orders with its ``meta``. `LSD` takes them as they are, which spares loading specutils."""

    meta: dict[str, Any]


def read_lines(path: Any, wavelength_unit: Any = None, medium: str | None = None) -> Any:
    """Like `read_template`, with `Orders` in place of specutils' objects."""
    path = files.existing(path)
    mask = read_mask(path, wavelength_unit, medium)
    if mask is not None:
        mask.meta["medium_source"] = _checked(path, mask.meta["medium_source"], mask.wavelength.value[0])
        return mask
    found = read_spectrum(path, wavelength_unit, medium)
    orders = found.orders
    if not any(order.good.any() for order in orders):
        raise DopplermapError(f"{path}: all pixels of the template are masked or NaN.")
    template = Orders(_joined(orders))
    source = _checked(path, found.medium.source, orders[0].wavelength[0])
    template.meta = {"inputs": [files.fingerprint(path)], "medium": found.medium.value, "medium_source": source}
    return template


def read_template(path: Any, wavelength_unit: Any = None, medium: str | None = None) -> Any:
    """Read an unbroadened template spectrum, in any layout that `SpectralSeries.read` knows, or a line mask.

    Parameters
    ----------
    path : path
        The file.
    wavelength_unit : str or unit, optional
        Where the file states none.
    medium : {"air", "vacuum"}, optional
        In place of what the file, or the convention of its layout, says. If neither does, vacuum is assumed.

    Returns
    -------
    specutils spectrum, ``SpectrumList`` or `LineMask`
        A list if the orders overlap. Wavelengths are in vacuum.
    """
    if not isinstance(template := read_lines(path, wavelength_unit, medium), Orders):
        return template
    from specutils import SpectrumList

    spectra = SpectrumList(order.to_spectrum() for order in template)
    spectra[0].meta.update(template.meta)
    return spectra[0] if len(spectra) == 1 else spectra
