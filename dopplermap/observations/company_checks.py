"""Signs that a target is not alone: lines that move as a whole, brief dips, and a second period."""

from typing import NamedTuple

import numpy as np
from astropy.timeseries import LombScargle
from scipy.optimize import least_squares, minimize_scalar

from ..data.profiles import LineProfiles
from ..exceptions import warn
from .velocities import Depths, flank_speeds, motion_of

_FEWEST_EPOCHS = 4
# Spots move one flank at a time, or the two apart. Of simulated surfaces with spots up to 40 deg and black, 1% passed
# these three limits; of orbits of 2 km/s and more with vsini up to 30 km/s, 99% did.
_LEAST_MOTION = 0.012  # of the line's FWHM, as an rms
_LEAST_AGREEMENT = 0.8  # the covariance of the flanks' velocities over their mean variance
_MOTION_SIGMAS = 3.0  # that rms over an epoch's error
_MOST_BY_SPOTS = 0.08  # of the FWHM, as the rms of each flank; 300 such surfaces reached 0.07
_BREATHING_SIGMAS = 10.0  # one flank's velocity is a few times as noisy as the line's

_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 6  # of five boxes in a row: the middle one's height above a cubic
_LONGEST_DIP = 0.12  # of a rotation; a spot stays in view for half of one
_LONGEST_TRANSIT = 0.5  # days
_FEWEST_IN_A_BOX = 2
_DIP_SIGMAS = 7.0
_QUIET_SHARE = (
    0.3  # of the boxes, which hold no transit even in a close binary; and the normal score below which they lie
)
_QUIET_SCORE = 0.385
_SHARPEST_SPOT = 2.5  # amplitudes for each rotation in a box's length: three times what a spot does at a bright limb
_MOST_CENTRES = 20_000  # of boxes, which bounds the time to a fraction of a second
_FULL = 0.7  # of the points in the fullest of the five
_CANDIDATES = 30  # centres that are looked at closely
_AMPLITUDE_PERCENTILES = 15, 99  # which leave out the transits themselves
_LEAST_UNREPEATED = 0.3  # of the amplitude, for a dip that may last as long as a spot is in view
# Chosen on 400 simulated light curves with up to six flares a day, in which they cut false alarms from 10% to 1%.
_BELOW_BOTH_SIDES = 0.25  # of its depth, for a dip that does not recur
_BELOW_BOTH_SIDES_AMONG_FLARES = 0.9  # the same, where the curve has rises as large as the dip
_LIKE_DEPTH = 0.7  # the least ratio of the depths of two transits

_FEWEST_TURNS = 3  # for a pattern to count as steady
_HARMONICS = 4  # of a period; those above hold under 2% of a spot's amplitude
_FEWEST_FOR_TWO = 60  # points, which is three for each number that two periods take
_FASTEST_SECOND = 30  # times the first frequency
_STEPS_A_PEAK = 6
_LEAST_GAP = (
    0.1  # of the first frequency, from each of its harmonics: more than shear does among the spots of most stars
)
_CLEAR_SECOND = 60  # a fall of chi-square that a search of noise does not reach
_SECOND_SHARE = 0.7  # of what the first period leaves beyond the noise; changing weather spreads its power more widely
_LEAST_SECOND = 0.05  # of the whole curve's scatter, below which a second period does a map no harm
_SLIP = 0.004  # of a rotation over the whole series: a pattern that changes a little moves a period this much


class _LineMotion(NamedTuple):
    """How far the whole line clearly moves from peak to peak, in km/s; and whether its edges move apart instead."""

    reach: float = 0.0
    breathes: bool = False  # by more than spots can move them

    @classmethod
    def of(cls, profiles: LineProfiles) -> "_LineMotion":
        if len(profiles) < _FEWEST_EPOCHS:
            return cls()
        depths = Depths.of(profiles)
        motion = motion_of(depths)
        error = float(np.median(motion.errors))
        (blue, common), (_, red) = np.cov(flank_speeds(depths, motion))
        least = max(_LEAST_MOTION * motion.width, _MOTION_SIGMAS * error)
        moves = common > least**2 and common > _LEAST_AGREEMENT * 0.5 * (blue + red)
        by_spots = max(_MOST_BY_SPOTS * motion.width, _BREATHING_SIGMAS * error)
        return cls(float(np.ptp(motion.speeds)) if moves else 0.0, bool(min(blue, red) > by_spots**2))


def range_of_motion(profiles: LineProfiles) -> float:
    """How far the whole line moves from peak to peak, in km/s; zero unless it clearly does."""
    return _LineMotion.of(profiles).reach


