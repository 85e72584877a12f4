"""What a user may say about files of spectra, and the wavelengths' unit and medium."""

from dataclasses import dataclass, field

import astropy.units as u
import numpy as np

from ....data.order import air_to_vacuum
from ....exceptions import DopplermapError
from ..columns import parse_unit
from ..conventions import MEDIA
from .raw import Choices, check_choices


@dataclass(frozen=True)
class Options:
    """The ``unit`` applies where a file states none; the ``medium`` and the ``columns`` override what it states."""

    unit: u.UnitBase | None = None
    medium: str | None = None
    columns: Choices = field(default_factory=dict)

    @classmethod
    def checked(
        cls, wavelength_unit: str | u.UnitBase | None = None, medium: str | None = None, columns: Choices | None = None
    ) -> "Options":
        """From a user's arguments."""
        if medium not in (None, *MEDIA):
            raise DopplermapError(f"medium must be 'air' or 'vacuum', not {medium!r}.")
        unit = parse_unit(wavelength_unit)
        if wavelength_unit is not None and (unit is None or not unit.is_equivalent(u.um, u.spectral())):
            raise DopplermapError(
                f"wavelength_unit must be a unit such as Angstrom, nm or um, not {wavelength_unit!r}."
            )
        return cls(unit, medium, check_choices(columns))


def guess_unit(typical: float) -> u.UnitBase:
    """The wavelength unit that puts ``typical`` between 0.3 and 30 microns, or nearest to it."""
    for unit, below in ((u.m, 1e-3), (u.um, 100), (u.nm, 3000)):
        if typical < below:
            return unit
    return u.AA


def to_vacuum(wavelength: np.ndarray, unit: u.UnitBase, medium: str | None) -> np.ndarray:
    """Vacuum wavelengths in microns; NaN where there is none."""
    wavelength = np.asarray(wavelength, float)
    valid = np.isfinite(wavelength) & (wavelength > 0)
    microns = np.full(wavelength.shape, np.nan)
    microns[valid] = unit.to(u.um, wavelength[valid], u.spectral())
    return air_to_vacuum(microns) if medium == "air" else microns
