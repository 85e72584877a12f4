"""Spectra in FITS images of no known pipeline: in extensions, or in the rows of one image."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import astropy.units as u
import numpy as np

from .....exceptions import DopplermapError
from ... import columns, headers, scatter
from ...conventions import medium_in_name
from ...doubts import Doubt
from ...fits_file import FitsFile, Image
from .. import raw
from ..raw import Choices, Raw
from ..wcs import wcs_axis, wcs_unit

RANK = 2
_IGRINS_FLUX = "specdividea0v"  # its telluric-corrected spectrum
_FLUX_NAMES = (_IGRINS_FLUX, *raw.FLUX_NAMES, "specflattened")
_MOST_ROWS = 12  # of an image whose rows are different quantities; UVES_popler has 9


class _Parts:
    """The images among which a spectrum's parts are looked for, and the role that each has got."""

    def __init__(self, file: FitsFile, images: list[Image], choices: Choices) -> None:
        self.file = file
        self.images = images
        self.roles = {role: self._chosen(role, choice) for role, choice in choices.items()}

    def _chosen(self, role: str, choice: columns.Choice) -> Image:
        for image in self.images:
            if image.is_called(choice):
                return image
        raise DopplermapError(f"there is no extension or row {choice!r} for the {role}. {self.file.listing()}")

    def free(self) -> list[Image]:
        """Those without a role, of a shape that suits the flux."""
        images = [image for image in self.images if image not in self.roles.values()]
        if "flux" not in self.roles:
            return images
        shape = self.roles["flux"].data.shape
        return [image for image in images if image.data.shape in (shape, shape[-1:])]

    def find(self, role: str, aliases: Iterable[str], otherwise: Callable[[Image], bool] | None = None) -> bool:
        """Give a role to the first image with one of these names, or else to one that passes a test."""
        if role not in self.roles:
            candidates = [image for alias in aliases for image in self.free() if image.key == alias]
            if not candidates and otherwise is not None:
                candidates = [image for image in self.free() if otherwise(image)]
            if candidates:
                self.roles[role] = candidates[0]
        return role in self.roles

    def values(self, role: str) -> np.ndarray:
        """The numbers of the image with this role."""
        return self.file.read(self.roles[role])


def _is_anonymous(image: Image) -> bool:
    return image.title in ("", "SCI", "PRIMARY") or image.name.startswith("row ")


def _row_images(file: FitsFile) -> list[Image]:
    """The rows of a file's only image, if they may be different quantities, each as an image."""
    if len(file.images) != 1:
        return []
    (image,) = file.images
    if image.data.ndim != 2 or not 1 < len(image.data) <= _MOST_ROWS:
        return []
    return [replace(image, position=row, name=f"row {row}", data=data) for row, data in enumerate(image.data)]


def _find_errors(parts: _Parts) -> str | None:
    """The role of the image that is named as the errors."""
    stem = parts.roles["flux"].key
    names = {
        "uncertainty": (*columns.error_aliases(stem), *columns.ERRORS),
        "variance": (f"{stem}variance", f"{stem}var", *raw.VARIANCE_NAMES),
        "inverse variance": raw.INVERSE_VARIANCE_NAMES,
    }
    if stem == "sci":  # IGRINS in Gemini's archive
        names["variance"] += (f"{_IGRINS_FLUX}variance",)
    chosen = next((role for role in names if role in parts.roles), None)
    return chosen or next((role for role, aliases in names.items() if parts.find(role, aliases)), None)


def _infer_errors(parts: _Parts, flux: np.ndarray) -> str | None:
    """The role of an unnamed image that, in one of its possible meanings, matches the scatter of the flux."""
    for image in filter(_is_anonymous, parts.free()):
        if image.data.shape != flux.shape or image.data.dtype.kind != "f":
            continue
        if role := scatter.meaning_as_errors(np.array(image.data, float), flux):
            parts.roles[role] = image
            return role
    return None


