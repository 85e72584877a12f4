"""The channels' light curves, reduced to the few temporal modes that a rotating surface can make."""

import math
from enum import IntEnum

import astropy.units as u
import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import fdtrc

from .._units import days_since
from ..exceptions import DopplermapError
from ..geometry.sphere import squared_exponential
from ..models.target import RotatingTarget
from .channels import Channels
from .rings import RingResponse

_LENGTH_SCALE = math.radians(25)  # of the prior on a pattern; a light curve hardly sees finer detail
_DEGREES = 9  # past which that prior has next to no power
_MOST_MODES = 10  # five harmonics of the rotation
_FAINTEST_MODE = 1e-4  # of the strongest
_NO_CHANGE = 1e-8  # a mode's strength that is only rounding
_MODE_SHARE = 0.6  # of a channel's values; the rest measure its noise
_SETTLING_TIMES = 0.05, 0.25  # of the series' length: a quick and a slow one, whose sum imitates those between
_SCALE_FREEDOM = 60  # neighbouring channels share a noise scale until it has this many residuals, for an error of 9%
_FEWEST_TO_SHARE = 9  # channels; the mean of fewer holds too much of each one's own noise to be taken out
_BINS_PER_TERM = 4  # in time, for the common noise: slow enough to resemble the modes
_SPARE_VALUES = 10  # beyond twice a ramp's terms, for it to be tried
_RAMP_CHANCE = 1e-4  # the p-value at which the data need a fuller ramp


class Ramp(IntEnum):
    """What each channel's response may do by itself. The value is the number of terms, with the level."""

    NONE = 1
    SLOPE = 2
    SLOPE_AND_SETTLING = 4

    @property
    def label(self) -> str:
        """In words."""
        return self.name.lower().replace("_", " ")

    def terms(self, days: np.ndarray) -> np.ndarray:
        """Times x terms."""
        share = (days - days.min()) / np.ptp(days)
        settling = [np.exp(-share / time) for time in _SETTLING_TIMES]
        return np.column_stack([np.ones(days.size), share - 0.5, *settling])[:, : self.value]


class Modes:
    """Each channel's amplitudes of the surface's temporal modes, with its own ``ramp`` marginalised.

    Attributes
    ----------
    curves : ndarray
        Times x modes, orthonormal once the ramp is taken out.
    strengths, directions, root : ndarray
        A surface with the harmonics ``root * (z @ directions)`` has the amplitudes ``strengths * z``.
    design, coefficients : ndarray
        Times x terms, and channels x terms: each channel's least-squares fit. The modes come before the ramp.
    amplitudes, errors : ndarray
        Channels x modes, and each channel's error on all of its amplitudes.
    scales : ndarray
        The factor on each channel's stated errors.
    common : float
        The variance, in each amplitude, of noise that all channels share.
    """

    def __init__(self, channels: Channels, target: RotatingTarget, ramp: Ramp) -> None:
        self.ramp = ramp
        self.days = days_since(channels.time, target.t0)
        self.root = np.sqrt(squared_exponential(_LENGTH_SCALE))
        self._find_modes(channels, target)
        variances = self._fit(channels)
        self._measure_noise(channels)
        self.errors = self.scales * np.sqrt(variances)

    def _find_modes(self, channels: Channels, target: RotatingTarget) -> None:
        exposure = np.zeros(self.days.size) if channels.exposure is None else channels.exposure.to_value(u.day)
        first_band = next(iter(target.body.bands), None)
        geometry = target.body.packing(first_band).scenes(target.parameters).geometry
        response = RingResponse(geometry, _DEGREES).changes(self.days, exposure)[..., 0].T * self.root
        nuisance, _ = np.linalg.qr(self.ramp.terms(self.days))
        projected = response - nuisance @ (nuisance.T @ response)
        curves, strengths, directions = np.linalg.svd(projected, full_matrices=False)
        affordable = _MODE_SHARE * (channels.counts.min() - self.ramp)
        count = int(min(np.sum(strengths > _FAINTEST_MODE * strengths[0]), _MOST_MODES, affordable))
        if count < 1 or not strengths[0] > _NO_CHANGE:
            raise DopplermapError("At these times and this inclination, rotation changes nothing. Check the period.")
        self.strengths = strengths[:count]
        self.directions = directions[:count]
        self.curves = response @ self.directions.T / self.strengths
        self.design = np.hstack([curves[:, :count], nuisance])

    def _fit(self, channels: Channels) -> np.ndarray:
        """Fit each channel, and return the mean variance of its amplitudes."""
        times, terms = self.design.shape
        count = self.strengths.size
        products = (self.design[:, :, None] * self.design[:, None]).reshape(times, -1)
        covariances = np.linalg.pinv((channels.weight.T @ products).reshape(-1, terms, terms), hermitian=True)
        self.coefficients = np.einsum("cij,cj->ci", covariances, (channels.weight * channels.flux).T @ self.design)
        self.amplitudes = self.coefficients[:, :count]
        return np.einsum("cii->c", covariances[:, :count, :count]) / count

    def _measure_noise(self, channels: Channels) -> None:
        weight = channels.weight
        terms = self.design.shape[1]
        residuals = channels.flux - self.design @ self.coefficients.T
        total_weight = weight.sum(axis=1)
        shared = np.sum(weight * residuals, axis=1) / np.maximum(total_weight, np.finfo(float).tiny)
        self.common = _common_variance(shared, total_weight, self.days, terms)
        if self.common > 0 and weight.shape[1] >= _FEWEST_TO_SHARE:
            residuals -= shared[:, None]
        chi2 = np.einsum("tc,tc,tc->c", weight, residuals, residuals)
        freedom = channels.counts - terms
        neighbours = int(np.clip(_SCALE_FREEDOM / np.median(freedom), 1, weight.shape[1] // 4 + 1))
        self.scales = np.sqrt(np.maximum(uniform_filter1d(chi2 / freedom, neighbours), 1))
        self.chi2 = float(chi2.sum())


def _common_variance(shared: np.ndarray, weight: np.ndarray, days: np.ndarray, terms: int) -> float:
    """The excess variance of the residuals that all channels share, at the slowest changes that were not fitted."""
    used = weight > 0
    scores = (shared * np.sqrt(weight))[used][np.argsort(days[used])]
    bins = np.array_split(scores, min(scores.size, _BINS_PER_TERM * terms))
    reduced_chi2 = sum(members.sum() ** 2 / members.size for members in bins) / max(len(bins) - terms, 1)
    return float(max(reduced_chi2 - 1, 0) / np.median(weight[used]))


def needed_ramp(channels: Channels, target: RotatingTarget) -> Ramp:
    """The simplest ramp that the fullest does not clearly beat, by an F test on all the channels together."""
    combined = channels.combined()
    (size,) = combined.counts
    ramps = [ramp for ramp in Ramp if ramp == Ramp.NONE or size > _SPARE_VALUES + 2 * ramp]
    *simpler, fullest = (Modes(combined, target, ramp) for ramp in ramps)
    freedom = max(size - fullest.design.shape[1], 1)
    for modes in simpler:
        extra_terms = fullest.ramp - modes.ramp
        gain = max(modes.chi2 - fullest.chi2, 0) / max(fullest.chi2 / freedom, 1)
        if fdtrc(extra_terms, freedom, gain / extra_terms) > _RAMP_CHANCE:
            return modes.ramp
    return fullest.ramp
