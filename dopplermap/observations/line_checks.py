"""Line profiles held against the values that a user gave, and against each other."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..data.overlay import ModelOverlay
from ..data.profiles import LineProfiles
from ..exceptions import warn
from ..geometry.view import Geometry
from ..models.target import RotatingTarget
from . import causes
from .base import Finding, exceeds, too_confident
from .components import Components
from .mean_line import LINE_CAUSES, MOST_UNEXPLAINED, fit_mean_line, unexplained_share

_SIGMAS = 3.2  # about one false warning in 300 data sets, for two parameters
_STRICT_SIGMAS = 2.7  # with the broadening and limb darkening as they were given
_DAYTIME = 0.25  # days without data that end a night
_HARMS = {"vsini": "That moves features in latitude", "rv": "That moves features in longitude"}
_FEWEST_EPOCHS = 4
_FEWEST_SPARE_NUMBERS = 8  # in an epoch, for its noise to be measured
_NOISY = 3  # a ratio of variances
_NOISY_SIGMAS = 8  # and that many times its chance scatter
_LARGEST_OFFSET = 0.02  # of vsini, which is about a degree of longitude
_OFFSET_SIGMAS = 5
_BROAD_DEGREE = 5

_HIGH_CHI2 = 1.5  # reduced
_POOR_CHI2 = 3.0
_MOST_LEFT = 0.1  # of the changes; with less, a fit of very good data only shows the model's limits
_CHANGE_CAUSES = (
    causes.PERIOD,
    causes.EVOLUTION,
    causes.INSTRUMENT,
    causes.TELLURICS,
    causes.PULSATIONS,
    causes.TRANSITS,
    causes.SECOND_STAR,
)


def warn_of_disagreement(name: str, given: str, found: str, harm: str) -> None:
    """Say that the data contradict a parameter, what that does, and what to do."""
    cure = f"Measure it with 'dopplermap measure', or free it (--free {name})."
    warn(f"{name} is given as {given}, but the data give {found}. {harm}. {cure}")


def check_mean_line(
    profiles: LineProfiles, target: RotatingTarget, free: Collection[str], days: np.ndarray, features: np.ndarray | None
) -> None:
    """Warn if the mean line contradicts vsini or rv. ``features`` is what fitted ones add to the whitened mean."""
    if set(_HARMS) <= set(free):
        return
    nuisances = ["broadening", "limb_darkening"] if "limb_darkening" in target.param_names else ["broadening"]
    line = fit_mean_line(profiles, target, [*_HARMS, *nuisances], features)
    for name, harm in _HARMS.items():
        given = getattr(target, name).value
        if name in free or abs(given - line.values[name]) < _SIGMAS * line.errors[name]:
            continue
        strict = fit_mean_line(profiles, target, list(_HARMS), features)
        if abs(given - strict.values[name]) < _STRICT_SIGMAS * strict.errors[name]:
            continue
        if name == "rv" and np.diff(np.sort(days)).max(initial=0) > _DAYTIME:
            harm += ". The nights' zero points may differ, and then this is their mean"
        measured = f"{line.values[name]:.2f} +- {line.errors[name]:.2f} km/s"
        warn_of_disagreement(name, f"{given:.4g} km/s", measured, harm)


def check_noise_of_epochs(components: Components) -> None:
    """Warn of an epoch that is far noisier than the rest, in the part of it that no surface can change."""
    epochs = components.shape[0]
    if epochs < _FEWEST_EPOCHS:
        return
    freedom = components.unreachable_size / (epochs - 1)
    if freedom <= _FEWEST_SPARE_NUMBERS:
        return
    chi2 = np.sum(components.deviations.whiten(components.vector) ** 2, axis=1)
    chi2 -= np.sum(components.whitened.reshape(components.shape) ** 2, axis=1)
    ratio = chi2 / max(np.median(chi2), freedom)
    if ratio.max() > _NOISY + _NOISY_SIGMAS * np.sqrt(2 / freedom):
        warn(
            f"Profile {ratio.argmax()} is about {np.sqrt(ratio.max()):.1f} times as noisy as the others, against "
            "its stated errors. Raise its errors, or leave it out."
        )


class _Shifts(NamedTuple):
    """Each epoch's shift, with its errors from the line's ``misfits`` and from the ``noise``."""

    values: np.ndarray
    misfits: np.ndarray
    noise: float


def _edge_shifts(profiles: LineProfiles, values: np.ndarray, geometry: Geometry) -> _Shifts:
    """Each epoch's shift from the mean line, as the edges of the lines ``values`` show them.

    Broad changes within the line are fitted beside the shift, and narrow ones raise its error.
    """
    velocity = profiles.velocity.value
    mean = values.mean(axis=0)
    line = mean - np.median(np.append(mean[:3], mean[-3:]))
    across = np.clip((velocity - geometry.rv) / geometry.vsini, -1.5, 1.5)
    broad = np.polynomial.legendre.legvander(across, _BROAD_DEGREE) * line[:, None]
    design = np.column_stack([-np.gradient(mean, velocity), np.ones(velocity.size), velocity, broad])
    estimator = np.linalg.pinv(design)
    misfit = (values - mean) - (values - mean) @ estimator.T @ design.T
    in_line = np.abs(line) > 0.1 * np.abs(line).max()
    noise = float(np.median(profiles.uncertainty.value))
    excess = np.sqrt(np.maximum(np.mean(misfit[:, in_line] ** 2, axis=1) - noise**2, 0))
    gain = float(np.linalg.norm(estimator[0]))
    return _Shifts((values - mean) @ estimator[0], gain * excess, gain * noise)


def offset_of_nights(profiles: LineProfiles, values: np.ndarray, days: np.ndarray, geometry: Geometry) -> float:
    """How far the nights' lines ``values`` lie apart, in km/s; zero unless that is both clear and harmful."""
    order = np.argsort(days)
    nights = np.empty(days.size, int)
    nights[order] = np.cumsum(np.diff(days[order], prepend=days.min()) > _DAYTIME)
    if not nights.any() or not np.isfinite(values + profiles.uncertainty.value).all():
        return 0.0
    shifts, misfits, noise = _edge_shifts(profiles, values, geometry)
    counts = np.bincount(nights)
    offsets = np.bincount(nights, shifts) / counts
    # The noise averages out over a night, and the misfit of a slow spot does not.
    errors = np.sqrt(np.bincount(nights, misfits**2) / counts + noise**2 / counts)
    is_harmful = np.ptp(offsets) > _LARGEST_OFFSET * geometry.vsini
    return float(np.ptp(offsets)) if is_harmful and np.any(np.abs(offsets) > _OFFSET_SIGMAS * errors) else 0.0


