"""One file of spectra in any layout, as orders in vacuum microns."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import astropy.units as u
import numpy as np

from ...._plugins import modules_of
from ....data.order import Order, is_in_air, to_orders
from ....exceptions import DopplermapError, warn
from ... import files
from .. import columns, headers, text
from ..conventions import GIVEN, Fact, frame_of, medium_of
from ..fits_file import FitsFile
from . import layouts
from .layouts import image, table
from .options import Options, guess_unit, to_vacuum
from .raw import HOW_TO_NAME, NONE, Choices, Raw, RawOrder, from_variance

_OBSERVABLE = (0.01, 1e4)  # microns; wavelengths beyond have the wrong unit, or are logarithms
_SHARP = 7e-4  # a pixel's width over its wavelength; beyond 200 km/s, neither the medium nor the frame matters


@dataclass(frozen=True)
class SpectrumFile:
    """A file's orders, and what was understood of it."""

    raw: Raw
    unit: u.UnitBase
    medium: Fact
    frame: Fact

    def converted(self, parts: list[RawOrder]) -> list[Order]:
        """Some of the file's orders in vacuum microns, from blue to red."""
        orders = []
        for part in parts:
            microns = to_vacuum(part.wavelength, self.unit, self.medium.value)
            order = Order.clean(microns, part.flux, part.sigma, part.mask, polarised=part.polarised)
            if order.wavelength.size > 1:
                orders.append(order)
        return sorted(orders, key=lambda order: order.wavelength[0])

    @cached_property
    def orders(self) -> list[Order]:
        """The orders; those of the first integration if there are many."""
        return self.converted(self.raw.orders)

    @property
    def is_sharp(self) -> bool:
        """Whether the pixels are narrow enough to resolve lines."""
        microns = self.orders[0].wavelength
        return bool(np.median(np.diff(microns) / microns[1:]) < _SHARP)


def _with_specutils(path: Path, contents: str) -> Raw:
    import specutils

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:  # IRAF's echelle format reads properly only as a collection
                spectra = [specutils.SpectrumCollection.read(str(path))]
            except Exception:
                spectra = list(specutils.SpectrumList.read(str(path)))
    except Exception as error:
        raise DopplermapError(
            f"no spectrum was recognised in it, by dopplermap or by specutils. {contents} Does it hold a wavelength "
            f"and a flux? {HOW_TO_NAME}."
        ) from error
    orders = [RawOrder(o.wavelength, o.flux, o.sigma, ~o.good) for o in to_orders(spectra, "The spectrum")]
    if np.allclose(orders[0].wavelength[:2], [1e-4, 2e-4]):  # specutils numbers the pixels of a bare image
        raise DopplermapError(
            f"it holds no wavelengths for its image. {contents} Give the pipeline's product that has them."
        )
    was_converted = any(map(is_in_air, spectra))
    return Raw("specutils", orders, u.um, Fact("vacuum", "the keyword CTYPE1, converted") if was_converted else None)


def _by_any_layout(function: str, source: Path | FitsFile, only_pipelines: bool = False) -> Raw | None:
    """The result of the first layout whose ``function`` knows this file."""
    for layout in sorted(modules_of(layouts.__name__), key=lambda module: getattr(module, "RANK", 0)):
        if only_pipelines and hasattr(layout, "RANK"):
            break
        if hasattr(layout, function) and (raw := getattr(layout, function)(source)):
            return raw
    return None


def _read_text(path: Path, choices: Choices) -> Raw:
    if not choices and (raw := _by_any_layout("read_text", path)):
        return raw
    contents = text.read_table(path)
    raw = table.from_table(contents, "text table", choices) or _with_specutils(path, columns.listing(contents))
    raw.cards = headers.from_meta(contents.meta)
    return raw


def _add_image(raw: Raw, file: FitsFile, role: str, choice: columns.Choice) -> None:
    """Give a pipeline's orders the errors or the mask in the image that the user named."""
    shape = (len(raw.orders), raw.orders[0].flux.size)
    named = [each for each in file.images if each.is_called(choice) and each.data.size == math.prod(shape)]
    if not named:
        raise DopplermapError(f"there is no image {choice!r} of the flux's size for the {role}. {file.listing()}")
    values = file.read(named[0])
    if role == "mask":
        rows = values.reshape(shape) != 0
        raw.orders = [order._replace(mask=row) for order, row in zip(raw.orders, rows, strict=True)]
    else:
        rows = ((from_variance(values) if role == "variance" else values) / raw.blaze).reshape(shape)
        raw.orders = [order._replace(sigma=row) for order, row in zip(raw.orders, rows, strict=True)]
    raw.columns[role] = named[0].label


