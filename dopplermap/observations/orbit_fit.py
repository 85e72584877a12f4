"""A first orbit from the epochs' velocities. It sets the frame of a fit, and where the sampler looks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from .._units import days_since
from ..data.profiles import LineProfiles
from ..exceptions import DopplermapError, warn
from ..geometry.orbit import Orbit
from ..models.companion import PREFIX, VELOCITY_ROLES
from ..models.target import RotatingTarget
from .rest_frame import RestProfiles, deconvolved_again, orbit_of, resampled, shown_share, varies_velocity
from .second_line import second_line
from .velocities import Depths, Motion, motion_of

_TRIALS = 4000  # random orbits, of which the best few are refined
_REFINED = 6
_SPOT_BIAS = 0.02  # of the line's FWHM: how far large spots move it, which can look just like an orbit
_INFLATION = 5  # on the errors, so that a prior of that width counts the data again by only 4%
_SECOND_LINE_ROUNDS = 3
_UNEQUAL = 0.2  # in the log of a ratio of light; nearer to equality, it cannot say which star is which
_WIDER = 150.0  # km/s either side of the first deconvolution's grid, which may hold only one end of the swing
_RIVAL = 9.0  # a rise of chi-square within which another orbit fits as well


class Measured(NamedTuple):
    """A parameter's best ``value``, and a ``width`` that safely holds the true one, in its own unit."""

    value: float
    width: float


class _Epochs(NamedTuple):
    """One data set, as it was observed."""

    profiles: LineProfiles
    days: np.ndarray

    def motion(self, orbit: Orbit | None = None) -> Motion:
        """The target's. With an ``orbit``, the line that moves against it is first taken out."""
        if isinstance(self.profiles, RestProfiles):
            left = motion_of(Depths.of(self.profiles))
            return left._replace(speeds=left.speeds + self.profiles.orbit.velocity(self.days))
        if orbit is None:
            return motion_of(Depths.of(self.profiles))
        speeds = orbit.velocity(self.days)
        depths = Depths.of(resampled(self.profiles, speeds))
        line = second_line(depths, speeds, shown_share(orbit, self.days))
        if line is not None and line.is_apart and np.log(line.light) * np.log(orbit.light) < -(_UNEQUAL**2):
            # The companion's line is the narrower and taller, and it was that which had been followed.
            return motion_of(depths)._replace(speeds=-line.ratio * speeds)
        left = motion_of(depths if line is None else depths._replace(values=depths.values - line.depths))
        return left._replace(speeds=left.speeds + speeds)


def _as_observed(profiles: LineProfiles) -> LineProfiles:
    if profiles.normal_equations is None or isinstance(profiles, RestProfiles):
        return profiles
    window = profiles.velocity.value[[0, -1]] + np.array([-_WIDER, _WIDER])
    return deconvolved_again(profiles, np.zeros(len(profiles)), window)


