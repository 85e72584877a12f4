"""Absorption profiles of a star, with local lines that no fit of ours assumes."""

from typing import NamedTuple

import astropy.units as u
import numpy as np
from scipy.special import erfc, voigt_profile

from .. import simulate
from .._units import KMS
from ..data.profiles import LineProfiles
from ..engines.velocity_bins import FWHM
from ..models.target import RotatingTarget

LINE_KINDS = ("voigt", "macroturbulence", "bisector", "blend")
_FINE_STEP = 0.5  # km/s
_OFFSETS = _FINE_STEP * np.arange(-160, 161)
_BLUR = 2 * _FINE_STEP  # sigma, in km/s, of the broadening function itself, which keeps its edges sampled
_EQUIVALENT_WIDTH = 2.5  # km/s, as for a cool star's LSD profile

# The parts of a local line, as shares of its width unless a unit is given.
_GAUSSIAN_SHARE = 0.8
_DAMPINGS = 0.05, 0.25  # the range of the Lorentzian half width
_CORE_SHARE = 0.5  # the Gaussian's, under macroturbulence
_MACROTURBULENCE = 0.9
_SINKING_SHIFT = 0.3  # of the weaker, redder line from sinking gas, which bends the bisector
_SINKING_STRENGTH = 0.25  # of that line, over the main one's
_BLEND_STRENGTHS = 0.02, 0.06  # likewise
_BLEND_DISTANCES = 12, 45  # km/s


class Spectrograph(NamedTuple):
    """Its ``fwhm`` and the ``step`` of its profiles in km/s, and their ``noise`` over the continuum."""

    fwhm: float = 4.6
    step: float = 1.8
    noise: float = 3e-4


def _macroturbulent_line(width: float) -> np.ndarray:
    """A narrow core under radial-tangential macroturbulence (Gray 2005, ch. 17)."""
    ratio = np.abs(_OFFSETS) / (_MACROTURBULENCE * width)
    kernel = np.exp(-(ratio**2)) - np.sqrt(np.pi) * ratio * erfc(ratio)
    core = voigt_profile(_OFFSETS, _CORE_SHARE * (width / FWHM), _DAMPINGS[0] * width)
    return np.convolve(core, kernel, "same")


def local_line(kind: str, width: float, rng: np.random.Generator) -> np.ndarray:
    """A line of about this FWHM, in km/s, at `_OFFSETS`. It adds up to 1."""
    sigma = width / FWHM
    line = voigt_profile(_OFFSETS, _GAUSSIAN_SHARE * sigma, rng.uniform(*_DAMPINGS) * width)
    if kind == "macroturbulence":
        line = _macroturbulent_line(width)
    elif kind == "bisector":
        line = line + _SINKING_STRENGTH * voigt_profile(_OFFSETS - _SINKING_SHIFT * width, sigma, 0.0)
    elif kind == "blend":
        strength = rng.uniform(*_BLEND_STRENGTHS)
        shift = rng.choice([-1, 1]) * rng.uniform(*_BLEND_DISTANCES)
        line = line + strength * voigt_profile(_OFFSETS - shift, sigma, 0.0)
    return line / line.sum()


def line_centre(line: np.ndarray) -> float:
    """The centroid of the deeper half of a `local_line`, in km/s. No profile tells this shift from the star's."""
    return float(np.average(_OFFSETS, weights=np.maximum(line - 0.5 * line.max(), 0)))


def velocity_grid(truth: RotatingTarget, spectrograph: Spectrograph, motion: float = 0.0) -> np.ndarray:
    """In km/s, with room for the star's line and for a ``motion`` of so many km/s either way."""
    steps = (1.3 * truth.vsini.value + 35 + motion) / spectrograph.step
    return truth.rv.value + spectrograph.step * np.arange(-int(steps), steps)


def line_depths(
    truth: RotatingTarget, times: u.Quantity, line: np.ndarray, spectrograph: Spectrograph, velocity: np.ndarray
) -> np.ndarray:
    """Epochs x velocities: the star's broadening function, convolved with a `local_line` and the instrument's."""
    truth = truth.copy()
    truth.broadening = _BLUR * FWHM * KMS
    count = int((velocity[-1] - truth.rv.value) / _FINE_STEP) + _OFFSETS.size // 2
    fine = truth.rv.value + _FINE_STEP * np.arange(-count, count + 1)
    kernels = simulate.profiles(truth, times, fine * KMS, snr=1e12, seed=0).values.value
    instrument = np.exp(-0.5 * _OFFSETS**2 / ((spectrograph.fwhm / FWHM) ** 2 - _BLUR**2))
    blur = _EQUIVALENT_WIDTH * np.convolve(line, instrument / instrument.sum(), "same")
    return np.array([np.interp(velocity, fine, np.convolve(kernel, blur, "same")) for kernel in kernels])


def with_noise(
    times: u.Quantity, velocity: np.ndarray, depths: np.ndarray, spectrograph: Spectrograph, rng: np.random.Generator
) -> LineProfiles:
    """The profiles that a spectrograph records of some `line_depths`."""
    values = rng.normal(1 - depths, spectrograph.noise)
    return LineProfiles(times, velocity * KMS, values, spectrograph.noise, kind="absorption")


def absorption_profiles(
    truth: RotatingTarget, times: u.Quantity, line: np.ndarray, spectrograph: Spectrograph, rng: np.random.Generator
) -> LineProfiles:
    """The noisy profiles of a lone star."""
    velocity = velocity_grid(truth, spectrograph)
    return with_noise(times, velocity, line_depths(truth, times, line, spectrograph, velocity), spectrograph, rng)
