"""The values that a user gave, held against the data."""

from collections.abc import Collection, Sequence
from typing import Any

import astropy.units as u
import numpy as np

from ..data.cleaning import night_offsets
from ..engines import layout as at
from ..exceptions import DopplermapError, warn
from ..models.target import RotatingTarget
from .base import DataLikelihood
from .covariance import Covariances
from .curves import LightCurveLikelihood
from .geometry import period_scores
from .mean_line import fit_mean_line
from .noise import LineNoise
from .options import Options
from .profiles import ProfileLikelihood
from .texture import texture_patterns

_SIGMAS = 3.2
_CLEAR = 6.0  # a difference of log evidence
_WIDEST_GAP = 0.45  # of a rotation
_NOISY = Options(correlated_noise=True, texture=True)


def phase_gap(likelihoods: Sequence[DataLikelihood], period: float) -> float:
    """The longest share of a rotation of ``period`` days between the middles of exposures."""
    phases = np.sort(np.concatenate([likelihood.days for likelihood in likelihoods]) / period % 1)
    return float(np.diff(phases, append=phases[0] + 1).max())


def _disagrees(name: str, given: str, found: str, harm: str) -> None:
    cure = f"Measure it with 'dopplermap measure', or free it (--free {name})."
    warn(f"{name} is given as {given}, but the data give {found}. {harm}. {cure}")


def _mean_line(likelihood: ProfileLikelihood, target: RotatingTarget, free: Collection[str], features: Any) -> None:
    names = ["vsini", "rv", "broadening", *(["limb_darkening"] * ("limb_darkening" in target.param_names))]
    line = fit_mean_line(likelihood.data, target, names, features)
    for name, harm in (("vsini", "That moves features in latitude"), ("rv", "That moves features in longitude")):
        given, value, error = getattr(target, name).value, line.values[name], line.errors[name]
        if name in free or abs(given - value) < _SIGMAS * error:
            continue
        # The value may still suit the broadening and limb darkening as they were given.
        strict = fit_mean_line(likelihood.data, target, names[:2], features)
        if abs(given - strict.values[name]) > (_SIGMAS - 0.5) * strict.errors[name]:
            if name == "rv" and np.diff(np.sort(likelihood.days)).max(initial=0) > 0.25:
                harm += ". The nights' zero points may differ, and then this is their mean"
            _disagrees(name, f"{given:.4g} km/s", f"{value:.2f} +- {error:.2f} km/s", harm)


def _epochs(likelihood: ProfileLikelihood) -> None:
    """What the cleaning of spectra would have mended, in profiles that come without them."""
    profiles, epochs = likelihood.data, len(likelihood.days)
    white = likelihood.white[: likelihood.roots[..., 0].size].reshape(epochs, -1)
    rest = np.sum(likelihood.whiten(likelihood.vector) ** 2, axis=1) - np.sum(white**2, axis=1)
    if epochs > 3 and (freedom := likelihood.size / (epochs - 1) - white.shape[1]) > 8:
        ratio = rest / max(np.median(rest), freedom)
        if ratio.max() > 3 + 8 * np.sqrt(2 / freedom):
            warn(
                f"Profile {ratio.argmax()} is about {np.sqrt(ratio.max()):.1f} times as noisy as the others, against "
                "its stated errors. Raise its errors, or leave it out."
            )
    offsets = night_offsets(likelihood.days, profiles.velocity.value, profiles.values.value, profiles.uncertainty.value)
    if np.ptp(offsets) > 0.02 * likelihood.params[at.VSINI]:
        warn(
            f"The nights' lines lie {np.ptp(offsets):.1f} km/s apart, which moves features in longitude. Put the "
            "profiles on one velocity scale, or start from the spectra, whose nights are aligned."
        )


