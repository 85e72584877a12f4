"""A spectrum as a file holds it, before its units are settled."""

from dataclasses import dataclass, field
from typing import Any

import astropy.units as u
import numpy as np

_GAP = 100  # pixels
WAVELENGTH_NAMES = (
    *("wavelength", "wave", "wavelengths", "wl", "wvl", "wav", "lambda", "lam", "spectralaxis", "w", "\u03bb"),
    *("wavevac", "wavelengthvac", "vacuumwavelength", "wavelengthvacuum", "wavenumber", "frequency"),
    *("waveair", "wavelengthair", "airwavelength", "lambdaair", "awav"),
)
FLUX_NAMES = (
    "flux",
    "fluxreduced",
    "fluxel",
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
    """A file's spectral orders, each as (wavelength, flux, sigma or None, mask or None).

    A fifth entry is Stokes V, the null and their error. ``medium`` and ``frame`` are what the layout implies. A file
    of many integrations has ``epochs`` in place of orders: for each its MJD, its length in seconds, and its orders.
    """

    layout: str
    orders: list[Any]
    unit: u.UnitBase | None = None  # of the wavelengths
    medium: str | None = None
    columns: dict[str, str] = field(default_factory=dict)  # what was read as what
    cards: dict[str, Any] = field(default_factory=dict)
    frame: str | None = None
    epochs: list[tuple[float, float, list[Any]]] = field(default_factory=list)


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


def image(hdus: Any, *names: str) -> Any:
    """The first of these image extensions that the file has, in any letter case; None if it has none."""
    found = {hdu.name.upper(): hdu for hdu in reversed(hdus) if hdu.is_image and hdu.data is not None}
    return next((np.array(found[name.upper()].data, float) for name in names if name.upper() in found), None)


def pieces(wavelength: np.ndarray) -> list[np.ndarray]:
    """The rows of each order in a table that does not label them: a step back or a wide gap starts one."""
    valid = np.flatnonzero(np.isfinite(wavelength) & (wavelength > 0))
    steps = np.diff(np.log(wavelength[valid]))
    if not steps.size:
        return [valid]
    usual = np.median(steps)
    local = np.maximum(np.abs(np.append(steps[:1], steps[:-1])), abs(usual))
    cuts = np.flatnonzero((steps * usual < 0) | (np.abs(steps) > _GAP * local)) + 1
    return np.split(valid, cuts) if cuts.size < valid.size / 20 else [valid]  # else it is merely unsorted
