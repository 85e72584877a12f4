"""What a user must be told of a magnetic map."""

import math
from collections.abc import Sequence

import astropy.units as u
import numpy as np

from ...data.longitudinal import longitudinal_field
from ...data.profiles import LineProfiles
from ...exceptions import recording, warn
from ...geometry.sphere import degrees_and_orders
from ...maps.field import COMPONENTS, FieldMap, lmax_of
from ...models.target import RotatingTarget
from ...observations.zeeman import StokesV
from ..checks.verdict import STRONG
from ..consistency import first_look
from ..surface import TEXTURE_DEGREES, SteadySurface, blank_residuals

_WEAK_FIELD = 0.4  # the splitting over the line's own width, up to which Stokes V is its derivative
_LEAST_FILLING = 0.1  # the smallest filling factor that is usual for M dwarfs
_HIDDEN_FIELD = 15  # a field this many times stronger than a dipole with the same signal is suspect
_NULL_ALARM = 1e-5  # the usual false-alarm probability of a definite detection
_ODD_STRETCH = 0.13  # of its log; it moves a slow rotator's field by 30%
_LARGE_MISFIT = 0.2  # of the signal's rms; a local line that is only roughly right leaves half of this
_POOR_CHI2 = 1.2  # with less, the misfit may as well be fine detail of the field, or correlated noise
_CHI2_TOLERANCE = 0.01  # of the target
_MOSTLY_DRIFT = 0.5  # of the change's variance; in trials, a wrong period gave 0.86 and true changes about 0.01
_DRIFT_STEP = 0.1  # radians over the data's span, which loses 1% of a dipole's change
_SPOT_DEGREES = 12
_LEAST_VSINI = 10.0  # km/s; on a slower star, the field's own broadening would pass for spots
_DARK_ENOUGH = 0.05  # the brightness's rms, which is then as large as the error of the field's calibration
_MOST_DRIFTS = 2000  # each way; that is 32 turns over the span


def _weak_limit(sets: Sequence[StokesV]) -> float:
    """In gauss."""
    return min(_WEAK_FIELD * stokes.intrinsic_width / stokes.speed for stokes in sets)


def warn_of_hidden_splitting(field: FieldMap, sets: Sequence[StokesV]) -> None:
    """Where a filling factor that was not given could split the lines, and rotation is too slow to tell."""
    is_slow = all(stokes.geometry.vsini < stokes.width for stokes in sets)
    if not is_slow or field.meta["settings"]["filling_factor"] < 1 or not field.log_bayes_factor > STRONG:
        return
    (mean_field,) = (row["median"] for row in field.meta["summary"] if row["parameter"] == "mean_field")
    if mean_field / _LEAST_FILLING > _weak_limit(sets):
        warn(
            "On so slow a star, Stokes V cannot tell fine detail of this strong a field from the splitting of "
            "concentrated patches, so the mean field may be off by a factor of 2, and the shares of the energy with "
            "it. The dipole is surer. Give the filling factor if it is known."
        )


def warn_of_strength(field: FieldMap, sets: Sequence[StokesV], response: np.ndarray, is_at_limit: bool) -> None:
    """Where the field is too strong for the model or for Stokes I, or is mostly unseen by the data's ``response``."""
    strength = np.sqrt(sum(getattr(field, name).value ** 2 for name in COMPONENTS))
    peaks = [strength.max(), *(season["peak_field_measured"] for season in field.meta.get("seasons", ()))]
    peak = max(peaks) / field.meta["settings"]["filling_factor"]
    limit = _weak_limit(sets)
    if peak > limit:
        warn(
            f"The field reaches {peak:.0f} G where it is not zero, and above {limit:.0f} G these lines leave the "
            "weak-field limit, so its strength there is rough. Use a code with full polarised transfer."
        )
    if not field.log_bayes_factor > STRONG:
        return
    if is_at_limit:
        greatest = field.meta["hyperparameters"]["greatest_field_gauss"]
        warn(
            f"Stokes V asks for more field than the width of Stokes I allows, which is "
            f"{greatest:.0f} G rms, so the totals are set by that limit. Check the wavelength, "
            "the Lande factor, vsini and the broadening."
        )
    assert field.samples is not None
    mean = field.samples["coefficients"].value.mean(axis=0, dtype=float)
    as_dipole = np.linalg.norm(mean @ response) / np.linalg.norm(response[:3], 2)
    if np.linalg.norm(mean) > _HIDDEN_FIELD * as_dipole:
        warn(
            "Most of this field lies in harmonics that the data hardly see, where it may only be fitting their faults. "
            "Check the period, the inclination and rv, or lower lmax."
        )
    if names := [row["parameter"] for row in field.meta["summary"] if row["note"]]:
        warn(f"{', '.join(names)}: these are mostly the prior. Quote them with their intervals, or add phases.")


