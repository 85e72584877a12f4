"""A spectrum as a file holds it, before its units are settled."""

from dataclasses import dataclass, field
from typing import Any

import astropy.units as u
import numpy as np

WAVELENGTH_NAMES = (
    *("wavelength", "wave", "wavelengths", "wl", "wvl", "wav", "lambda", "lam", "spectralaxis", "w", "\u03bb"),
    *("wavevac", "wavelengthvac", "vacuumwavelength", "wavelengthvacuum", "wavenumber", "frequency"),
    *("waveair", "wavelengthair", "airwavelength", "lambdaair", "awav"),
)
FLUX_NAMES = (
    "flux",
    "normflux",
    "fluxnorm",
    "normalizedflux",
    "spec",
    "spectrum",
    "intensity",
    "sci",
    "flam",
    "flambda",
    "f",
    "counts",
    "i",
)
VARIANCE_NAMES = ("variance", "var", "fluxvar", "fluxvariance")
MASK_NAMES = ("mask", "bad", "badpix", "bpm", "dq", "qual", "quality", "flag", "flags")


@dataclass
class Raw:
    """A file's spectral orders, each as (wavelength, flux, sigma or None, mask or None)."""

    layout: str
    orders: list[tuple[Any, Any, Any, Any]]
    unit: u.UnitBase | None = None  # of the wavelengths
    air: bool = False
    columns: dict[str, str] = field(default_factory=dict)  # what was read as what
    cards: dict[str, Any] = field(default_factory=dict)


def rows(wavelength: np.ndarray, flux: np.ndarray, sigma: Any, mask: Any) -> list[tuple[Any, Any, Any, Any]]:
    """One order for each row of arrays that broadcast to ``flux``."""

    def split(array: Any) -> Any:
        if array is None:
            return [None] * (flux.size // flux.shape[-1])
        return np.broadcast_to(array, flux.shape).reshape(-1, flux.shape[-1])

    return list(zip(*map(split, (wavelength, flux, sigma, mask)), strict=True))


def from_variance(values: np.ndarray, power: float) -> np.ndarray:
    """Standard errors from a variance (``power`` 0.5) or its inverse (-0.5); NaN where that is not positive."""
    return np.where(values > 0, values, np.nan) ** power
