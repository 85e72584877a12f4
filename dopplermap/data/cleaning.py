"""Cleaning one order's epochs of what no rotating surface can do.

Each epoch is first fitted with a line profile of any shape. Every test looks only at what that leaves, so the signal
of a real spot, which is a change of the profile, cannot be taken for a fault.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation, uniform_filter1d

from ..exceptions import DopplermapError
from .noise import robust_sigma
from .normal import Segment

STEPS = ("outliers", "continuum", "tellurics", "offsets", "noise")
_FEWEST_EPOCHS = 4
_NOISIER = 1.5  # than stated, from which errors are raised
_MOST_MASKED = 0.3  # of an order, as tellurics


def chosen_steps(clean: Any) -> tuple[str, ...]:
    """The steps that ``clean`` names: all for True, and none for False."""
    names = STEPS * bool(clean) if isinstance(clean, bool | np.bool_) else [clean] if isinstance(clean, str) else clean
    if not np.iterable(names) or not set(names) <= set(STEPS):
        raise DopplermapError(f"clean must be True, False or some of {', '.join(STEPS)}, not {clean!r}.")
    return tuple(step for step in STEPS if step in names)


def _fitted(segment: Segment, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What a profile and a smooth continuum leave; that continuum's bends beyond a slope; and their significance."""
    gram, weight, x = segment.gram(), segment.weight, segment.position
    inverse = np.linalg.inv(gram + 1e-7 * np.trace(gram) / len(gram) * np.eye(len(gram)))

    def rest(columns: np.ndarray) -> np.ndarray:
        return columns - segment.design @ (inverse @ (segment.design.T @ (weight[:, None] * columns)))

    left = rest(segment.signal[:, None])[:, 0]
    terms = np.polynomial.legendre.legvander(2 * (x - x[0]) / np.ptp(x) - 1, degree)
    smooth = rest(terms * (1 + segment.signal - left)[:, None])
    covariance = np.linalg.pinv((smooth.T * weight) @ smooth, hermitian=True)
    sizes = covariance @ (smooth.T @ (weight * left))
    return left - smooth @ sizes, terms[:, 2:], np.array([sizes, np.diag(covariance)])[:, 2:]


def _stacked(rows: Sequence[np.ndarray], places: Sequence[np.ndarray], grid: np.ndarray) -> np.ndarray:
    """Each row's nearest pixel at each point of ``grid``; NaN where it has none."""
    out, step = np.empty((len(rows), grid.size)), np.median(np.diff(grid))
    for line, row, x in zip(out, rows, places, strict=True):
        nearest = np.rint(np.interp(grid, x, np.arange(x.size))).astype(int)
        line[:] = np.where(np.abs(x[nearest] - grid) < 1.5 * step, row[nearest], np.nan)
    return out


def _changing(scores: np.ndarray) -> np.ndarray:
    """Pixels that vary over the epochs far more than the others, at random or all in step."""
    scores = np.nan_to_num(scores)
    scores /= np.maximum(np.sqrt(np.median(scores**2, axis=1, keepdims=True) / 0.455), 1)
    power = uniform_filter1d(np.mean(np.minimum(scores**2, 25), axis=0), 3)
    excess = np.cbrt(power / max(np.median(power), 1)) - 1  # nearly Gaussian (Wilson & Hilferty 1931)
    in_step = uniform_filter1d(np.linalg.eigh(scores @ scores.T)[1][:, -1] @ scores, 3) * np.sqrt(3)
    strength = np.maximum(excess / np.sqrt(2 / 27 / len(scores)), np.abs(in_step) / max(robust_sigma(in_step), 1))
    return binary_dilation(strength > max(5.5, np.quantile(strength, 1 - _MOST_MASKED / 2)), iterations=2)


