"""Line profiles held against the values that a user gave, and against each other."""

from collections.abc import Collection

import numpy as np

from ..data.cleaning import night_offsets
from ..data.profiles import LineProfiles
from ..exceptions import warn
from ..models.target import RotatingTarget
from .components import Components
from .mean_line import fit_mean_line

_SIGMAS = 3.2  # about one false warning in 300 data sets, for two parameters
_STRICT_SIGMAS = 2.7  # with the broadening and limb darkening as they were given
_DAYTIME = 0.25  # days without data that end a night
_HARMS = {"vsini": "That moves features in latitude", "rv": "That moves features in longitude"}
_FEWEST_EPOCHS = 4
_FEWEST_SPARE_NUMBERS = 8  # in an epoch, for its noise to be measured
_NOISY = 3  # a ratio of variances
_NOISY_SIGMAS = 8  # and that many times its chance scatter
_LARGEST_OFFSET = 0.02  # of vsini, which is about a degree of longitude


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


def check_offsets_of_nights(profiles: LineProfiles, days: np.ndarray, vsini: float) -> None:
    """Warn of nights whose lines lie apart."""
    offsets = night_offsets(days, profiles.velocity.value, profiles.values.value, profiles.uncertainty.value)
    if np.ptp(offsets) > _LARGEST_OFFSET * vsini:
        warn(
            f"The nights' lines lie {np.ptp(offsets):.1f} km/s apart, which moves features in longitude. Put the "
            "profiles on one velocity scale, or start from the spectra, whose nights are aligned."
        )
