"""A spectrum as a file holds it, before its units are settled."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import astropy.units as u
import numpy as np

from ....exceptions import DopplermapError
from ..columns import Choice
from ..conventions import Fact, convention
from ..doubts import Doubt
from ..headers import Cards

WAVELENGTH_NAMES = (
    *("wavelength", "wave", "wavelengths", "wl", "wvl", "wav", "lambda", "lam", "spectralaxis", "w", "\u03bb"),
    *("wavevac", "wavelengthvac", "vacuumwavelength", "wavelengthvacuum", "wavenumber", "frequency"),
    *("waveair", "wavelengthair", "airwavelength", "lambdaair", "awav"),
)
FLUX_NAMES = (
    *("flux", "fluxreduced", "fluxel", "normflux", "fluxnorm", "normalizedflux", "spec", "spectrum"),
    *("intensity", "sci", "flam", "flambda", "f", "counts", "i", "s"),
)
VARIANCE_NAMES = ("variance", "var", "fluxvar", "fluxvariance")
INVERSE_VARIANCE_NAMES = ("ivar", "invvar", "fluxivar")
MASK_NAMES = ("mask", "bad", "badpix", "bpm", "dq", "qual", "quality", "flag", "flags", "flagmask")
ROLES = ("wavelength", "flux", "uncertainty", "variance", "mask")
NONE = "none"  # in place of a name: the file's errors or flags are not to be used
HOW_TO_NAME = "Name them with columns= (--spectrum-columns, --template-columns)"

_GAP = 100  # pixels
_SHORTEST_ORDER = 20  # pixels, on average; with more breaks than that, a table is merely unsorted

Choices: TypeAlias = dict[str, Choice]  # for some of the ROLES, the column, extension or row that the user named


class RawOrder(NamedTuple):
    """One spectral order. ``mask`` is true for bad pixels. ``polarised`` is as for `Order`."""

    wavelength: np.ndarray
    flux: np.ndarray
    sigma: np.ndarray | None = None
    mask: np.ndarray | None = None
    polarised: np.ndarray | None = None

    def part(self, pixels: np.ndarray) -> "RawOrder":
        """Some of the pixels."""
        return RawOrder._make(None if array is None else array[..., pixels] for array in self)


class Integration(NamedTuple):
    """One of the many spectra in a file of a time series."""

    mjd: float
    seconds: float
    orders: list[RawOrder]


@dataclass
class Raw:
    """A file's spectral orders. ``medium`` and ``frame`` are what the layout implies, if anything."""

    layout: str
    orders: list[RawOrder]
    unit: u.UnitBase | None = None  # of the wavelengths
    medium: Fact | None = None
    frame: Fact | None = None
    columns: dict[str, str] = field(default_factory=dict)  # what was read as what
    cards: Cards = field(default_factory=dict)
    integrations: list[Integration] = field(default_factory=list)
    unused_errors: list[str] = field(default_factory=list)  # columns and extensions that look like errors
    unused_flags: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    blaze: np.ndarray | float = 1.0  # that the flux has been divided by

    @classmethod
    def of_pipeline(
        cls, name: str, orders: list[RawOrder], unit: u.UnitBase, medium: str, frame: str | None = "observer"
    ) -> "Raw":
        """The product of a pipeline that always writes this ``medium`` and ``frame``."""
        return cls(name, orders, unit, convention(medium, name), convention(frame, name) if frame else None)


def check_choices(choices: Choices | None) -> Choices:
    """The user's names for the roles, once the roles are known."""
    choices = dict(choices or {})
    if unknown := [role for role in choices if role not in ROLES]:
        raise DopplermapError(f"{unknown[0]!r} is no role of a spectrum's column. They are {', '.join(ROLES)}.")
    if "uncertainty" in choices and "variance" in choices:
        raise DopplermapError("Name the uncertainty or the variance, not both.")
    return {role: name for role, name in choices.items() if name is not None}


def rows(
    wavelength: np.ndarray, flux: np.ndarray, sigma: np.ndarray | None = None, mask: np.ndarray | None = None
) -> list[RawOrder]:
    """One order for each row of arrays that broadcast to ``flux``."""
    pixels = flux.shape[-1]
    tables = [
        None if array is None else np.broadcast_to(array, flux.shape).reshape(-1, pixels)
        for array in (wavelength, flux, sigma, mask, None)
    ]
    return [RawOrder._make(None if t is None else t[row] for t in tables) for row in range(flux.size // pixels)]


def from_variance(variance: np.ndarray) -> np.ndarray:
    """Standard errors; NaN where the variance is not positive."""
    return np.sqrt(np.where(variance > 0, variance, np.nan))


def from_inverse_variance(weight: np.ndarray) -> np.ndarray:
    """Standard errors; NaN where the weight is not positive."""
    return 1 / from_variance(weight)


def is_axis(values: np.ndarray) -> bool:
    """Whether each row could be wavelengths: positive, and always rising or always falling. NaNs are skipped."""
    for row in values.reshape(-1, values.shape[-1]):
        steps = np.diff(row[np.isfinite(row)])
        if not steps.size or np.any(row <= 0) or not (np.all(steps > 0) or np.all(steps < 0)):
            return False
    return True


def pieces(wavelength: np.ndarray) -> list[np.ndarray]:
    """The rows of each order in a table that does not label them: a step back or a wide gap starts one."""
    valid = np.flatnonzero(np.isfinite(wavelength) & (wavelength > 0))
    steps = np.diff(np.log(wavelength[valid]))
    if not steps.size:
        return [valid]
    usual = np.median(steps)
    local = np.maximum(np.abs(np.append(steps[:1], steps[:-1])), abs(usual))
    cuts = np.flatnonzero((steps * usual < 0) | (np.abs(steps) > _GAP * local)) + 1
    return np.split(valid, cuts) if cuts.size < valid.size / _SHORTEST_ORDER else [valid]