def _better_period(likelihood: ProfileLikelihood, period: float) -> float | None:
    """A period near the given one, or near a multiple of it, that the profiles clearly prefer."""
    slip = 0.05 * period / max(np.ptp(likelihood.days), period)  # a change of period that can matter
    near = np.geomspace(0.4, 2.5, 45) if slip > 0.015 else np.outer([0.5, 1, 2], 1 + slip * np.arange(-9, 10)).ravel()
    periods = period * np.append(1, near[np.abs(near - 1) > 0.9 * slip])
    scores = period_scores(LineNoise(likelihood, Options()), [0], periods)[0]
    if not scores.max() > scores[0] + 0.5 * _CLEAR:
        return None
    # The full evidence is slow, so the preference must first outlast the drifts that fit best.
    noise, pair = LineNoise(likelihood, _NOISY), periods[[0, scores.argmax()]]
    drifting = int(Covariances(noise, []).weigh(likelihood.blank(likelihood.params)).smooth.argmax())
    if not np.diff(period_scores(noise, [drifting], pair)[0])[0] > 1:
        return None
    arrays = np.tile(likelihood.params, (2, 1))
    arrays[:, at.PERIOD] = period, periods[scores.argmax()]
    row = likelihood.blank(likelihood.params)
    weighings = (Covariances(noise, texture_patterns(noise, params)).weigh(row) for params in arrays)
    given, other = (float(each.log_textured[0] - each.log_smooth[0]) for each in weighings)
    return float(arrays[1, at.PERIOD]) if other > max(given, 0) + _CLEAR else None


def _curve_period(likelihood: LightCurveLikelihood, period: float) -> float | None:
    """The periodogram's period, if the given one is clearly another."""
    if (span := np.ptp(likelihood.days)) < 2 * period or likelihood.days.size < 30:
        return None
    try:
        found = float(
            likelihood.data.find_period(period / 2.3 * u.day, min(2.3 * period, span / 1.5) * u.day).to_value(u.day)
        )
    except DopplermapError:
        return None

    def left(trial: float, harmonics: tuple[int, ...]) -> float:
        waves = np.exp(2j * np.pi * np.outer(likelihood.days / trial, (0, *harmonics)))
        design = np.hstack([waves.real, waves.imag[:, 1:]])
        return float(np.sum((likelihood.flux - design @ np.linalg.lstsq(design, likelihood.flux, rcond=None)[0]) ** 2))

    # A period that is too long by a whole factor is not contradicted: two features can be opposite each other.
    return found if left(period, (1, 2, 3, 4)) > (1.5 + 60 / likelihood.days.size) * left(found, (1, 2, 3, 4)) else None


def warn_of_mistakes(
    target: RotatingTarget, likelihoods: Sequence[DataLikelihood], free: Collection[str] = (), features: Any = None
) -> None:
    """Warn where the data contradict the parameters that are not ``free``, or cover too little of a rotation.

    ``features`` holds, for each data set, what fitted features add to its mean profile.
    """
    period = target.period.quantity.to_value(u.day)
    if (gap := phase_gap(likelihoods, period)) > _WIDEST_GAP:
        warn(
            f"{gap:.0%} of the rotation is not observed, so features on that side are missed or misplaced, and the "
            "map there is the prior. Check the period and its unit, or add data at those phases."
        )
    for index, likelihood in enumerate(likelihoods):
        better = None
        if isinstance(likelihood, ProfileLikelihood):
            _mean_line(likelihood, target, free, features and features[index])
            if "cleaning" not in likelihood.data.meta:
                _epochs(likelihood)
            if "period" not in free and len(likelihood.days) > 3:
                better = _better_period(likelihood, period)
        elif isinstance(likelihood, LightCurveLikelihood) and "period" not in free:
            better = _curve_period(likelihood, period)
        if better:
            texts = (f"{(days * u.day).to(target.period.unit):.4g}" for days in (period, better))
            _disagrees("period", next(texts), f"about {next(texts)}", "A wrong period makes a wrong map")