class _Keplerian:
    """Least squares for some of an orbit's numbers, each in its share of its range. Each data set has its own zero."""

    def __init__(
        self, orbit: Orbit, ranges: Mapping[str, np.ndarray], sets: Sequence[_Epochs], motions: Sequence[Motion]
    ) -> None:
        self.orbit = orbit
        self.roles = list(ranges)
        self.low, self.high = np.transpose(list(ranges.values()))
        self.days = np.concatenate([each.days for each in sets])
        self.speeds = np.concatenate([motion.speeds for motion in motions])
        self.bias = _SPOT_BIAS * max(motion.width for motion in motions)
        self.errors = np.hypot(np.concatenate([motion.errors for motion in motions]), self.bias)
        zeros = np.repeat(np.eye(len(sets)), [each.days.size for each in sets], axis=0) / self.errors[:, None]
        self._zeros = zeros / np.linalg.norm(zeros, axis=0)

    def orbits(self, shares: np.ndarray) -> Orbit:
        values = self.low + shares * (self.high - self.low)
        numbers = values.tolist() if values.ndim == 1 else values.T[:, :, None]
        return replace(self.orbit, **dict(zip(self.roles, numbers, strict=True)))

    def misfit(self, shares: np.ndarray) -> np.ndarray:
        whitened = (self.speeds - self.orbits(shares).velocity(self.days)) / self.errors
        return whitened - whitened @ self._zeros @ self._zeros.T

    def solve(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """The best shares, their safe widths, and whether quite another period fits as well."""
        given = (np.array([getattr(self.orbit, role) for role in self.roles]) - self.low) / (self.high - self.low)
        trials = np.random.default_rng(0).random((_TRIALS, given.size))  # the frame must be the same in every run
        if "semi_amplitude" in self.roles:  # its range is wide, and the velocities give it away
            axis = self.roles.index("semi_amplitude")
            trials[:, axis] = np.clip((0.5 * np.ptp(self.speeds) - self.low[axis]) / (self.high - self.low)[axis], 0, 1)
        starts = [np.clip(given, 0, 1), *trials[np.argsort(np.sum(self.misfit(trials) ** 2, axis=1))[:_REFINED]]]
        fits = [least_squares(self.misfit, start, bounds=(0, 1), max_nfev=60) for start in starts]
        # Of equal fits, such as conjunctions a period apart, the one nearest to the given values is meant.
        best = min(fits, key=lambda fit: fit.cost + 0.1 * np.sum((fit.x - given) ** 2))
        scatter = max(2 * best.cost / max(self.days.size - given.size - 1, 1), 1.0)
        covariance = np.linalg.inv(best.jac.T @ best.jac + np.eye(given.size))
        widths = np.sqrt(np.diag(covariance) * (_INFLATION**2 * scatter + self.days.size))
        axes = [axis for axis, role in enumerate(self.roles) if role == "period"]
        rivals = [fit for fit in fits if 2 * (fit.cost - best.cost) < _RIVAL * scatter]
        return best.x, widths, any(np.any(np.abs(fit.x - best.x)[axes] > widths[axes]) for fit in rivals)


def measured_orbit(
    data: Sequence[object], target: RotatingTarget, ends: Mapping[str, np.ndarray]
) -> dict[str, Measured]:
    """Those of the free parameters, which lie between these ``ends``, that the lines' motion gives."""
    orbit = orbit_of(target)
    profiles = [each for each in data if isinstance(each, LineProfiles)]
    if orbit is None or not profiles or not varies_velocity(target, ends):
        return {}
    # A transit gives the ephemeris far better, and its shadow looks like a velocity.
    roles = [role for role in VELOCITY_ROLES if not (orbit.has_disk and role in ("period", "conjunction"))]
    names = [PREFIX + role for role in roles if PREFIX + role in ends]
    if not names:
        return {}
    sets = [_Epochs(_as_observed(each), days_since(each.time, target.t0)) for each in profiles]
    if sum(each.days.size - 1 for each in sets) <= len(names):
        raise DopplermapError(f"There are too few epochs to give {', '.join(names)}. Fix some, or add epochs.")
    scales = np.array([target.body.origins[name].scale for name in names])
    offsets = np.array([getattr(orbit, name.removeprefix(PREFIX)) for name in names])
    offsets -= scales * [getattr(target, name).value for name in names]
    ranges = {
        name.removeprefix(PREFIX): offset + scale * ends[name]
        for name, offset, scale in zip(names, offsets, scales, strict=True)
    }
    fitted = None
    for _ in range(1 + _SECOND_LINE_ROUNDS * bool(orbit.light)):
        problem = _Keplerian(orbit, ranges, sets, [each.motion(fitted) for each in sets])
        shares, widths, is_ambiguous = problem.solve()
        fitted = problem.orbits(shares)
    if is_ambiguous:
        warn("Several orbital periods fit the velocities, and only the best was sampled. Narrow its bounds, or fix it.")
    return {
        name: Measured(float(ends[name][0] + share * np.ptp(ends[name])), float(width * np.ptp(ends[name])))
        for name, share, width in zip(names, shares, widths, strict=True)
    }