def warn_of_motion(profiles: LineProfiles, has_orbit: bool) -> None:
    """Warn if the whole line moves. Any orbit that the target has must have been taken out."""
    motion, breathes = _LineMotion.of(profiles)
    if not motion:
        if breathes and not has_orbit:
            warn(
                "The line widens and narrows by more than spots can make it, as a pair of blended lines in an orbit "
                "would. Give the target a Companion with its light (--companion-period, --companion-light)."
            )
        return
    what = f"The whole line moves by {motion:.3g} km/s from peak to peak"
    if has_orbit:
        warn(
            f"{what} beyond the companion's orbit, which can pass for spots or misplace them. Check its period and "
            "conjunction, free them (--free companion_semi_amplitude companion_conjunction), or give --companion-light."
        )
    else:
        warn(
            f"{what}, as in an orbit, which can pass for spots or misplace them. Give the target a Companion "
            "(--companion-period, --companion-conjunction, --companion-semi-amplitude), or its velocities "
            "(--companion-velocities). Otherwise check the barycentric correction, and put all nights on one "
            "velocity scale."
        )


def warn_of_overlap() -> None:
    """Warn that a luminous companion's line cannot be taken out."""
    warn(
        "The companion's line never leaves the target's, so it stays in the mean line. A detection can then be false, "
        "and features and the orbit can be wrong by more than their errors. Confirm them with a light curve."
    )


class Curve(NamedTuple):
    """A normalised light curve, its usual error, and the target's period in days."""

    days: np.ndarray
    flux: np.ndarray
    error: float
    period: float


class Dip(NamedTuple):
    """A brief fall of the flux: its ``depth`` as a share of the flux, and its ``day`` and ``duration``."""

    depth: float
    day: float
    duration: float


def _recurs(centre: float, others: np.ndarray, duration: float) -> bool:
    """Whether a dip is one of three at equal intervals, given the centres of the ``others`` that are as deep."""
    lags = np.unique(np.round((others - centre) / (0.5 * duration)))
    lags = lags[np.abs(lags) > 4]  # nearer ones are the dip itself
    return bool(np.isin(-lags, lags).any() or np.isin(2 * lags, lags).any())