@dataclass
class Cleaner:
    """Cleans orders one at a time, and counts what it did. ``shifts`` lead from each epoch to the observer's frame."""

    steps: tuple[str, ...]
    shifts: np.ndarray
    counts: dict[str, float] = field(default_factory=lambda: dict.fromkeys(("pixels", "orders", *STEPS), 0))
    raised: dict[int, list[float]] = field(default_factory=dict)  # for each epoch, each order's factor on the errors

    def __call__(self, track: dict[int, Segment]) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Each epoch's new signal and weights."""
        segments, grid = list(track.values()), next(iter(track.values())).position
        if len(track) < _FEWEST_EPOCHS or any(np.count_nonzero(s.weight) < 3 * s.design.shape[1] for s in segments):
            return {epoch: (segment.signal, segment.weight) for epoch, segment in track.items()}
        degree = int(np.clip(np.ptp(grid) / 150, 2, 8))
        fits = [_fitted(segment, degree) for segment in segments]
        scores = self._scores(segments, fits)
        if "outliers" in self.steps:
            for k, score in enumerate(scores):
                size = np.abs(score) / max(robust_sigma(score[segments[k].weight > 0]), 1)
                if (bad := binary_dilation(size > 5.5, iterations=0, mask=size > 2.5)).any():
                    segments[k] = replace(segments[k], weight=segments[k].weight * ~bad)
                    fits[k] = _fitted(segments[k], degree)  # a strong outlier has bent the fit
                    self.counts["outliers"] += int(bad.sum())
            scores = self._scores(segments, fits) if self.counts["outliers"] else scores
        weights = [segment.weight for segment in segments]
        if "tellurics" in self.steps:
            places = [segment.position - self.shifts[epoch] for epoch, segment in track.items()]
            changing = _changing(_stacked(scores, places, places[0]))
            masks = [(np.interp(x, places[0], changing) > 0.5) & (w > 0) for x, w in zip(places, weights, strict=True)]
            weights = [weight * ~mask for weight, mask in zip(weights, masks, strict=True)]
            self.counts["tellurics"] += int(sum(map(np.sum, masks)))
        scatter = np.array(
            [np.sqrt(np.mean(s[w > 0] ** 2)) if w.any() else 1 for s, w in zip(scores, weights, strict=True)]
        )
        signals = [segment.signal for segment in segments]
        sizes, variances = np.array([fit[2] for fit in fits]).swapaxes(0, 1)
        sizes = sizes - np.median(sizes, axis=0)
        bend = np.mean(sizes**2 / (variances * np.maximum(scatter, 1)[:, None] ** 2 + 1e-300), axis=0)
        if "continuum" in self.steps and bend.max() > 1.5 + 8 * np.sqrt(2 / len(track)):
            signals = [(1 + s) / (1 + fit[1] @ size) - 1 for s, fit, size in zip(signals, fits, sizes, strict=True)]
            self.counts["continuum"] += 1
        factors = np.where((scatter > _NOISIER) & ("noise" in self.steps), scatter, 1.0)
        for epoch, factor in zip(track, factors.tolist(), strict=True):
            self.raised.setdefault(epoch, []).append(factor)
        self.counts["pixels"] += sum(np.count_nonzero(segment.weight) for segment in track.values())
        self.counts["orders"] += 1
        return {epoch: (s, w / f**2) for epoch, s, w, f in zip(track, signals, weights, factors, strict=True)}

    @staticmethod
    def _scores(segments: list[Segment], fits: list[Any]) -> list[np.ndarray]:
        """Residuals over their errors, without what the template gets wrong in every epoch alike."""
        grid = segments[0].position
        stack = [
            np.interp(grid, s.position[s.weight > 0], f[0][s.weight > 0]) for s, f in zip(segments, fits, strict=True)
        ]
        static, scores = np.median(stack, axis=0), []
        for segment, (left, *_) in zip(segments, fits, strict=True):
            own, root = np.interp(segment.position, grid, static), np.sqrt(segment.weight)
            # That error grows and shifts with the lines, and is blurred where it is interpolated.
            terms = np.array([own, np.gradient(own), np.convolve(own, [1, -2, 1], "same")]) * root
            score = (left - own) * root
            scores.append(score - np.linalg.lstsq(terms.T, np.clip(score, -30, 30), rcond=None)[0] @ terms)
        return scores

    def noisy_epochs(self) -> dict[int, float]:
        """The epochs whose errors were raised much more than the others', with the factor."""
        factors = {epoch: float(np.median(each)) for epoch, each in self.raised.items()}
        usual = np.median(list(factors.values())) if factors else 1.0
        return {epoch: factor for epoch, factor in factors.items() if factor > _NOISIER * usual}

    def sentences(self) -> list[str]:
        """What was done, in words."""
        counts, factors = self.counts, [factor for each in self.raised.values() for factor in each if factor > 1]
        masked, most = counts["tellurics"] / max(counts["pixels"], 1), max(factors, default=1)
        said = {
            f"masked {counts['outliers']} outlying pixels": counts["outliers"],
            f"took a changing continuum out of {counts['continuum']} of {counts['orders']} orders": counts["continuum"],
            f"masked {masked:.1%} of the pixels, which vary as telluric lines do": masked,
            f"raised the errors of {len(factors)} noisy orders of single epochs, by up to {most:.1f}": len(factors),
        }
        return [text for text, happened in said.items() if happened]


def night_offsets(days: np.ndarray, velocity: np.ndarray, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """For each epoch, how far its night's lines lie from the others', in km/s; zeros unless that is clear.

    The shift is that of the line's steep flanks, which spots change least. It must also stand out from the shifts
    within nights, which is all that spots do.
    """
    order = np.argsort(days)
    nights = np.empty(days.size, int)
    nights[order] = np.cumsum(np.diff(days[order], prepend=days.min()) > 0.25)
    shifts, counts = np.zeros(days.size), np.bincount(nights)
    if counts.size < 2 or not np.isfinite(values + errors).all():
        return shifts
    for _ in range(5):
        moved = np.array(
            [np.interp(velocity + shift, velocity, row) for shift, row in zip(shifts, values, strict=True)]
        )
        slope = np.gradient(mean := moved.mean(axis=0), velocity)
        flanks = slope * np.abs(slope)
        flanks -= flanks.mean()
        flanks -= (flanks @ (line := mean - mean.mean())) / (line @ line) * line
        shifts = shifts - (moved - mean) @ flanks / (flanks @ slope)
    noise = np.median(np.sqrt(errors**2 @ flanks**2)) / abs(flanks @ slope)
    means, width = np.bincount(nights, shifts) / counts, np.ptp(velocity[np.abs(slope) > 0.5 * np.abs(slope).max()])
    spread, freedom = np.sum((shifts - means[nights]) ** 2), days.size - counts.size
    spread = np.hypot(np.sqrt(spread / freedom), noise) if freedom > 3 else np.hypot(0.01 * width, 2 * noise)
    is_clear = np.any(np.abs(means) > np.maximum(3.5 * spread / np.sqrt(counts), 0.003 * width))
    return means[nights] * is_clear
