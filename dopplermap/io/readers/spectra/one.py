"""One file of spectra in any layout, as orders in vacuum microns."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from ...._plugins import modules_of
from ....data.order import Order, air_to_vacuum, is_in_air, to_orders
from ....exceptions import DopplermapError, warn
from ... import files
from .. import columns, headers, text
from ..conventions import GIVEN, Fact, frame_of, medium_of
from . import layouts
from .layouts import table
from .raw import Raw


@dataclass
class SpectrumFile:
    """A file's orders, and what was understood of it."""

    orders: list[Order]
    raw: Raw
    medium: Fact
    frame: Fact
    epochs: list[tuple[float, float, list[Order]]]


def _with_specutils(path: Path, hint: str = "") -> Raw:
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
            f"no spectrum was recognised in it, by dopplermap or by specutils. Save it as a table with the "
            f"columns wavelength, flux and uncertainty. {hint}".strip()
        ) from error
    orders = [(o.wavelength, o.flux, o.sigma, ~o.good) for o in to_orders(spectra, "The spectrum")]
    if np.allclose(orders[0][0][:2], [1e-4, 2e-4]):  # specutils numbers the pixels of a bare image
        raise DopplermapError("it holds no wavelengths for its image. Give the pipeline's product that has them.")
    # An axis in air has been converted by now.
    return Raw("specutils", orders, u.um, columns={"wavelength": "vacuum"} if any(map(is_in_air, spectra)) else {})


def _read_raw(path: Path) -> Raw:
    container = files.container(path)
    known = sorted(modules_of(layouts.__name__), key=lambda layout: getattr(layout, "RANK", 0))
    if container == "text":
        if own := next((raw for each in known if hasattr(each, "read_text") and (raw := each.read_text(path))), None):
            return own
        contents = text.read_table(path)
        own = table.from_table(contents, "text table") or _with_specutils(path, columns.listing(contents))
        own.cards = {str(key).upper(): value for key, value in contents.meta.items() if np.isscalar(value)}
        return own
    if container == "asdf":
        from ...store.screen import screen

        screen(path)
        return _with_specutils(path)
    with files.open_fits(path) as hdus:
        found = next((raw for each in known if hasattr(each, "read_hdus") and (raw := each.read_hdus(hdus))), None)
        cards = headers.merge(hdu.header for hdu in hdus[:2])
    found = found or _with_specutils(path)
    found.cards = cards | found.cards
    return found


def guess_unit(typical: float) -> u.UnitBase:
    """The wavelength unit that puts ``typical`` between 0.3 and 30 microns, or nearest to it."""
    return u.m if typical < 1e-3 else u.um if typical < 100 else u.nm if typical < 3000 else u.AA


def to_vacuum(wavelength: np.ndarray, unit: u.UnitBase, air: bool) -> np.ndarray:
    """Vacuum wavelengths in microns; NaN where there is none."""
    valid = np.isfinite(wavelength) & (wavelength > 0)
    microns = np.full(wavelength.shape, np.nan)
    microns[valid] = unit.to(u.um, wavelength[valid], u.spectral())
    return air_to_vacuum(microns) if air else microns


def check_options(wavelength_unit: Any, medium: str | None) -> u.UnitBase | None:
    """The user's wavelength unit, once it and the medium are known to make sense."""
    if medium not in (None, "air", "vacuum"):
        raise DopplermapError(f"medium must be 'air' or 'vacuum', not {medium!r}.")
    unit = None if wavelength_unit is None else columns.parse_unit(wavelength_unit)
    if wavelength_unit is not None and (unit is None or not unit.is_equivalent(u.um, u.spectral())):
        raise DopplermapError(f"wavelength_unit must be a unit such as Angstrom, nm or um, not {wavelength_unit!r}.")
    return unit


def read_spectrum(path: Path, wavelength_unit: Any = None, medium: str | None = None) -> SpectrumFile:
    """Read ``path``. ``wavelength_unit`` applies where it states none; ``medium`` overrides what it states."""
    given = check_options(wavelength_unit, medium)
    with files.reading(path):
        raw = _read_raw(path)
        waves = np.concatenate([order[0] for order in raw.orders])
        waves = waves[np.isfinite(waves) & (waves > 0)]
        if waves.size < 2:
            raise DopplermapError("it holds no wavelengths.")
        if raw.unit is None:
            raw.unit = given or guess_unit(np.median(waves))
            if given is None:
                warn(f"Wavelengths without a unit are taken as {raw.unit}, by their size. See wavelength_unit.")
        fact = (
            Fact(medium, GIVEN)
            if medium
            else medium_of(raw.cards, raw.layout, raw.medium, raw.columns.get("wavelength", ""))
        )

        def cleaned(parts: list[Any], unit: u.UnitBase = raw.unit) -> list[Order]:
            made = (
                Order.clean(to_vacuum(np.asarray(w, float), unit, fact.value == "air"), *(*rest[:3], u.one, *rest[3:]))
                for w, *rest in parts
            )
            return sorted((order for order in made if order.wavelength.size > 1), key=lambda o: o.wavelength[0])

        orders = cleaned(raw.orders)
        distinct = sum(order.wavelength.size for order in orders)
        repeats = len({tuple(order.wavelength[[0, -1]]) for order in orders}) < len(orders)
        if distinct < 0.5 * waves.size or (repeats and not raw.medium):  # a pipeline's slices may share their grid
            raise DopplermapError(
                "its wavelengths repeat, so it holds several epochs or too few digits. Give one file an epoch."
            )
        epochs = [(middle, seconds, cleaned(parts)) for middle, seconds, parts in raw.epochs]
        return SpectrumFile(orders, raw, fact, frame_of(raw.cards, raw.layout, raw.frame), epochs)