def judge_mean_line(data: np.ndarray, line: np.ndarray) -> list[Finding]:
    """Whether the line is anything like the target's, which a fit of the deviations would not notice."""
    unexplained = unexplained_share(data, line)
    if unexplained <= MOST_UNEXPLAINED:
        return []
    return [Finding(f"The model explains only {max(1 - unexplained, 0):.0%} of the mean line profile.", LINE_CAUSES)]


def judge_changes(overlay: ModelOverlay, whole_chi2: float, scale: float | None) -> list[Finding]:
    """Whether the model follows the epochs' changes, whose own chi-square is ``whole_chi2``.

    ``scale`` is the factor on the errors, or None if the noise was taken as stated.
    """
    ratio = overlay.chi2 / max(overlay.size, 1)
    noise = overlay.size * (scale or 1.0) ** 2
    left = (overlay.chi2 - noise) / max(whole_chi2 - noise, 1.0)
    if exceeds(overlay, _POOR_CHI2, scale or 1.0) and left > _MOST_LEFT:
        text = (
            f"The profiles have a reduced chi-square of {ratio:.1f}: the model leaves {min(left, 1):.0%} of their "
            "changes unexplained."
        )
        return [Finding(text, _CHANGE_CAUSES)]
    if scale is None and exceeds(overlay, _HIGH_CHI2):
        return [too_confident(ratio, "texture and correlated noise, the defaults")]
    if exceeds(overlay, _POOR_CHI2):
        text = (
            f"The reduced chi-square is {ratio:.1f}. The excess was taken as noise, and the errors allow for it. "
            "Check the profiles' stated errors."
        )
        return [Finding(text)]
    return []