def _as_named(file: FitsFile, choices: Choices) -> Raw:
    """The spectrum in the parts that the user named. Naming only errors or flags keeps a pipeline's conventions."""
    names_spectrum = "wavelength" in choices or "flux" in choices
    if not names_spectrum and (raw := _by_any_layout("read_hdus", file, only_pipelines=True)):
        for role, choice in choices.items():
            _add_image(raw, file, role, choice)
        return raw
    if raw := table.read_hdus(file, choices) or image.read_hdus(file, choices):
        return raw
    raise DopplermapError(f"no spectrum was found with the names given. {file.listing()}")


def _read_fits(path: Path, choices: Choices) -> Raw:
    with files.open_fits(path) as hdus:
        file = FitsFile(hdus)
        if choices:
            raw = _as_named(file, choices)
        else:
            raw = _by_any_layout("read_hdus", file) or _with_specutils(path, file.listing())
        raw.cards = file.cards | raw.cards
        has_errors = raw.orders[0].sigma is not None
        flux = None if has_errors else np.concatenate([order.flux for order in raw.orders])
        raw.unused_errors += file.unused_errors(flux)
        raw.unused_flags += file.unused_flags()
        return raw


def _read_raw(path: Path, choices: Choices) -> Raw:
    container = files.container(path)
    if container == "asdf":
        from ...store.screen import screen

        screen(path)
        return _with_specutils(path, "It is an ASDF file.")
    named = {role: name for role, name in choices.items() if name != NONE}
    raw = _read_text(path, named) if container == "text" else _read_fits(path, named)
    for role in choices.keys() - named.keys():
        _leave_out(raw, role)
    return raw


def _leave_out(raw: Raw, role: str) -> None:
    """Forget the file's flags or errors."""
    if role in ("wavelength", "flux"):
        raise DopplermapError(f"a spectrum needs its {role}, so that cannot be {NONE!r}.")
    for orders in (raw.orders, *(integration.orders for integration in raw.integrations)):
        orders[:] = [order._replace(mask=None) if role == "mask" else order._replace(sigma=None) for order in orders]
    if role == "mask":
        raw.columns.pop("mask", None)
        raw.unused_flags.clear()
    else:
        raw.columns = {kept: name for kept, name in raw.columns.items() if "variance" not in kept}
        raw.columns.pop("uncertainty", None)
        raw.unused_errors.clear()


def _unit(raw: Raw, given: u.UnitBase | None, typical: float) -> u.UnitBase:
    unit = raw.unit or given
    if unit is None:
        unit = guess_unit(typical)
        warn(f"Wavelengths without a unit are taken as {unit}, by their size. See wavelength_unit.")
    if not _OBSERVABLE[0] < unit.to(u.um, typical, u.spectral()) < _OBSERVABLE[1]:
        raise DopplermapError(f"its wavelengths are near {typical:.4g} {unit}, which cannot be. Check their unit.")
    return unit


def _check_one_epoch(spectrum: SpectrumFile, pixels: int) -> None:
    orders = spectrum.orders
    distinct = sum(order.wavelength.size for order in orders)
    share_a_grid = len({tuple(order.wavelength[[0, -1]]) for order in orders}) < len(orders)
    is_pipeline = spectrum.raw.frame is not None or spectrum.raw.layout.startswith("IRAF")  # its slices may share one
    if distinct < 0.5 * pixels or (share_a_grid and not is_pipeline):
        raise DopplermapError(
            "its wavelengths repeat, so it holds several epochs or too few digits. Give one file an epoch."
        )


def read_spectrum(path: Path, options: Options) -> SpectrumFile:
    """Read ``path``, as it says it is. `checks` holds that against its data."""
    with files.reading(path):
        raw = _read_raw(path, options.columns)
        wavelengths = np.concatenate([order.wavelength for order in raw.orders])
        wavelengths = wavelengths[np.isfinite(wavelengths) & (wavelengths > 0)]
        if wavelengths.size < 2:
            raise DopplermapError("it holds no wavelengths.")
        unit = _unit(raw, options.unit, float(np.median(wavelengths)))
        medium = Fact(options.medium, GIVEN) if options.medium else medium_of(raw.cards, raw.medium)
        spectrum = SpectrumFile(raw, unit, medium, frame_of(raw.cards, raw.frame))
        _check_one_epoch(spectrum, wavelengths.size)
        return spectrum
