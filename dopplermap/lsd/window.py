"""Where the line is, and the velocity grid that holds it."""

import numpy as np

from ..data.contaminant import Contaminant
from ..data.normal import CONTINUUM, best_penalty, roughness
from ..data.order import match_orders
from ..data.series import SpectralSeries
from ..exceptions import DopplermapError
from .design import Design, Window, position
from .segments import Spectra

_AUTOMATIC_BINS = 201  # at most
_FEWEST_SEARCH_BINS = 11
_SEARCH = 400.0  # km/s either side: nearly every star of the Galaxy, and air against vacuum
_SEARCH_SMOOTHING = 30.0  # times the best regularisation, so that a spot does not split the line
_FLANK = 0.25  # of the peak: where the line is taken to end
_CLEAR = 5.0  # sigma
_RIVAL = 0.75  # of the peak; the template's errors alone can reverse a closer race
_MARGIN = 0.2  # of the line's width, on either side
_REACH = 1.3  # times vsini, which allows for shear and for an error of vsini
_WING_PIXELS = 6  # two resolution elements


class LineNotFoundError(DopplermapError):
    """The search for the line found nothing clear."""


def _order_positions(series: SpectralSeries) -> list[np.ndarray]:
    return [position(next(iter(track.values())).wavelength) for track in match_orders(series.orders)]


def pixel_width(series: SpectralSeries) -> float:
    """The usual width of a pixel, in km/s."""
    return float(np.median(np.concatenate([np.diff(x) for x in _order_positions(series)])))


def grid_over(window: Window, pixel: float) -> np.ndarray:
    """Bins about a pixel wide."""
    low, high = window
    if not high - low > 4 * pixel:
        raise DopplermapError(
            f"Pixels of {pixel:.3g} km/s do not resolve a line {high - low:.3g} km/s wide. "
            "Cut light curves from low-resolution spectra instead: SpectralSeries.light_curve."
        )
    return np.linspace(low, high, min(round((high - low) / pixel) + 1, _AUTOMATIC_BINS))


def expected_window(rv: float, vsini: float, pixel: float) -> Window:
    """The velocities that hold the line of a body with this rv and vsini."""
    reach = _REACH * vsini + _WING_PIXELS * pixel
    return rv - reach, rv + reach


def find_line(series: SpectralSeries, design: Design, contaminant: Contaminant | None, near: Window | None) -> Window:
    """A window round the line, from a coarse deconvolution of all epochs together.

    The line's peak is looked for within ``near``, if that is given.
    """
    pixel = pixel_width(series)
    reach = min(_SEARCH, 0.25 * float(np.median([np.ptp(x) for x in _order_positions(series)])))
    # A search that is moved only when it must be gives one answer for all the windows that hold the line.
    centre = 0.0 if near is None or abs(np.mean(near)) < reach / 2 else float(np.mean(near))
    velocity = centre + np.linspace(-reach, reach, int(np.clip(reach / pixel, _FEWEST_SEARCH_BINS, _AUTOMATIC_BINS)))
    spectra = Spectra(series, design, velocity, contaminant)
    spectra.check_coverage(velocity.size)
    if design.kind == "kernel":
        spectra.distrust_dark_pixels()
    equations = spectra.equations(velocity)
    matrix, data = (array.sum(axis=0) for array in equations.project(CONTINUUM))
    data = data.sum(axis=1)
    inverse = np.linalg.inv(matrix + _SEARCH_SMOOTHING * best_penalty(matrix, data) * roughness(velocity.size))
    profile = np.sign(equations.gain) * inverse @ data

    allowed = np.ones(velocity.size, bool) if near is None else (velocity >= near[0]) & (velocity <= near[1])
    peak = int(np.argmax(np.where(allowed, profile, -np.inf)))
    faint = np.flatnonzero(profile < _FLANK * profile[peak])
    noise = np.sqrt(abs((inverse @ matrix @ inverse)[peak, peak]))
    is_clear = profile[peak] > max(_CLEAR * noise, _FLANK * profile.max())
    if not (is_clear and faint.size and faint[0] < peak < faint[-1]):
        where = f"within {reach:.0f} km/s of the template" if near is None else "at {:.0f} to {:.0f} km/s".format(*near)
        raise LineNotFoundError(
            f"No line profile stands out {where}. Check the template's wavelengths (air or vacuum), or give the "
            "velocity grid (--window, or --rv and --vsini)."
        )
    low = velocity[faint[faint < peak][-1]]
    high = velocity[faint[faint > peak][0]]
    rivals = np.where(allowed & (np.abs(velocity - velocity[peak]) > high - low), profile, -np.inf)
    if rivals.max() > _RIVAL * profile[peak]:
        raise LineNotFoundError(
            f"The line may be at {velocity[peak]:.0f} km/s or at {velocity[rivals.argmax()]:.0f} km/s, as happens with "
            "evenly spaced lines, telluric lines or a binary. Give --rv and --vsini, or the velocity grid (--window)."
        )
    margin = _MARGIN * (high - low) + 2 * pixel
    return float(low - margin), float(high + margin)
