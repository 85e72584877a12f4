"""Cleaning one order's epochs of what no rotating surface can do.

Each epoch is first fitted with a line profile of any shape. Every test looks only at what that leaves, so the signal
of a real spot, which is a change of the profile, cannot be taken for a fault.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.ndimage import binary_dilation, uniform_filter1d

from ..exceptions import DopplermapError
from .noise import robust_sigma
from .normal import Segment
from .pixel_noise import autocovariance

STEPS = ("pattern", "outliers", "continuum", "tellurics", "offsets", "noise", "correlation", "orders", "drift")
# A slow spot shifts a night's lines just as a wrong zero point does, so nights are aligned only on request.
DEFAULT_STEPS = tuple(step for step in STEPS if step != "offsets")
FEWEST_EPOCHS = 4  # for a median that one bad epoch cannot move

_PIXELS_PER_BIN = 3  # with fewer, the fitted profile leaves too little to judge
_BEND_LENGTH = 150.0  # km/s for each degree of the continuum: several line widths
_MOST_BENDS = 8
_RIDGE = 1e-7  # of the mean eigenvalue; it only keeps the profile's fit regular
_OUTLIER = 5.5  # sigma, which Gaussian noise passes once in 26 million pixels
_OUTLIER_WING = 2.5  # sigma, down to which an outlier's neighbours go with it
_WILD = 30.0  # sigma, beyond which a pixel has no more say in a fit
_NOISIER = 1.5  # than stated, from which errors are raised
_MOST_MASKED = 0.3  # of an order, as tellurics
_MEDIAN_CHI2 = 0.455  # with one degree of freedom
_LEAST_PATTERN = 0.01  # rms; a weaker one changes the signal by less than 1%
_PATTERN_ROUNDS = 6  # of reweighting; the profile then changes by less than its noise
_DARKEST = 0.05  # of a pattern; darker pixels have no weight to speak of
_NIGHT_GAP = 0.25  # days


def chosen_steps(clean: bool | Sequence[str]) -> tuple[str, ...]:
    """The steps that ``clean`` names: the usual ones for True, and none for False."""
    if isinstance(clean, bool | np.bool_):
        return DEFAULT_STEPS if clean else ()
    names = [clean] if isinstance(clean, str) else clean
    if not np.iterable(names) or not set(names) <= set(STEPS):
        raise DopplermapError(f"clean must be True, False or some of {', '.join(STEPS)}, not {clean!r}.")
    return tuple(step for step in STEPS if step in names)


def can_be_cleaned(segments: Sequence[Segment]) -> bool:
    """Whether an order has the epochs and the pixels to tell faults from the signal."""
    is_short = any(np.count_nonzero(s.weight) < _PIXELS_PER_BIN * s.design.shape[1] for s in segments)
    return len(segments) >= FEWEST_EPOCHS and not is_short


@dataclass(frozen=True)
class _Fit:
    """A free profile and a smooth continuum, fitted to one segment."""

    residual: np.ndarray
    profile: np.ndarray
    level: float
    bend_shapes: np.ndarray  # the continuum's polynomials beyond a slope: pixels x bends
    bends: np.ndarray
    bend_variances: np.ndarray


def _degree(position: np.ndarray) -> int:
    return int(np.clip(np.ptp(position) / _BEND_LENGTH, 2, _MOST_BENDS))


def _fit(segment: Segment, degree: int) -> _Fit:
    gram = segment.gram()
    inverse = np.linalg.inv(gram + _RIDGE * np.trace(gram) / len(gram) * np.eye(len(gram)))

    def profiles_of(columns: np.ndarray) -> np.ndarray:
        return inverse @ (segment.design.T @ (segment.weight[:, None] * columns))

    profile = profiles_of(segment.signal[:, None])[:, 0]
    lines = segment.design @ profile
    polynomials = legvander(2 * (segment.position - segment.position[0]) / np.ptp(segment.position) - 1, degree)
    continua = polynomials * (1 + lines)[:, None]
    mimics = profiles_of(continua)
    continua = continua - segment.design @ mimics
    covariance = np.linalg.pinv((continua.T * segment.weight) @ continua, hermitian=True)
    sizes = covariance @ (continua.T @ (segment.weight * (segment.signal - lines)))
    return _Fit(
        residual=segment.signal - lines - continua @ sizes,
        profile=profile * (1 + sizes[0]) - mimics @ sizes,
        level=1 + sizes[0],
        bend_shapes=polynomials[:, 2:],
        bends=sizes[2:],
        bend_variances=np.diag(covariance)[2:],
    )


def _on_grid(grid: np.ndarray, segments: Sequence[Segment], rows: Sequence[np.ndarray]) -> np.ndarray:
    """Each segment's row of values, interpolated over its good pixels."""
    pairs = zip(segments, rows, strict=True)
    return np.array([np.interp(grid, s.position[s.weight > 0], row[s.weight > 0]) for s, row in pairs])


