"""The likelihood's highest peaks, for a model that adds up parts.

A part's best place, given the others, is read off a library of single parts, and all are then refined together by
least squares (orthogonal matching pursuit). Each part, and some pairs, are then taken out and placed afresh.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .problem import Part, Problem

_STEP = 1e-3  # of the unit cube, for slopes
_EDGE = 1e-4
_TEST = 0.05  # the strength of the parts in the library
_DAMPING = np.array([1e-4, 1e-2, 1e-1, 1.0, 10.0])
_LIBRARY = 3000
_SWEEPS = 5


class Peak(NamedTuple):
    """A point of the unit cube, its residuals, their slopes along ``axes``, and which parts are ``on``."""

    cube: np.ndarray
    misfit: np.ndarray
    slopes: np.ndarray
    axes: np.ndarray
    on: frozenset[int]

    @property
    def chi2(self) -> float:
        """The sum of squares."""
        return float(self.misfit @ self.misfit)


class Search:
    """A search of one problem. ``found`` gathers every peak at which all parts are on."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng, self.parts, self.found = problem, rng, problem.parts, list[Peak]()
        self.empty = np.full(len(problem.space), 0.5)
        for part in self.parts:
            self.empty[part.axes], self.empty[part.linear] = _EDGE, part.zero
        self.shared = np.setdiff1d(np.arange(self.empty.size), np.concatenate([part.axes for part in self.parts]))
        self._libraries: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def _misfits(self, cubes: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.problem.misfits(self.problem.space(cubes)), nan=1e30)

    def _inside(self, cubes: np.ndarray) -> np.ndarray:
        return np.where(self.problem.space.periodic > 0, cubes % 1, np.clip(cubes, _EDGE, 1 - _EDGE))

    def climb(self, cube: np.ndarray, on: frozenset[int], rounds: int) -> Peak:
        """Levenberg-Marquardt steps."""
        axes = np.concatenate([self.shared, *(self.parts[k].axes for k in sorted(on))]).astype(int)
        picks = np.eye(cube.size)[axes]
        for remaining in range(rounds, -1, -1):
            steps = np.where(cube[axes] > 0.5, -_STEP, _STEP)[:, None]
            misfit, *moved = self._misfits(np.vstack([cube, cube + steps * picks]))
            peak = Peak(cube, misfit, (np.reshape(moved, (axes.size, misfit.size)) - misfit) / steps, axes, on)
            if not (remaining and axes.size):
                break
            gram, pull = peak.slopes @ peak.slopes.T + 12 * np.eye(axes.size), peak.slopes @ misfit
            # An axis that presses on its edge is held there.
            held = (self.problem.space.periodic[axes] == 0) & (np.abs(cube[axes] - 0.5) > 0.5 - 2 * _EDGE)
            gram += np.diag(1e12 * (held & (pull * (cube[axes] - 0.5) < 0)))
            damped = gram + _DAMPING[:, None, None] * np.diag(np.diag(gram))
            trials = self._inside(cube - np.linalg.solve(damped, pull[None, :, None])[..., 0] @ picks)
            chi2 = np.where(
                self.problem.allowed(self.problem.space(trials)), np.sum(self._misfits(trials) ** 2, axis=1), np.inf
            )
            if not chi2.min() < peak.chi2 - max(0.05, 2e-4 * (peak.chi2 - misfit.size)):
                break
            cube = trials[chi2.argmin()]
        return peak

    def _library(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Random places of one part, and what each takes from the residuals for a unit of strength."""
        part = self.parts[index]
        key = next((int(group[0, 0]) for group in self.problem.space.groups if part.axes[0] in group), part.axes[0])
        if key not in self._libraries:
            blank = self._misfits(self.empty[None])
            cubes = np.tile(
                self.empty, (min(_LIBRARY // (1 + (len(self.parts) == 1)), 20_000_000 // blank.size + 100), 1)
            )
            cubes[:, part.axes] = self.rng.random((len(cubes), part.axes.size))
            cubes[:, part.linear] = part.zero + (test := _TEST if part.zero.max() < 0.9 else -_TEST)
            self._libraries[key] = cubes[:, part.axes], (blank - self._misfits(cubes)) / test
        return self._libraries[key]

    @staticmethod
    def _reach(part: Part, sign: float) -> tuple[float, float]:
        """The strengths that a part can have, of one ``sign`` unless that is zero."""
        return -0.95 * part.zero.min() * (sign <= 0), 0.95 * (1 - part.zero.max()) * (sign >= 0)

    def _with(self, cube: np.ndarray, part: Part, place: np.ndarray, strength: float) -> np.ndarray:
        """The point with a part at a place, as strong as is allowed."""
        cubes = np.tile(cube, (4, 1))
        cubes[:, part.axes] = place
        cubes[:, part.linear] = part.zero + strength * np.array([[1], [0.5], [0.2], [0]])
        return cubes[self.problem.allowed(self.problem.space(cubes)).argmax()]

    def _placings(self, peak: Peak, index: int, tries: int, modest: bool, both_signs: bool) -> list[Peak]:
        """Short climbs from several unlike places for one more part; if ``modest``, from those that change little."""
        part, (places, shapes) = self.parts[index], self._library(index)
        gram = peak.slopes @ peak.slopes.T + 1e3 * np.eye(peak.axes.size)
        overlap = shapes @ peak.slopes.T
        lengths = np.einsum("ij,ij->i", shapes, shapes) + 1e-9
        squares = np.maximum(lengths - np.sum(overlap * np.linalg.solve(gram, overlap.T).T, axis=1), 0.05 * lengths)
        pulls = shapes @ peak.misfit
        strengths = np.clip(pulls / squares, *self._reach(part, 0))
        gains, found = strengths * (2 * pulls - strengths * squares), []
        if modest:
            gains[lengths > np.quantile(lengths, 0.35)] = -np.inf
        for attempt in range(tries):
            signed = np.where(strengths * (-1) ** attempt > 0, gains, -np.inf)
            best = (signed if both_signs and signed.max() > 0 else gains).argmax()
            found.append(self.climb(self._with(peak.cube, part, places[best], strengths[best]), peak.on | {index}, 5))
            alike = np.abs(shapes @ shapes[best]) > 0.7 * np.sqrt(lengths * lengths[best])
            gains[alike & ((strengths * strengths[best] > 0) | (not both_signs))] = -np.inf
        return found

    def _add_rivals(self, peak: Peak, index: int, tries: int) -> Peak:
        """Count each place for the last part as a peak, such as a mirror image or one of the other sign."""
        found = self._placings(peak, index, tries, modest=False, both_signs=True)
        self.found += [self.climb(each.cube, each.on, 15) for each in found]
        return min(self.found, key=lambda each: each.chi2)

    def _add(self, peak: Peak, index: int, tries: int, modest: bool) -> Peak:
        """The peak with one more part, at the best of several places."""
        found = self._placings(peak, index, tries, modest, both_signs=False)
        peak = self.climb(min(found, key=lambda each: each.chi2).cube, peak.on | {index}, 25)
        self.found += [peak] * (len(peak.on) == len(self.parts))
        return peak

    def _at_once(self, start: Peak, sign: float, share: float) -> Peak:
        """All parts from a sparse sum of the library's weakest ``share``, with strengths of one ``sign``.

        Placed one by one, a broad part can stand in for two narrow ones, and then hides both.
        """
        shapes = self._library(0)[1]
        lengths = np.linalg.norm(shapes, axis=1)
        weak = np.flatnonzero((lengths <= np.quantile(lengths, share)) & (lengths > np.quantile(lengths, 0.12)))
        units = sign * shapes[weak] / lengths[weak, None]
        frame = np.linalg.eigh(units @ units.T)[1].T[-300:] @ units if units.shape[1] > 1000 else None
        frame = np.eye(units.shape[1]) if frame is None else np.linalg.qr(frame.T)[0]
        # The last row asks for a small sum of strengths, which keeps the parts few.
        penalty = 0.05 * np.linalg.norm(start.misfit) / np.sqrt(len(self.parts))
        weights = nnls(
            np.vstack([(units @ frame).T, np.full(weak.size, 1e-3)]),
            np.append(start.misfit @ frame, -1e3 * penalty),
            maxiter=100 * weak.size,
        )[0]
        units, weights, cube = units[weights > 0], weights[weights > 0], start.cube.copy()
        alike = units @ units.T > 0.55
        for index, part in enumerate(self.parts):
            if weights.any():
                members = alike[np.argmax(alike @ weights + 0.5 * weights)]
                signal, weights = (weights * members) @ units, weights * ~members
                places, shapes = self._library(index)
                squares = np.einsum("ij,ij->i", shapes, shapes) + 1e-9
                strengths = np.clip((pulls := shapes @ signal) / squares, *self._reach(part, sign))
                best = np.argmax(strengths * (2 * pulls - strengths * squares))
                cube = self._with(cube, part, places[best], strengths[best])
        peak = self.climb(cube, frozenset(range(len(self.parts))), 40)
        self.found.append(peak)
        return peak

    def _without(self, peak: Peak, indices: list[int], rounds: int) -> Peak:
        cube = peak.cube.copy()
        for axes in (self.parts[index].axes for index in indices):
            cube[axes] = self.empty[axes]
        return self.climb(cube, peak.on - set(indices), rounds)

    def _again(self, peak: Peak, indices: list[int], modest: bool) -> Peak:
        peak = self._without(peak, indices, 0 if modest else 6)
        for index in indices:
            peak = self._add(peak, index, 1 + (len(indices) == 1), modest)
        return peak

    def _entangled(self, peak: Peak) -> list[list[int]]:
        """The pairs of parts, and the three, whose signals are most alike."""
        signals = np.array([peak.slopes[np.isin(peak.axes, part.linear)].sum(axis=0) for part in self.parts])
        signals /= np.linalg.norm(signals, axis=1, keepdims=True) + 1e-300
        likeness, count = np.triu(np.abs(signals @ signals.T) + 1e-9, 1), len(self.parts)
        pairs = [list(divmod(int(k), count)) for k in np.argsort(-likeness, axis=None)[: count // 2]]
        return [*pairs, np.argsort(-np.abs(signals @ signals[pairs[0][0]]))[:3].tolist()]

    def _descend(self) -> Peak:
        self._libraries.clear()
        everything, start = list(range(len(self.parts))), self.climb(self.empty, frozenset(), 0)
        if len(self.parts) == 1:
            return self._add_rivals(start, 0, 4)
        starts = [self._at_once(start, sign, share) for sign in (1, -1) for share in (0.3, 0.5)]
        best = min([*starts, self._again(start, everything, False)], key=lambda peak: peak.chi2)
        for _ in range(_SWEEPS):
            before = best.chi2
            for indices in self._entangled(best) + [[index] for index in everything]:
                for modest in (True, False)[len(indices) == 1 :]:
                    best = min(best, self._again(best, indices, modest), key=lambda peak: peak.chi2)
            if best.chi2 > before - 2 - 1e-3 * before:
                break
        return best

    def least_chi2(self) -> float:
        """The chi-square at the end of one search."""
        return self._descend().chi2

    def run(self) -> list[Peak]:
        """The distinct peaks that may matter, the highest first. The search starts anew until it repeats itself."""
        ends = [self._descend()]
        for _ in range(len(self.parts) - 2):
            ends = sorted([*ends, self._descend()], key=lambda peak: peak.chi2)
            if ends[1].chi2 < ends[0].chi2 + 3 * max(ends[0].chi2 / ends[0].misfit.size, 1):
                break
        for index in range(len(self.parts)) if len(self.parts) > 1 else ():
            self._add_rivals(self._without(ends[0], [index], 6), index, 2)
        found = sorted(self.found, key=lambda peak: peak.chi2)
        scale, kept = max(found[0].chi2 / found[0].misfit.size, 1), list[Peak]()
        for peak in found:
            if peak.chi2 < found[0].chi2 + 20 * scale and not any(self._same(peak, other, scale) for other in kept):
                kept.append(peak)
        return kept[:12]

    def _same(self, first: Peak, second: Peak, scale: float) -> bool:
        """Like residuals are not enough: a part can have a twin of the other sign in another place."""
        counts = [sum(np.sum(peak.cube[p.linear] > p.zero) for p in self.parts) for peak in (first, second)]
        return counts[0] == counts[1] and np.sum((first.misfit - second.misfit) ** 2) < scale

    def scatter(self, peak: Peak, count: int) -> np.ndarray:
        """Points round a peak, somewhat closer than the posterior's. Axes that change no residual are scanned."""
        cube, scale = peak.cube.copy(), max(peak.chi2 / peak.misfit.size, 1)
        for axis in peak.axes[~peak.slopes.any(axis=1)]:
            cubes = np.tile(cube, (64, 1))
            cubes[:, axis] = (np.arange(64) + 0.5) / 64
            cube = cubes[self.problem.log_likelihoods(self.problem.space(cubes)).argmax()]
        root = np.linalg.cholesky(np.linalg.inv(peak.slopes @ peak.slopes.T / scale + 1e3 * np.eye(cube.size)))
        cubes = np.tile(cube, (count, 1))
        cubes[1:, peak.axes] += 0.7 * self.rng.standard_normal((count - 1, cube.size)) @ root.T
        return np.where(
            self.problem.space.periodic > 0, cubes % 1, np.clip(1 - np.abs(1 - np.abs(cubes)), 1e-9, 1 - 1e-9)
        )