def _deepest_dip(days: np.ndarray, flux: np.ndarray, error: float, duration: float, least: float) -> Dip | None:
    """The lowest box of this duration against those round it, if it is deeper than the ``least`` and than noise.

    It must also recur, or else lie well below the flux on each side.
    """
    centres = days[:: days.size // _MOST_CENTRES + 1]
    edges = np.searchsorted(days, centres[:, None] + duration * (np.arange(6) - 2.5))
    counts = np.diff(edges)
    # A box that is much emptier than the rest lies at a gap, where its mean is not that of its middle.
    is_full = counts.min(axis=1) >= np.maximum(_FEWEST_IN_A_BOX, _FULL * counts.max(axis=1))
    if is_full.sum() < _FOURTH_DIFFERENCE.size:
        return None
    centres = centres[is_full]
    counts = counts[is_full]
    means = np.diff(np.append(0, np.cumsum(flux))[edges[is_full]]) / counts
    depths = -means @ _FOURTH_DIFFERENCE
    noise = error * np.sqrt(1 / counts @ _FOURTH_DIFFERENCE**2)
    scores = depths / np.maximum(noise, np.quantile(np.abs(depths), _QUIET_SHARE) / _QUIET_SCORE)
    # Beside flares the middle box is low too, but only against its neighbours.
    below_neighbours = means[:, [1, 3]].mean(axis=1) - means[:, 2]
    below_outer = means[:, [0, 4]].mean(axis=1) - means[:, 2]
    is_even = np.abs(means[:, 1] - means[:, 3]) < np.abs(means[:, 0] - means[:, 4]) + 0.5 * depths
    is_dip = (np.minimum(below_neighbours, below_outer) > 0.5 * depths) & is_even
    is_clear = is_dip & (scores > _DIP_SIGMAS)
    # Flares go up, and the foot of one is low against one side only.
    needed = np.where(depths > -depths.min(), _BELOW_BOTH_SIDES, _BELOW_BOTH_SIDES_AMONG_FLARES)
    stands_alone = means[:, [1, 3]].min(axis=1) - means[:, 2] > needed * depths
    for index in np.argsort(-scores * is_dip)[:_CANDIDATES]:
        highest_nearby = -depths[np.abs(centres - centres[index]) < 3 * duration].min()
        if not (is_clear[index] and depths[index] > max(least, highest_nearby)):
            continue
        is_alike = is_clear & (depths > _LIKE_DEPTH * depths[index]) & (_LIKE_DEPTH * depths < depths[index])
        if stands_alone[index] or _recurs(centres[index], centres[is_alike], duration):
            return Dip(float(depths[index]), float(centres[index]), duration)
    return None


def _harmonics(days: np.ndarray, period: float, count: int) -> np.ndarray:
    """Columns: a constant, and the cosines and sines of a period."""
    phases = 2 * np.pi * np.outer(days / period, np.arange(1, count + 1))
    return np.column_stack([np.ones(days.size), np.cos(phases), np.sin(phases)])


def _without(columns: np.ndarray, flux: np.ndarray) -> np.ndarray:
    return flux - columns @ np.linalg.lstsq(columns, flux, rcond=None)[0]


def deepest_dip(days: np.ndarray, flux: np.ndarray, error: float, period: float) -> Dip | None:
    """The deepest fall of a normalised flux that is too brief for a spot, or that does not return with the rotation."""
    order = np.argsort(days, kind="stable")
    days = days[order]
    flux = flux[order]
    steps = np.diff(np.unique(days))
    amplitude = np.ptp(np.percentile(flux, _AMPLITUDE_PERCENTILES))
    repeats = np.ptp(days) > _FEWEST_TURNS * period
    unrepeated = _without(_harmonics(days, period, _HARMONICS), flux) if repeats else flux
    duration = _LONGEST_TRANSIT
    dips = []
    while steps.size and duration >= _FEWEST_IN_A_BOX * np.median(steps):
        if duration < _LONGEST_DIP * period:
            dips.append(_deepest_dip(days, flux, error, duration, _SHARPEST_SPOT * amplitude * duration / period))
        if repeats and duration < period:
            dips.append(_deepest_dip(days, unrepeated, error, duration, _LEAST_UNREPEATED * amplitude))
        duration /= np.sqrt(2)
    return max(filter(None, dips), default=None)


def warn_of_dips(days: np.ndarray, flux: np.ndarray, error: float, period: float, has_transits: bool) -> bool:
    """Warn of a transit in a flux from which any that the target has were taken out. Returns whether it did."""
    if (dip := deepest_dip(days, flux, error, period)) is None:
        return False
    cure = (
        "Check the companion's ephemeris and size, or free them (--free companion_conjunction companion_radius)"
        if has_transits
        else "Give the target a Companion (--companion-period, --companion-conjunction, --companion-radius, "
        "--companion-distance), or leave the transits out (--skip-transits)"
    )
    warn(
        f"The light curve dips by {100 * dip.depth:.2g}% for about {24 * dip.duration:.2g} h at {dip.day:.3f} d after "
        f"t0. No spot does that, but a transit would. {cure}."
    )
    return True


class SecondPeriod(NamedTuple):
    """Two periods in days, and the error of the second, which has the smaller amplitude or is not the given one."""

    first: float
    second: float
    error: float


def second_period(days: np.ndarray, flux: np.ndarray, error: float, period: float) -> SecondPeriod | None:
    """A steady period beside the given one, if it is no harmonic of it and explains most of what that leaves."""
    span = float(np.ptp(days))
    if span < _FEWEST_TURNS * period or days.size < _FEWEST_FOR_TWO:
        return None
    days = days - days.mean()
    slow = np.polynomial.legendre.legvander(2 * days / span, 2)[:, 1:]

    def misfit(*frequencies: float) -> np.ndarray:
        waves = [
            _harmonics(days, 1 / frequency, _HARMONICS)[:, place > 0 :] for place, frequency in enumerate(frequencies)
        ]
        return _without(np.hstack([slow, *waves]), flux)

    near = (1 / period - 0.5 / span, 1 / period + 0.5 / span)
    first = minimize_scalar(lambda each: np.sum(misfit(each) ** 2), bounds=near, method="bounded").x
    left = misfit(first)
    highest = min(_FASTEST_SECOND * first, 0.25 / np.median(np.diff(np.unique(days))))
    grid = np.arange(_FEWEST_TURNS / span, highest, 1 / (_STEPS_A_PEAK * span))
    # Shear and changing spots put power beside each harmonic, and two opposite spots hide the true period at a half.
    nearest = np.maximum(np.round(grid / first), 1) * first
    is_apart = np.abs(grid - nearest) > np.maximum(_LEAST_GAP * first, 2 / span)
    is_apart &= np.abs(grid - 0.5 * first) > 1 / span
    if not is_apart.any():
        return None
    start = grid[LombScargle(days, left).power(grid, assume_regular_frequency=True).argmax()]
    if not is_apart[np.searchsorted(grid, start)]:
        return None
    solution = least_squares(lambda both: misfit(*both), [first, start], x_scale=1 / span, max_nfev=20)
    before = left @ left
    after = 2 * solution.cost
    freedom = days.size - 4 * _HARMONICS - 5
    noise = min(error**2, after / freedom) * freedom
    if before - after < max(_CLEAR_SECOND * after / freedom, _SECOND_SHARE * (before - noise)):
        return None
    if before - after < _LEAST_SECOND**2 * np.sum(_without(slow, flux - flux.mean()) ** 2):
        return None
    first, second = solution.x
    variance = np.linalg.pinv(solution.jac.T @ solution.jac)[1, 1] * after / freedom
    return SecondPeriod(1 / first, 1 / second, float(np.hypot(np.sqrt(variance), _SLIP / span) / second**2))


def warn_of_second_period(days: np.ndarray, flux: np.ndarray, error: float, period: float) -> None:
    """Warn of a light curve with two periods."""
    if (found := second_period(days, flux, error, period)) is not None:
        warn(
            f"The light curve has a second period, of {24 * found.second:.4g} h, which one rotating body cannot give. "
            "Another body in the aperture would explain it. Fit a Blend (--blend-period)."
        )
