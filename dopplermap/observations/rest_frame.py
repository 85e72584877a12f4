"""Profiles in the frame of a target that has an orbit.

The likelihood compares each epoch with the mean line, in which a template's errors cancel only if they stay in place.
So the orbit at the target's present values is taken out of the data, and a model moves only by how far its own differs.
"""

import copy
from collections.abc import Collection
from dataclasses import fields

import numpy as np

from .._units import KMS, days_since
from ..data.normal import NormalEquations
from ..data.profiles import FEWEST_BINS, POLARISED, LineProfiles, learned_template_of, normal_equations_of
from ..exceptions import DopplermapError, recording
from ..geometry.orbit import Orbit
from ..lsd.pairing import shifted
from ..models.companion import PREFIX, VELOCITY_ROLES
from ..models.target import RotatingTarget
from .second_line import WithoutSecondLine, can_part, second_line
from .velocities import Depths

_SAME_EPOCH = 10 / 1440  # days: a given velocity's time may lack the barycentric correction, which is under this
_EVEN = 0.02  # of a step; grids that were written with few digits are this uneven
_HARMLESS_SWING = 0.1  # of vsini; a smear this wide adds 0.3% to the variance of a line
_BY_EPOCHS = ("tellurics", "offsets")  # the cleaning that takes a moving line for a fault


class RestProfiles(LineProfiles):
    """Profiles from which an ``orbit`` has been taken out. ``lines_overlap`` if the companion's could not be."""

    orbit: Orbit
    lines_overlap = False


def orbit_of(target: RotatingTarget) -> Orbit | None:
    """The companion's, at the target's present values."""
    if target.body.ephemeris is None:
        return None
    return target.body.scenes(target.parameters, next(iter(target.bands), None)).geometry.companion


def varies_velocity(target: RotatingTarget, varied: Collection[str]) -> bool:
    """Whether the ``varied`` parameters change how the target's lines move."""
    if target.body.ephemeris is None or target.body.ephemeris.speeds is not None:
        return False
    moves = target.companion_semi_amplitude.value > 0 or PREFIX + "semi_amplitude" in varied
    return moves and any(PREFIX + role in varied for role in VELOCITY_ROLES)


def frame_of(profiles: LineProfiles, days: np.ndarray) -> np.ndarray | None:
    """The velocity that was taken out of each epoch."""
    return profiles.orbit.velocity(days) if isinstance(profiles, RestProfiles) else None


def _check_given_velocities(orbit: Orbit, profiles: LineProfiles, days: np.ndarray) -> None:
    if orbit.velocities is None:
        return
    half_exposures = 0.0 if profiles.exposure is None else 0.5 * profiles.exposure.to_value("d")
    gaps = np.abs(np.array(orbit.velocities.days)[orbit.velocities.nearest(days)] - days) - half_exposures
    if gaps.max() > _SAME_EPOCH:
        raise DopplermapError(
            f"The companion's velocities have none for profile {gaps.argmax()}: the nearest is {24 * gaps.max():.2g} h "
            "away. Give one for each epoch, on the profiles' own clock."
        )