def _wavelengths(parts: _Parts, cards: headers.Cards) -> tuple[np.ndarray, u.UnitBase | None] | None:
    """From an image of their own, or else from the WCS."""
    if parts.find("wavelength", raw.WAVELENGTH_NAMES, lambda image: _is_anonymous(image) and raw.is_axis(image.data)):
        axis = parts.roles["wavelength"]
        unit = columns.parse_unit(axis.header.get("BUNIT") or axis.header.get("CUNIT1"))
        unit = unit or columns.unit_in_name(axis.title)
        return parts.values("wavelength"), unit if unit is not None and unit.is_equivalent(u.um) else None
    flux = parts.roles["flux"]
    has_namesakes = flux.name and sum(image.name == flux.name for image in parts.images) > 1
    if has_namesakes or flux.data.size != flux.data.shape[-1]:
        return None
    wavelength = wcs_axis(cards, flux.data.size)
    if "CRVAL1" in cards and headers.number(cards, "CD1_1", "CDELT1", "PC1_1") is None:
        raise DopplermapError("its wavelengths have a start, CRVAL1, but no step. Add CDELT1 to the header.")
    return None if wavelength is None else (wavelength, wcs_unit(cards))


def _spectrum(file: FitsFile, images: list[Image], choices: Choices) -> Raw | None:
    parts = _Parts(file, images, choices)
    if not parts.find("flux", _FLUX_NAMES, lambda image: not raw.is_axis(image.data)):
        return None
    cards = headers.merge([parts.roles["flux"].header, file.hdus[0].header])
    if (axis := _wavelengths(parts, cards)) is None:
        return None
    wavelength, unit = axis
    flux = parts.values("flux")
    mask = parts.values("mask") != 0 if parts.find("mask", raw.MASK_NAMES) else None
    named = _find_errors(parts)
    errors = named or _infer_errors(parts, flux)
    sigma = None if errors is None else scatter.standard_errors(parts.values(errors), errors, flux)

    spectrum = Raw("FITS image", raw.rows(wavelength, flux, sigma, mask), unit, cards=cards)
    spectrum.columns = {"wavelength": "WCS"} | {role: image.label for role, image in parts.roles.items()}
    spectrum.medium = medium_in_name(spectrum.columns["wavelength"])
    is_flux_known = "flux" in choices or parts.roles["flux"].key in (*_FLUX_NAMES, "primary")
    is_flux_guessed = not is_flux_known and len(images) > 1 + ("wavelength" in parts.roles)
    if is_flux_guessed or (errors and not named):
        roles = ", ".join(f"{role} = {label}" for role, label in spectrum.columns.items())
        finding = f"does not say what its images hold. By their contents, they are read as {roles}."
        spectrum.doubts.append(Doubt(finding, f"{raw.HOW_TO_NAME}."))
    return spectrum


def _as_igrins(spectrum: Raw) -> Raw:
    typical = np.nanmedian(spectrum.orders[0].wavelength)
    known = Raw.of_pipeline("IGRINS", spectrum.orders, spectrum.unit or (u.um if typical < 100 else u.nm), "vacuum")
    return replace(known, columns=spectrum.columns, cards=spectrum.cards, doubts=spectrum.doubts)


def read_hdus(file: FitsFile, choices: Choices | None = None) -> Raw | None:
    """The spectrum in the images, found by their names and contents; None if there is none."""
    choices = choices or {}
    if rows := _row_images(file):
        spectrum = _spectrum(file, rows, choices)
        # Rows without errors among them are more likely many spectra, which is for specutils to say.
        is_one = spectrum is not None and (choices or len(rows) == 2 or spectrum.orders[0].sigma is not None)
        return spectrum if is_one else None
    spectrum = _spectrum(file, [image for image in file.images if image.data.shape[-1] > 1], choices)
    if spectrum is None or spectrum.columns["wavelength"] == "WCS":
        return spectrum
    is_igrins = "IGRINS" in headers.text(spectrum.cards, "INSTRUME").upper()
    return _as_igrins(spectrum) if is_igrins or columns.key(spectrum.columns["flux"]) == _IGRINS_FLUX else spectrum
