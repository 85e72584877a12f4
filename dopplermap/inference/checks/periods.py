"""The period, from the evidence for a rotating surface."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from scipy.special import softmax

from ...data.lightcurve import LightCurve
from ...data.times import elapsed
from ...engines import layout as at
from ...exceptions import DopplermapError
from ...observations.base import DataLikelihood
from ...observations.covariance import Covariances, log_sum
from ...observations.geometry import TextureEvidence, period_scores
from ...observations.noise import noise_of
from ...observations.options import Options
from ...observations.profiles import ProfileLikelihood

_MOST_TRIED = 3000
_CANDIDATES = 5
_TILTS = (35.0, 60.0, 80.0)  # degrees, for an unknown inclination


class Candidate(NamedTuple):
    """A peak of the evidence: its frequency in turns a day, that one's error, and the peak's height and mass."""

    frequency: float
    error: float
    log_bayes_factor: float
    log_mass: float  # the marginal Bayes factor from this peak, under a prior that is uniform in log(period)


def _peaks(frequencies: np.ndarray, scores: np.ndarray, slack: float = 8.0) -> list[float]:
    padded = np.pad(scores, 1, constant_values=-np.inf)
    tops = np.flatnonzero((scores >= padded[:-2]) & (scores > padded[2:]))
    tops = tops[np.argsort(-scores[tops])][:_CANDIDATES]
    return frequencies[tops[scores[tops] > min(0.6 * scores.max(), scores.max() - slack)]].tolist()


def _periodogram(curve: LightCurve, ends: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and the Lomb-Scargle power over its highest."""
    from astropy.timeseries import LombScargle

    days = elapsed(curve.time)
    frequencies = np.linspace(*ends, int(np.clip(9 * np.ptp(days) * np.ptp(ends), 300, 10 * _MOST_TRIED)))
    power = np.nan_to_num(LombScargle(days, curve.flux.value).power(frequencies, normalization="psd"))
    return frequencies, power / (power.max() or 1.0)


def _arrays(likelihoods: Sequence[DataLikelihood], frequency: float, tilt: float) -> list[np.ndarray]:
    arrays = [likelihood.params.copy() for likelihood in likelihoods]
    for params in arrays:
        params[[at.PERIOD, at.INCLINATION]] = 1 / frequency, math.radians(tilt)
    return arrays


def _refined(evidence: Any, centre: float, step: float, ends: tuple[float, float]) -> tuple[float, float]:
    """The top and the width of a peak, by parabolas."""
    width = step
    for _ in range(6):
        step = min(step, 0.3 * centre)
        low, middle, high = (evidence(centre + k * step) for k in (-1, 0, 1))
        bend = 2 * middle - low - high
        move = np.clip(0.5 * (high - low) / bend, -1.5, 1.5) if bend > 0 else 1.5 * np.sign(high - low)
        centre, width = float(np.clip(centre + move * step, *ends)), step / math.sqrt(bend) if bend > 0 else 3 * step
        if abs(move) < 0.6 and 0.5 * width < step < 3 * width:
            break
        step = float(np.clip(1.5 * width, step / 5, 2 * step))
    return centre, width


def search_period(
    likelihoods: Sequence[DataLikelihood], options: Options, ends: tuple[float, float], tilt: float | None
) -> tuple[list[Candidate], dict[str, Any]]:
    """The likely frequencies between ``ends``, the best first; and the rough scan that led to them."""
    span, starts = max(np.ptp(likelihood.days) for likelihood in likelihoods), []
    spectral = [each for each in likelihoods if isinstance(each, ProfileLikelihood) and len(each.days) > 3]
    frequencies = np.linspace(*ends, int(np.clip(9 * span * np.ptp(ends), 30, _MOST_TRIED)) * bool(spectral))
    scores = np.zeros((2, frequencies.size))
    for likelihood in spectral:
        noise = noise_of(likelihood, options)
        # Once with no drifts, and once with all the variation that drifts can explain put down to them.
        drifting = int(Covariances(noise, []).weigh(likelihood.blank(likelihood.params)).smooth.argmax())
        scores += period_scores(noise, (0, drifting), 1 / frequencies)
    if spectral:
        starts = _peaks(frequencies, scores[1])[:3] + _peaks(frequencies, scores[0])
    for curve in (curves := [each.data for each in likelihoods if isinstance(each.data, LightCurve)]):
        try:
            found = 1 / curve.find_period(1 / ends[1] * u.day, 1 / ends[0] * u.day).to_value(u.day)
        except DopplermapError:
            continue
        starts += [each for each in (found, found / 2, 2 * found) if ends[0] <= each <= ends[1]]
    scan = {"name": "rough log Bayes factor", "days": (1 / frequencies).tolist(), "score": scores[0].round(2).tolist()}
    if not spectral and curves:
        frequencies, power = _periodogram(max(curves, key=len), ends)
        scan = {"name": "periodogram power", "days": (1 / frequencies).tolist(), "score": power.round(4).tolist()}
        starts += _peaks(frequencies, power, 0.0)  # the sampling's aliases
    candidates: list[Candidate] = []
    for start in starts:
        if any(abs(start - known.frequency) < 0.15 / span for known in candidates):
            continue
        guess = tilt or _TILTS[1]
        quick = TextureEvidence(likelihoods, options, _arrays(likelihoods, start, guess))
        best = max((each.log_bayes_factor for each in candidates), default=-np.inf)
        if quick.log_bayes_factor < min(0.5 * best, best - 10):
            continue
        if tilt is None:
            guess = max(_TILTS, key=lambda each, quick=quick, start=start: quick(_arrays(likelihoods, start, each)))  # type: ignore[misc]
        spread = 0.0
        centre, width = _refined(lambda f, q=quick, i=guess: q(_arrays(likelihoods, f, i)), start, 0.03 / span, ends)
        if span * centre < 2.5:  # with few phases repeated, a sharp peak can stand on broad shoulders
            offsets = 0.04 * centre * np.arange(-6, 7)
            weights = softmax([quick(_arrays(likelihoods, centre + offset, guess)) for offset in offsets])
            spread = math.sqrt(weights @ offsets**2)
        height = TextureEvidence(likelihoods, options, _arrays(likelihoods, centre, guess)).log_bayes_factor
        share = min(math.sqrt(2 * math.pi) * width / centre / math.log(ends[1] / ends[0]), 1.0)
        if all(abs(centre - known.frequency) > 2 * max(width, known.error) for known in candidates):
            candidates.append(Candidate(centre, math.hypot(width, spread), height, height + math.log(share)))
    return sorted(candidates, key=lambda each: -each.log_mass), scan


def total_evidence(candidates: Sequence[Candidate]) -> float:
    """The log Bayes factor for rotation at any period."""
    return float(log_sum(np.array([each.log_mass for each in candidates]))) if candidates else 0.0
