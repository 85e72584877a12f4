"""Spectra in FITS images, with wavelengths in another image (as for IGRINS) or in a WCS."""

import re
from typing import Any

import astropy.units as u
import numpy as np

from ... import columns, headers
from .. import raw
from ..raw import Raw

RANK = 2
# IGRINS' telluric-corrected spectrum comes first.
_FLUX = ("specdividea0v", *raw.FLUX_NAMES, "specflattened", "primary")


def _name(hdu: Any) -> str:
    """Gemini's archive calls every image SCI, VAR or DQ, and IGRINS then keeps its own name in EXTDESC."""
    return str(hdu.header.get("EXTDESC") or hdu.name)


def _is_axis(data: np.ndarray) -> bool:
    steps = np.diff(data, axis=-1)
    return bool(np.all(data > 0) and (np.all(steps > 0) or np.all(steps < 0)))


def _wcs_axis(cards: headers.Cards, size: int) -> np.ndarray | None:
    """Wavelengths from a linear or logarithmic axis 1; anything else is left to specutils."""
    kind = str(cards.get("CTYPE1", "")).strip().upper()
    start, step = headers.number(cards, "CRVAL1"), headers.number(cards, "CD1_1", "CDELT1")
    if (
        start is None
        or step is None
        or not re.fullmatch(r"(WAVE|AWAV)(-LOG)?|WAVELENGTH.*|LINEAR|LAMBDA|ANGSTROMS?|NM|", kind)
    ):
        return None
    if "CD1_1" not in cards:
        step *= headers.number(cards, "PC1_1") or 1.0
    reference = headers.number(cards, "CRPIX1")
    offset = step * (np.arange(1, size + 1) - (1.0 if reference is None else reference))
    if headers.number(cards, "DC-FLAG") == 1:
        return 10 ** (start + offset)
    return start * np.exp(offset / start) if kind.endswith("-LOG") else start + offset


def read_hdus(hdus: Any) -> Raw | None:
    """The spectrum in the images, found by their names and contents; None if there is none."""
    images = [hdu for hdu in hdus if hdu.is_image and hdu.data is not None and hdu.data.shape[-1] > 1]

    def named(aliases: Any, shape: Any = None) -> Any:
        fitting = [hdu for hdu in images if shape is None or hdu.data.shape in (shape, shape[-1:])]
        return next((hdu for alias in aliases for hdu in fitting if columns.key(_name(hdu)) == alias), None)

    spectrum = named(_FLUX) or next((hdu for hdu in images if not _is_axis(hdu.data)), None)
    if spectrum is None:
        return None
    flux, stem = np.array(spectrum.data, float), columns.key(_name(spectrum))
    alike = (hdu for hdu in images if hdu is not spectrum and hdu.data.shape == flux.shape and hdu.name in ("", "SCI"))
    axis = named(raw.WAVELENGTH_NAMES, flux.shape) or next((hdu for hdu in alike if _is_axis(hdu.data)), None)
    cards = headers.merge([spectrum.header, hdus[0].header])
    roles = {"flux": _name(spectrum), "wavelength": "WCS" if axis is None else _name(axis)}
    igrins = "IGRINS" in str(cards.get("INSTRUME", "")).upper() or stem == "specdividea0v"
    if axis is not None:
        wavelength: Any = np.array(axis.data, float)
        unit = columns.parse_unit(axis.header.get("BUNIT") or axis.header.get("CUNIT1"))
        if igrins and (unit is None or not unit.is_equivalent(u.um)):
            unit = u.um if np.nanmedian(wavelength) < 100 else u.nm
    else:
        wavelength = _wcs_axis(cards, flux.shape[-1]) if flux.size == flux.shape[-1] else None
        iraf = re.search(r"units=(\w+)", str(cards.get("WAT1_001", "")))
        unit = columns.parse_unit(
            cards.get("CUNIT1") or (iraf and iraf[1]) or str(cards.get("CTYPE1", "")).split(" ")[-1]
        )
        if wavelength is None or sum(columns.key(hdu.name) == stem for hdu in images) > 1:
            return None

    sigma = mask = None
    variances = (f"{stem}variance", f"{stem}var", *raw.VARIANCE_NAMES, *["specdividea0vvariance"] * (stem == "sci"))
    for aliases, power in (((*columns.error_aliases(stem), *columns.ERRORS), 1), (variances, 0.5), (("ivar",), -0.5)):
        if sigma is None and (hdu := named(aliases, flux.shape)) is not None:
            sigma, roles["uncertainty"] = raw.from_variance(np.array(hdu.data, float), power), _name(hdu)
    if (hdu := named(raw.MASK_NAMES, flux.shape)) is not None:
        mask, roles["mask"] = hdu.data != 0, _name(hdu)
    unit = unit if unit is not None and unit.is_equivalent(u.um) else None
    return Raw(
        "IGRINS" if igrins else "FITS image",
        raw.rows(wavelength, flux, sigma, mask),
        unit,
        "vacuum" if igrins else None,
        roles,
        cards,
        "observer" if igrins else None,
    )
