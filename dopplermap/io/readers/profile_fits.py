"""Line profiles in FITS: the cross-correlation functions of HARPS and ESPRESSO, and SPIRou's LSD."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...data.noise import point_scatter
from .. import files
from . import headers
from .spectra.raw import image


class Columns(NamedTuple):
    """One file's numbers, in km/s, and the names of the columns they came from.

    The rows of ``polarised`` are Stokes V, its error and the null.
    """

    velocity: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None
    names: dict[str, str]
    polarised: np.ndarray | None = None


def _correlation(velocity: np.ndarray, counts: np.ndarray, errors: Any) -> Columns:
    """The last row, which is the sum of the orders, over its continuum."""
    total, wings = np.atleast_2d(counts)[-1], max(velocity.size // 10, 2)
    level = np.median(np.append(total[:wings], total[-wings:]))
    if errors is None:
        # Steps finer than a pixel are not independent, so the scatter is taken between distant ones.
        lag = max(round(0.82 / abs(velocity[1] - velocity[0])), 1)
        errors = np.full(total.size, max(point_scatter(total[::lag]), 1e-6 * level) * np.sqrt(lag))
    return Columns(velocity, total / level, np.atleast_2d(errors)[-1] / level, {"values": "the sum of the orders"})


def read_fits_profile(path: Path) -> tuple[Columns, headers.Cards] | None:
    """A file's profile and its header; None if it is not of a known kind."""
    with files.open_fits(path) as hdus:
        cards = headers.of(hdus[:2])
        if (velocity := image(hdus, "VELOCITY")) is not None and (values := image(hdus, "STOKESI")) is not None:
            parts = [image(hdus, name) for name in ("STOKESVQU", "STOKESVQU_ERR", "NULL")]
            polarised = np.array(parts) if all(p is not None for p in parts) and headers.is_stokes_v(cards) else None
            return Columns(velocity, values, image(hdus, "STOKESI_ERR"), {"values": "STOKESI"}, polarised), cards
        start, step = (headers.number(cards, f"ESO RV {name}", f"TNG RV {name}") for name in ("START", "STEP"))
        if start is not None and step and (counts := image(hdus, "SCIDATA")) is not None:
            return _correlation(start + step * np.arange(counts.shape[-1]), counts, image(hdus, "ERRDATA")), cards
        if str(cards.get("CTYPE1", "")).strip().lower() == "km/s" and hdus[0].data is not None:
            pixel = np.arange(1, hdus[0].data.shape[-1] + 1) - cards.get("CRPIX1", 1)
            return _correlation(cards["CRVAL1"] + cards["CDELT1"] * pixel, np.array(hdus[0].data, float), None), cards
    return None
