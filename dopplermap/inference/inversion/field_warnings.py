"""What a user must be told of a magnetic map."""

import math
from collections.abc import Sequence

import astropy.units as u
import numpy as np

from ...data.longitudinal import longitudinal_field
from ...data.profiles import LineProfiles
from ...exceptions import recording, warn
from ...maps.field import COMPONENTS, FieldMap
from ...observations.zeeman import StokesV
from ..checks.verdict import STRONG
from .field_prior import FieldSolution

_WEAK_FIELD = 0.4  # the splitting over the line's own width, up to which Stokes V is its derivative
_HIDDEN_FIELD = 15  # a field this many times stronger than a dipole with the same signal is suspect
_NULL_ALARM = 1e-5  # the usual false-alarm probability of a definite detection
_ODD_STRETCH = 0.13  # of its log; it moves a slow rotator's field by 30%
_LARGE_MISFIT = 0.2  # of the signal's rms; a local line that is only roughly right leaves half of this
_POOR_CHI2 = 1.2  # with less, the misfit may as well be fine detail of the field, or correlated noise
_CHI2_TOLERANCE = 0.01  # of the target


def warn_of_strength(field: FieldMap, sets: Sequence[StokesV], solution: FieldSolution, mean: np.ndarray) -> None:
    """Where the field is too strong for the model or for Stokes I, or is mostly unseen."""
    strength = np.sqrt(sum(getattr(field, name).value ** 2 for name in COMPONENTS))
    peak = strength.max() / field.meta["settings"]["filling_factor"]
    limit = min(_WEAK_FIELD * stokes.intrinsic_width / stokes.speed for stokes in sets)
    if peak > limit:
        warn(
            f"The field reaches {peak:.0f} G where it is not zero, and above {limit:.0f} G these lines leave the "
            "weak-field limit, so its strength there is rough. Use a code with full polarised transfer."
        )
    if not field.log_bayes_factor > STRONG:
        return
    if solution.is_at_limit:
        warn(
            f"Stokes V asks for more field than the width of Stokes I allows, which is "
            f"{solution.problem.prior.greatest:.0f} G rms, so the totals are set by that limit. Check the wavelength, "
            "the Lande factor, vsini and the broadening."
        )
    response = solution.problem.block.response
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
            "the filling factor, and whether the field changed between the epochs."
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


def warn_of_nulls(data: Sequence[LineProfiles], wavelength: u.Quantity | None, lande: float | None) -> None:
    """Where a null profile shows a signal."""
    for profiles in data:
        if profiles.null is None:
            continue
        with recording(muted=True):
            chances = longitudinal_field(profiles, wavelength, lande)["null_false_alarm_probability"]
        if chances.min() < _NULL_ALARM:
            warn(f"The null of epoch {chances.argmin()} shows a signal, so its Stokes V may be spurious. Leave it out.")