def _interpolated(rows: np.ndarray, shifts: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each row at its own ``places``, through its matrix of ``shifts``. A gap stays one."""
    index = np.arange(rows.shape[1])
    out = np.empty(places.shape)
    for epoch, row in enumerate(rows):
        good = np.isfinite(row)
        filled = np.interp(index, index[good], row[good]) if good.any() else np.zeros(row.size)
        ends = index[[0, -1]], filled[[0, -1]]  # the line between them is taken out, so that the ends do not ring
        out[epoch] = shifts[epoch] @ (filled - np.interp(index, *ends)) + np.interp(places[epoch], *ends)
        out[epoch, np.interp(places[epoch], index, ~good) > _EVEN] = np.nan
    return out


def resampled(profiles: LineProfiles, speeds: np.ndarray) -> LineProfiles:
    """On the velocities that all epochs keep once their ``speeds`` are taken out. A sinc leaves white noise white."""
    velocity = profiles.velocity.value
    step = np.ptp(velocity) / (velocity.size - 1)
    if np.abs(np.diff(velocity) - step).max() > _EVEN * step:
        raise DopplermapError("An orbit needs profiles on evenly spaced velocities. Resample them.")
    index = np.arange(np.ceil(-speeds.min() / step), np.floor(velocity.size - 1 - speeds.max() / step) + 1)
    if index.size < 2 * FEWEST_BINS:
        raise DopplermapError(
            f"The orbit moves the line by {np.ptp(speeds):.0f} km/s, and the profiles span only "
            f"{np.ptp(velocity):.0f} km/s. Make them on a wider grid, or check the companion."
        )
    places = index + speeds[:, None] / step
    shifts = np.sinc(places[:, :, None] - np.arange(velocity.size))
    nearest = np.round(places).astype(int)
    rest = copy.copy(profiles)
    rest.velocity = (velocity[0] + step * index) * KMS
    for name in ("values", "uncertainty", *POLARISED):
        if (rows := getattr(profiles, name)) is not None:
            is_error = name.endswith("uncertainty")
            moved = (
                np.take_along_axis(rows.value, nearest, 1) if is_error else _interpolated(rows.value, shifts, places)
            )
            setattr(rest, name, moved * rows.unit)
    if profiles.given_covariance is not None:
        covariance = shifts @ np.nan_to_num(profiles.given_covariance.value) @ shifts.transpose(0, 2, 1)
        rest.given_covariance = covariance * profiles.given_covariance.unit
    rest.normal_equations = rest.source = rest.spot_transfer = None
    return rest


def deconvolved_again(profiles: LineProfiles, speeds: np.ndarray, window: np.ndarray | None = None) -> LineProfiles:
    """From the spectra, with their ``speeds`` taken out; perhaps between the ends of another ``window``."""
    if profiles.source is None:
        raise DopplermapError(
            "These profiles were deconvolved without the orbit, and no longer hold their spectra. "
            "Give the spectra and the template again."
        )
    learned = learned_template_of(profiles)
    if learned and np.ptp(speeds) > _HARMLESS_SWING * learned["vsini_kms"]:
        raise DopplermapError(
            "The template was learned from spectra that an orbit moves, so its lines are smeared. "
            "Give a model spectrum or a line mask (--template), and do not refine it."
        )
    operator, series = profiles.source
    operator = copy.copy(operator)
    operator.clean = tuple(step for step in operator.clean if step not in _BY_EPOCHS)
    if window is not None:
        operator.velocity = window * KMS
    kept = {name: getattr(profiles, name) for name in ("band", "local_line", "broadening", "limb_darkening")}
    with recording(muted=True):  # the first deconvolution has warned already
        again = operator(shifted(series, -speeds), **kept)
    again.spot_line = profiles.spot_line
    again.spot_strength = profiles.spot_strength
    return again


def shown_share(orbit: Orbit, days: np.ndarray) -> np.ndarray:
    """How much of a luminous companion is in view."""
    return np.broadcast_to(orbit.own_light(days) / orbit.light, days.shape)


def _remove_second_line(rest: RestProfiles, days: np.ndarray) -> None:
    depths = Depths.of(rest)
    speeds = rest.orbit.velocity(days)
    line = second_line(depths, speeds, shown_share(rest.orbit, days))
    rest.lines_overlap = not (can_part(depths, speeds) if line is None else line.is_apart)
    if line is None:
        return
    is_deconvolved = rest.normal_equations is not None
    rest.values = rest.values - (-1 if rest.kind == "absorption" else 1) * line.depths * rest.values.unit
    equations = normal_equations_of(rest)
    parts = {part.name: getattr(equations, part.name) for part in fields(NormalEquations)}
    other = is_deconvolved * equations.gain * line.depths  # the others' equations are of the values as they now are
    rest.normal_equations = WithoutSecondLine(**parts, other=other, errors=equations.gain * line.errors)


def _rest_profiles(profiles: LineProfiles, orbit: Orbit, days: np.ndarray) -> RestProfiles:
    _check_given_velocities(orbit, profiles, days)
    move = resampled if profiles.normal_equations is None else deconvolved_again
    rest = RestProfiles.__new__(RestProfiles)
    vars(rest).update(vars(move(profiles, orbit.velocity(days))), orbit=orbit)
    if orbit.light:
        _remove_second_line(rest, days)
    return rest


def in_rest_frame(profiles: LineProfiles, target: RotatingTarget) -> LineProfiles:
    """The profiles without the target's orbit and its companion's line. Those that are so already are unchanged."""
    orbit = orbit_of(target)
    if isinstance(profiles, RestProfiles):
        if profiles.orbit.light and type(profiles.normal_equations) is NormalEquations:  # deconvolved anew
            profiles = copy.copy(profiles)
            _remove_second_line(profiles, days_since(profiles.time, target.t0))
        return profiles
    if orbit is None or not orbit.moves:
        return profiles
    return _rest_profiles(profiles, orbit, days_since(profiles.time, target.t0))