def _mean_ratio(segments: Sequence[Segment], profile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The epochs' mean flux over that of ``profile``, without outliers, and its weight; on the first epoch's pixels."""
    grid = segments[0].position
    ratios = _on_grid(grid, segments, [(1 + s.signal) / (1 + s.design @ profile) for s in segments])
    weights = np.array([np.interp(grid, s.position, s.weight) for s in segments])
    scores = (ratios - np.median(ratios, axis=0)) * np.sqrt(weights)
    spread = np.maximum(robust_sigma(scores, axis=1, keepdims=True), 1)
    weights = weights * (np.abs(scores) < _OUTLIER * spread) / spread**2
    total = weights.sum(axis=0)
    mean = np.divide((weights * ratios).sum(axis=0), total, out=np.median(ratios, axis=0), where=total > 0)
    return mean, total


def mean_profile(segments: Sequence[Segment], rounds: int = _PATTERN_ROUNDS) -> np.ndarray:
    """The profile that best gives an order's mean spectrum, with little weight on lines that the template lacks."""
    first = segments[0]
    profile = np.zeros(first.design.shape[1])
    trust = np.ones(first.position.size)
    for round_number in range(rounds):
        if round_number < 2:  # the second time, interpolation no longer blurs the lines
            ratio, weight = _mean_ratio(segments, profile)
            flux = ratio * (1 + first.design @ profile)
            weight = weight * np.clip(ratio, 0.01, 1) ** 2  # as if the missing lines had been divided out
        fit = _fit(Segment(first.position, first.design, flux - 1, weight * trust), _degree(first.position))
        profile = fit.profile / fit.level
        scores = fit.residual * np.sqrt(weight)
        trust = 1 / (1 + (scores / (_OUTLIER_WING * max(robust_sigma(scores[weight > 0]), 1))) ** 2)
    return profile


class Pattern(NamedTuple):
    """What multiplies all epochs alike: a blaze, steady telluric lines, or the template's errors."""

    position: np.ndarray
    factor: np.ndarray

    def divide(self, segment: Segment) -> Segment:
        """A segment over the pattern."""
        factor = np.interp(segment.position, self.position, self.factor)
        is_lit = factor > 0
        signal = (1 + segment.signal) / np.where(is_lit, factor, 1) - 1
        return replace(segment, signal=signal, weight=segment.weight * factor**2 * is_lit)

    def changes(self, position: np.ndarray) -> np.ndarray:
        """What is left of it, as columns, when light without lines is added to an epoch, or the epoch is shifted."""
        factor = np.maximum(np.interp(position, self.position, self.factor / np.median(self.factor)), _DARKEST)
        return np.column_stack([1 / factor - 1, np.gradient(factor, position) / factor])


def _pattern(segments: list[Segment]) -> Pattern | None:
    """The mean spectrum over that of the mean profile; None unless they clearly differ."""
    profile = mean_profile(segments)
    if not all(np.all(1 + s.design @ profile > 0) for s in segments):
        return None
    pattern, weight = _mean_ratio(segments, profile)
    good = weight > 0
    misfit = np.mean((pattern[good] / np.median(pattern[good]) - 1) ** 2)
    if not misfit > _LEAST_PATTERN**2 + 2 * np.mean(1 / weight[good]):
        return None
    return Pattern(segments[0].position, pattern)


def _scores(segments: list[Segment], fits: list[_Fit]) -> list[np.ndarray]:
    """Residuals over their errors, without what the template gets wrong in every epoch alike."""
    grid = segments[0].position
    static = np.median(_on_grid(grid, segments, [fit.residual for fit in fits]), axis=0)
    scores = []
    for segment, fit in zip(segments, fits, strict=True):
        error = np.interp(segment.position, grid, static)
        root = np.sqrt(segment.weight)
        # That error grows and shifts with the lines, and is blurred where it is interpolated.
        terms = np.array([error, np.gradient(error), np.convolve(error, [1, -2, 1], "same")]) * root
        score = (fit.residual - error) * root
        sizes = np.linalg.lstsq(terms.T, np.clip(score, -_WILD, _WILD), rcond=None)[0]
        scores.append(score - sizes @ terms)
    return scores


def _outliers(score: np.ndarray, good: np.ndarray) -> np.ndarray:
    size = np.abs(score) / max(robust_sigma(score[good]), 1)
    return binary_dilation(size > _OUTLIER, iterations=0, mask=size > _OUTLIER_WING)


def _nearest(rows: Sequence[np.ndarray], places: Sequence[np.ndarray], grid: np.ndarray) -> np.ndarray:
    """Each row's nearest pixel at each point of ``grid``; zero where it has none."""
    stack = np.empty((len(rows), grid.size))
    step = np.median(np.diff(grid))
    for line, row, position in zip(stack, rows, places, strict=True):
        nearest = np.rint(np.interp(grid, position, np.arange(position.size))).astype(int)
        line[:] = np.where(np.abs(position[nearest] - grid) < 1.5 * step, row[nearest], 0.0)
    return stack


def _changing(scores: np.ndarray) -> np.ndarray:
    """Pixels that vary over the epochs far more than the others, at random or all in step."""
    width = 3  # pixels: one resolution element
    scores = scores / np.maximum(np.sqrt(np.median(scores**2, axis=1, keepdims=True) / _MEDIAN_CHI2), 1)
    power = uniform_filter1d(np.mean(np.minimum(scores**2, 25), axis=0), width)
    excess = np.cbrt(power / max(np.median(power), 1)) - 1  # nearly Gaussian (Wilson & Hilferty 1931)
    at_random = excess / np.sqrt(2 / (9 * width * len(scores)))
    leading_component = np.linalg.eigh(scores @ scores.T)[1][:, -1]
    in_step = uniform_filter1d(leading_component @ scores, width) * np.sqrt(width)
    strength = np.maximum(at_random, np.abs(in_step) / max(robust_sigma(in_step), 1))
    return binary_dilation(strength > max(_OUTLIER, np.quantile(strength, 1 - _MOST_MASKED / 2)), iterations=2)


def _without_bends(segments: list[Segment], fits: list[_Fit], scatter: np.ndarray) -> list[Segment] | None:
    """The segments with the same continuum in each; None if it does not clearly change."""
    bends = np.array([fit.bends for fit in fits])
    bends -= np.median(bends, axis=0)
    variances = np.array([fit.bend_variances for fit in fits]) * np.maximum(scatter, 1)[:, None] ** 2
    reduced_chi2 = np.mean(bends**2 / (variances + 1e-300), axis=0)
    if not reduced_chi2.max() > _NOISIER + 8 * np.sqrt(2 / len(segments)):
        return None
    return [
        replace(segment, signal=(1 + segment.signal) / (1 + fit.bend_shapes @ sizes) - 1)
        for segment, fit, sizes in zip(segments, fits, bends, strict=True)
    ]


@dataclass(frozen=True)
class CleanOrder:
    """One order's cleaned segments, and the autocovariance of their noise over its errors, if it is known."""

    segments: dict[int, Segment]
    autocovariance: np.ndarray | None = None
    pattern: Pattern | None = None  # that they were divided by


@dataclass
class Cleaner:
    """Cleans orders one at a time, and counts what it did. ``shifts`` lead from each epoch to the observer's frame."""

    steps: tuple[str, ...]
    shifts: np.ndarray
    orders: int = 0
    pixels: int = 0
    patterned_orders: int = 0
    bent_orders: int = 0
    outliers: int = 0
    telluric_pixels: int = 0
    error_factors: dict[int, list[float]] = field(default_factory=dict)  # for each epoch, one for each order

    def __call__(self, track: dict[int, Segment]) -> CleanOrder:
        """Clean one order."""
        segments = list(track.values())
        if not self.steps or not can_be_cleaned(segments):
            return CleanOrder(track)
        self.orders += 1
        self.pixels += sum(int(np.count_nonzero(segment.weight)) for segment in segments)
        pattern = _pattern(segments) if "pattern" in self.steps else None
        if pattern is not None:
            segments = [pattern.divide(segment) for segment in segments]
            self.patterned_orders += 1

        degree = _degree(segments[0].position)
        fits = [_fit(segment, degree) for segment in segments]
        scores = _scores(segments, fits)
        if "outliers" in self.steps and self._mask_outliers(segments, fits, scores):
            scores = _scores(segments, fits)
        if "tellurics" in self.steps:
            segments = self._mask_tellurics(segments, scores, self.shifts[list(track)])

        used = [segment.weight > 0 for segment in segments]
        scatter = np.array([np.sqrt(np.mean(s[g] ** 2)) if g.any() else 1 for s, g in zip(scores, used, strict=True)])
        if "continuum" in self.steps and (flattened := _without_bends(segments, fits, scatter)):
            segments = flattened
            self.bent_orders += 1
        factors = np.where((scatter > _NOISIER) & ("noise" in self.steps), scatter, 1.0)
        cleaned = {}
        for epoch, segment, factor in zip(track, segments, factors.tolist(), strict=True):
            self.error_factors.setdefault(epoch, []).append(factor)
            cleaned[epoch] = replace(segment, weight=segment.weight / factor**2)
        scaled = [score / factor for score, factor in zip(scores, factors, strict=True)]
        # The fitted profiles and the epochs' median each took their share of the noise.
        kept = (1 - segments[0].design.shape[1] / np.mean([good.sum() for good in used])) * (1 - 0.5 / len(segments))
        return CleanOrder(cleaned, autocovariance(scaled, used, degree + 1) / kept, pattern)

    def _mask_outliers(self, segments: list[Segment], fits: list[_Fit], scores: list[np.ndarray]) -> bool:
        """Mask and refit in place, since a strong outlier has bent its fit. Returns whether there were any."""
        before = self.outliers
        for index, (segment, score) in enumerate(zip(segments, scores, strict=True)):
            bad = _outliers(score, segment.weight > 0)
            if bad.any():
                segments[index] = replace(segment, weight=segment.weight * ~bad)
                fits[index] = _fit(segments[index], _degree(segments[0].position))
                self.outliers += int(bad.sum())
        return self.outliers > before

    def _mask_tellurics(self, segments: list[Segment], scores: list[np.ndarray], shifts: np.ndarray) -> list[Segment]:
        places = [segment.position - shift for segment, shift in zip(segments, shifts, strict=True)]
        changing = _changing(_nearest(scores, places, places[0]))
        masked = []
        for segment, position in zip(segments, places, strict=True):
            bad = (np.interp(position, places[0], changing) > 0.5) & (segment.weight > 0)
            self.telluric_pixels += int(bad.sum())
            masked.append(replace(segment, weight=segment.weight * ~bad))
        return masked

    def noisy_epochs(self, allowance: float = 1.0) -> dict[int, float]:
        """The epochs whose errors were raised much more than the others', with the factor.

        ``allowance`` is a factor by which they may differ for another reason.
        """
        factors = {epoch: float(np.median(by_order)) for epoch, by_order in self.error_factors.items()}
        usual = np.median(list(factors.values())) if factors else 1.0
        return {epoch: factor for epoch, factor in factors.items() if factor > allowance * _NOISIER * usual}

    def sentences(self) -> list[str]:
        """What was done, in words."""
        raised = [factor for by_order in self.error_factors.values() for factor in by_order if factor > 1]
        done = []
        if self.outliers:
            done.append(f"masked {self.outliers} outlying pixels")
        if self.bent_orders:
            done.append(f"took a changing continuum out of {self.bent_orders} of {self.orders} orders")
        if self.telluric_pixels:
            share = self.telluric_pixels / self.pixels
            done.append(f"masked {share:.1%} of the pixels, which vary as telluric lines do")
        if raised:
            done.append(f"raised the errors of {len(raised)} noisy orders of single epochs, by up to {max(raised):.1f}")
        if self.patterned_orders:
            done.append(f"divided {self.patterned_orders} of {self.orders} orders by a pattern that the template lacks")
        return done


def _flank_shifts(velocity: np.ndarray, values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Each profile's shift, from the steep flanks that spots change least; its usual error; and the line's width."""
    shifts = np.zeros(len(values))
    for _ in range(5):
        moved = np.array([np.interp(velocity + shift, velocity, v) for shift, v in zip(shifts, values, strict=True)])
        mean = moved.mean(axis=0)
        slope = np.gradient(mean, velocity)
        line = mean - mean.mean()
        flanks = slope * np.abs(slope)
        flanks -= flanks.mean()
        flanks -= (flanks @ line) / (line @ line) * line
        shifts = shifts - (moved - mean) @ flanks / (flanks @ slope)
    error = np.median(np.sqrt(errors**2 @ flanks**2)) / abs(flanks @ slope)
    width = np.ptp(velocity[np.abs(slope) > 0.5 * np.abs(slope).max()])
    return shifts, float(error), float(width)


def night_offsets(days: np.ndarray, velocity: np.ndarray, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """For each epoch, how far its night's lines lie from the others', in km/s; zeros unless that is clear.

    It must stand out from the shifts within nights. A spot on a body that turns slowly can pass that test.
    """
    order = np.argsort(days)
    nights = np.empty(days.size, int)
    nights[order] = np.cumsum(np.diff(days[order], prepend=days.min()) > _NIGHT_GAP)
    counts = np.bincount(nights)
    if counts.size < 2 or not np.isfinite(values + errors).all():
        return np.zeros(days.size)
    shifts, error, width = _flank_shifts(velocity, values, errors)
    means = np.bincount(nights, shifts) / counts
    freedom = days.size - counts.size
    if freedom > 3:
        spread = np.hypot(np.sqrt(np.sum((shifts - means[nights]) ** 2) / freedom), error)
    else:
        spread = np.hypot(0.01 * width, 2 * error)
    is_clear = np.any(np.abs(means) > np.maximum(3.5 * spread / np.sqrt(counts), 0.003 * width))
    return means[nights] * is_clear