def warn_of_misfit(field: FieldMap) -> None:
    """Where the data depart far from the model."""
    if not field.log_bayes_factor > STRONG:
        return
    stretch = field.meta["hyperparameters"]["stretch"]
    chi2 = field.meta["reduced_chi2"]
    misfit = math.sqrt(max(chi2 - 1, 0) / max(field.meta["reduced_chi2_without_field"] - 1, 1))
    is_imposed = field.meta["settings"]["target_chi2"] or field.meta["settings"]["amplitude_gauss"]
    if abs(math.log(stretch)) > _ODD_STRETCH:
        causes = "A small filling factor, a wrong local line" if stretch > 1 else "A wrong local line"
        warn(
            f"Stokes V is {stretch:.2f} times as wide as the local line implies. The map allows for that, but its "
            f"strength is less sure than its errors say. {causes} or a wrong vsini would do this."
        )
    elif misfit > _LARGE_MISFIT and chi2 > _POOR_CHI2 and not is_imposed:
        warn(
            f"The map leaves {misfit:.0%} of Stokes V unexplained, and counts it as noise; the reduced chi-square is "
            f"{chi2:.2f}. Check the period, the shear, the inclination, lmax, the local line and "
            f"the filling factor{'' if field.evolution else ', and whether the field changed (try --evolving)'}."
        )


def warn_of_imposed_strength(field: FieldMap, log_loss: float) -> None:
    """Where ``target_chi2`` was missed, or it or ``amplitude`` cost ``log_loss`` of the evidence."""
    target_chi2 = field.meta["settings"]["target_chi2"]
    reached = field.meta["reduced_chi2"]
    if target_chi2 is not None and abs(reached / target_chi2 - 1) > _CHI2_TOLERANCE:
        warn(
            f"No allowed field has a reduced chi-square of {target_chi2:g}; this map has {reached:.3g}. "
            "Choose a target_chi2 between that of the default map and that of no field."
        )
    if log_loss > STRONG:
        warn(
            f"The data disfavour the strength that was imposed, by {log_loss:.0f} in the log evidence, so the "
            "intervals do not hold. Compare the column 'measured' with other codes, and quote the default map's errors."
        )


def _share_of_drift(days: np.ndarray, means: np.ndarray, fastest: float) -> float:
    """The most of the change in days x coefficients that a steady turn, up to ``fastest`` radians a day, explains."""
    _, order = degrees_and_orders(lmax_of(means))
    runs = means.reshape(days.size, 3, -1)
    step = _DRIFT_STEP / np.ptp(days)
    count = min(math.ceil(fastest / step), _MOST_DRIFTS)
    rates = step * np.arange(-count, count + 1)
    steady_power = np.zeros(rates.size)
    for m in range(order.max() + 1):
        waves = runs[:, :, order == m] + 1j * np.sign(m) * runs[:, :, order == -m]  # the cosines and the sines
        steady = np.exp(1j * m * np.outer(rates, days)) @ waves.reshape(days.size, -1) / days.size
        steady_power += np.sum(np.abs(steady) ** 2, axis=1)
    change = np.mean(np.sum(means**2, axis=1)) - steady_power
    return float(1 - change.min() / change[count])


def warn_of_drift(field: FieldMap, days: np.ndarray, means: np.ndarray, season_length: float) -> None:
    """Where a fixed field with another period would change as the ``means`` at these ``days`` do."""
    if not field.meta["log_bayes_factor_of_change"] > STRONG:
        return
    # With more than half a turn in a season, the season's own map would be smeared.
    share = _share_of_drift(days, means, np.pi / season_length)
    if share > _MOSTLY_DRIFT:
        warn(
            f"A steady drift in longitude explains {share:.0%} of the field's change, so a fixed field with a slightly "
            "different period may fit as well. Free the period in a map that does not evolve, and compare the evidence."
        )


def warn_of_spots(target: RotatingTarget, data: Sequence[LineProfiles]) -> None:
    """Where Stokes I shows spots or a cap that are dark enough to hide a part of the field."""
    varying = [profiles for profiles in data if len(profiles) > 2]
    if not varying or target.vsini.value < _LEAST_VSINI:
        return
    observations, log_bayes_factor, node = first_look(target, varying, _SPOT_DEGREES)
    steady = SteadySurface(observations, target.parameters, TEXTURE_DEGREES)
    without, with_cap = np.ravel(steady.log_evidence(blank_residuals(observations, target.parameters)))
    if (log_bayes_factor > STRONG and node.amplitude > _DARK_ENOUGH) or with_cap - without > STRONG:
        warn(
            "Stokes I shows spots or a polar cap. The field within them gives little signal, so this map is of the "
            "field times the brightness, and its errors do not allow for that. Give the star's map (--brightness)."
        )


def warn_of_nulls(data: Sequence[LineProfiles], wavelength: u.Quantity | None, lande: float | None) -> None:
    """Where a null profile shows a signal."""
    for profiles in data:
        if profiles.null is None:
            continue
        with recording(muted=True):
            chances = longitudinal_field(profiles, wavelength, lande)["null_false_alarm_probability"]
        if chances.min() < _NULL_ALARM:
            warn(f"The null of epoch {chances.argmin()} shows a signal, so its Stokes V may be spurious. Leave it out.")
