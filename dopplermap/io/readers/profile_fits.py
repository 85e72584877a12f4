"""Line profiles in FITS: the cross-correlation functions of HARPS and ESPRESSO, and SPIRou's LSD."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...data.noise import point_scatter
from .. import files
from . import headers
from .fits_file import FitsFile

_HARPS_PIXEL = 0.82  # km/s; steps finer than this are not independent
_LEAST_NOISE = 1e-6  # of the continuum, so that a profile without noise still has errors


class Profile(NamedTuple):
    """One file's numbers, in km/s, and the names of the columns they came from.

    The rows of ``polarised`` are Stokes V, its error, the null and its error; NaN where they are unknown.
    """

    velocity: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None
    names: dict[str, str]
    polarised: np.ndarray | None = None


def polarised_rows(parts: list[np.ndarray | None]) -> np.ndarray | None:
    """`Profile.polarised` from up to four rows; None unless the first two are there."""
    if len(parts) < 2 or parts[0] is None or parts[1] is None:
        return None
    rows = np.full((4, parts[0].size), np.nan)
    for row, part in zip(rows, parts, strict=False):
        row[:] = np.nan if part is None else part
    return rows


def _correlation(velocity: np.ndarray, counts: np.ndarray, errors: np.ndarray | None) -> Profile:
    """The last row, which is the sum of the orders, over its continuum."""
    total = np.atleast_2d(counts)[-1]
    wings = max(velocity.size // 10, 2)
    level = np.median(np.append(total[:wings], total[-wings:]))
    if errors is None:
        lag = max(round(_HARPS_PIXEL / abs(velocity[1] - velocity[0])), 1)
        errors = np.full(total.size, max(point_scatter(total[::lag]), _LEAST_NOISE * level) * np.sqrt(lag))
    return Profile(velocity, total / level, np.atleast_2d(errors)[-1] / level, {"values": "the sum of the orders"})


def _spirou(file: FitsFile) -> Profile | None:
    velocity, values, errors = (file.image(name) for name in ("VELOCITY", "STOKESI", "STOKESI_ERR"))
    if velocity is None or values is None:
        return None
    parts = [file.image(name) for name in ("STOKESVQU", "STOKESVQU_ERR", "NULL", "NULL_ERR")]
    polarised = polarised_rows(parts) if headers.is_stokes_v(file.cards) else None
    return Profile(velocity, values, errors, {"values": "STOKESI"}, polarised)


def _espresso(file: FitsFile) -> Profile | None:
    start, step = (headers.number(file.cards, f"ESO RV {name}", f"TNG RV {name}") for name in ("START", "STEP"))
    if start is None or not step or (counts := file.image("SCIDATA")) is None:
        return None
    return _correlation(start + step * np.arange(counts.shape[-1]), counts, file.image("ERRDATA"))


def _harps(file: FitsFile) -> Profile | None:
    if headers.text(file.cards, "CTYPE1").lower() != "km/s" or file.primary is None:
        return None
    counts = file.read(file.primary)
    pixel = np.arange(1, counts.shape[-1] + 1) - float(file.cards.get("CRPIX1", 1))
    return _correlation(float(file.cards["CRVAL1"]) + float(file.cards["CDELT1"]) * pixel, counts, None)


def read_fits_profile(path: Path) -> tuple[Profile, headers.Cards] | None:
    """A file's profile and its header; None if it is not of a known kind."""
    with files.open_fits(path) as hdus:
        file = FitsFile(hdus)
        profile = _spirou(file) or _espresso(file) or _harps(file)
        return None if profile is None else (profile, file.cards)
