"""The likelihood's highest peaks, for a model that adds up parts.

A part's best place, given the others, is read off a library of single parts, and all are then refined together by
least squares (orthogonal matching pursuit). Each part, and some pairs, are then taken out and placed afresh.
"""

from itertools import islice
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .library import Library, Placing
from .problem import Part, Problem

# Lengths are in the unit cube. The rest were tuned on simulations of one to seven spots.
_STEP = 1e-3  # for slopes
_EDGE = 1e-4
_LIBRARY_STRENGTH = 0.05  # weak enough for the signals to be linear in it
_LIBRARY_SIZE = 3000  # places; half as many serve a lone part
_LIBRARY_NUMBERS = 20_000_000  # at most, which take 160 MB
_DAMPINGS = np.array([1e-4, 1e-2, 1e-1, 1.0, 10.0])  # of Levenberg-Marquardt, all tried in one batch
_PRIOR_PRECISION = 12  # of a uniform number, which keeps a step inside the cube where the data say nothing
_NEARBY_PRECISION = 1e3  # of a move of 0.03, over which the model is about linear
_WEAKENINGS = np.array([1, 0.5, 0.2, 0])  # of a new part, until the surface is allowed
_SPARSE_SHARES = (0.3, 0.5)  # of the library, from its faint end
_SWEEPS = 5
# Steps of least squares: to rank a placing, after a removal, for a rival peak, for a chosen one, and for all at once.
_RANKING_STEPS = 5
_REMOVAL_STEPS = 6
_RIVAL_STEPS = 15
_CHOSEN_STEPS = 25
_JOINT_STEPS = 40
# Changes of chi-square. The last two are in units of the reduced chi-square, if that is above 1.
_STEP_GAIN = 0.05  # below which a climb ends, or this share of the excess over the number of data
_STEP_GAIN_SHARE = 2e-4
_SWEEP_GAIN = 2  # below which the sweeps end, plus this share of the total
_SWEEP_GAIN_SHARE = 1e-3
_REPEATED = 3  # within which two searches have found the same peak
_NEGLIGIBLE = 20  # above the best, beyond which a peak has no weight
_MOST_PEAKS = 12
_SCAN_POINTS = 64  # along an axis that changes no residual
_SCATTER = 0.7  # of the posterior's width, so that few starts fall off a curved peak

_by_chi2 = attrgetter("chi2")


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

    @property
    def variance_factor(self) -> float:
        """By which the stated variances are too small, if they are."""
        return max(self.chi2 / self.misfit.size, 1)


class Search:
    """A search of one problem. ``peaks`` gathers every peak at which all parts are on."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem = problem
        self.rng = rng
        self.parts = problem.parts
        self.peaks: list[Peak] = []
        self.empty = np.full(len(problem.space), 0.5)
        for part in self.parts:
            self.empty[part.axes] = _EDGE
            self.empty[part.linear] = part.zero
        self.shared = np.setdiff1d(np.arange(self.empty.size), np.concatenate([part.axes for part in self.parts]))
        self._libraries: dict[int, Library] = {}

    def _misfits(self, cubes: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.problem.misfits(self.problem.space(cubes)), copy=False, nan=1e30)

    def _allowed(self, cubes: np.ndarray) -> np.ndarray:
        return self.problem.allowed(self.problem.space(cubes))

    def _linearise(self, cube: np.ndarray, on: frozenset[int]) -> Peak:
        axes = np.concatenate([self.shared, *(self.parts[index].axes for index in sorted(on))]).astype(int)
        steps = np.where(cube[axes] > 0.5, -_STEP, _STEP)[:, None]
        misfits = self._misfits(np.vstack([cube, cube + steps * np.eye(cube.size)[axes]]))
        return Peak(cube, misfits[0], (misfits[1:] - misfits[0]) / steps, axes, on)

    def _damped_steps(self, peak: Peak) -> np.ndarray:
        """Where a step of least squares leads, for each of the dampings."""
        periodic = self.problem.space.periodic > 0
        hessian = peak.slopes @ peak.slopes.T + _PRIOR_PRECISION * np.eye(peak.axes.size)
        gradient = peak.slopes @ peak.misfit
        # An axis that presses on its edge is held there.
        outwards = peak.cube[peak.axes] - 0.5
        at_edge = ~periodic[peak.axes] & (np.abs(outwards) > 0.5 - 2 * _EDGE)
        hessian += np.diag(1e12 * (at_edge & (gradient * outwards < 0)))
        damped = hessian + _DAMPINGS[:, None, None] * np.diag(np.diag(hessian))
        trials = np.tile(peak.cube, (_DAMPINGS.size, 1))
        trials[:, peak.axes] -= np.linalg.solve(damped, gradient[None, :, None])[..., 0]
        return np.where(periodic, trials % 1, np.clip(trials, _EDGE, 1 - _EDGE))

    def climb(self, cube: np.ndarray, on: frozenset[int], steps: int) -> Peak:
        """At most so many Levenberg-Marquardt ``steps``."""
        peak = self._linearise(cube, on)
        for _ in range(steps if peak.axes.size else 0):
            trials = self._damped_steps(peak)
            chi2 = np.where(self._allowed(trials), np.sum(self._misfits(trials) ** 2, axis=1), np.inf)
            if not chi2.min() < peak.chi2 - max(_STEP_GAIN, _STEP_GAIN_SHARE * (peak.chi2 - peak.misfit.size)):
                break
            peak = self._linearise(trials[chi2.argmin()], on)
        return peak

    def _new_library(self, part: Part) -> Library:
        blank = self._misfits(self.empty[None])
        size = _LIBRARY_SIZE if len(self.parts) > 1 else _LIBRARY_SIZE // 2
        cubes = np.tile(self.empty, (min(size, _LIBRARY_NUMBERS // blank.size + 100), 1))
        cubes[:, part.axes] = self.rng.random((len(cubes), part.axes.size))
        strength = _LIBRARY_STRENGTH if part.zero.max() < 1 - 2 * _LIBRARY_STRENGTH else -_LIBRARY_STRENGTH
        cubes[:, part.linear] = part.zero + strength
        signals = self._misfits(cubes)
        signals -= blank
        signals /= -strength
        return Library(cubes[:, part.axes], signals)

    def _library(self, part: Part) -> Library:
        """Exchangeable parts share one."""
        key = next((int(group[0, 0]) for group in self.problem.space.groups if part.axes[0] in group), part.axes[0])
        if key not in self._libraries:
            self._libraries[key] = self._new_library(part)
        return self._libraries[key]

    def _with(self, cube: np.ndarray, part: Part, placing: Placing) -> np.ndarray:
        """The point with a part at a place, as strong as is allowed."""
        cubes = np.tile(cube, (_WEAKENINGS.size, 1))
        cubes[:, part.axes] = placing.place
        cubes[:, part.linear] = part.zero + placing.strength * _WEAKENINGS[:, None]
        return cubes[self._allowed(cubes).argmax()]

    def _short_climbs(self, peak: Peak, index: int, tries: int, modest: bool, both_signs: bool) -> list[Peak]:
        """From several unlike places for one more part."""
        part = self.parts[index]
        library = self._library(part)
        hessian = peak.slopes @ peak.slopes.T + _NEARBY_PRECISION * np.eye(peak.axes.size)
        overlaps = library.signals @ peak.slopes.T
        imitated = np.sum(overlaps * np.linalg.solve(hessian, overlaps.T).T, axis=1)
        placings = library.unlike_placings(part, peak.misfit, library.squares - imitated, modest, both_signs)
        starts = [self._with(peak.cube, part, placing) for placing in islice(placings, tries)]
        return [self.climb(start, peak.on | {index}, _RANKING_STEPS) for start in starts]

    def _add_rivals(self, peak: Peak, index: int, tries: int) -> Peak:
        """Count each place for the last part as a peak, such as a mirror image or one of the other sign."""
        rivals = self._short_climbs(peak, index, tries, modest=False, both_signs=True)
        self.peaks += [self.climb(rival.cube, rival.on, _RIVAL_STEPS) for rival in rivals]
        return min(self.peaks, key=_by_chi2)

    def _add(self, peak: Peak, index: int, tries: int, modest: bool) -> Peak:
        """The peak with one more part, at the best of several places."""
        best = min(self._short_climbs(peak, index, tries, modest, both_signs=False), key=_by_chi2)
        peak = self.climb(best.cube, best.on, _CHOSEN_STEPS)
        if len(peak.on) == len(self.parts):
            self.peaks.append(peak)
        return peak

    def _at_once(self, start: Peak, sign: float, share: float) -> Peak:
        """All parts from a sparse sum. Placed one by one, a broad part can stand in for two narrow ones."""
        signals = self._library(self.parts[0]).sparse_signals(start.misfit, len(self.parts), sign, share)
        cube = start.cube
        for part, signal in zip(self.parts, signals, strict=False):
            cube = self._with(cube, part, self._library(part).best_for(part, signal, sign))
        peak = self.climb(cube, frozenset(range(len(self.parts))), _JOINT_STEPS)
        self.peaks.append(peak)
        return peak

    def _without(self, peak: Peak, indices: list[int], steps: int) -> Peak:
        cube = peak.cube.copy()
        for axes in (self.parts[index].axes for index in indices):
            cube[axes] = self.empty[axes]
        return self.climb(cube, peak.on - set(indices), steps)

    def _place_afresh(self, peak: Peak, indices: list[int], modest: bool) -> Peak:
        peak = self._without(peak, indices, 0 if modest else _REMOVAL_STEPS)
        for index in indices:
            peak = self._add(peak, index, 2 if len(indices) == 1 else 1, modest)
        return peak

    def _entangled(self, peak: Peak) -> list[list[int]]:
        """The pairs of parts, and the three, whose signals are most alike."""
        count = len(self.parts)
        signals = np.array([peak.slopes[np.isin(peak.axes, part.linear)].sum(axis=0) for part in self.parts])
        signals /= np.linalg.norm(signals, axis=1, keepdims=True) + 1e-300
        likeness = np.abs(signals @ signals.T)
        ranked = np.argsort(-np.triu(likeness + 1e-9, 1), axis=None)
        pairs = [list(divmod(int(entry), count)) for entry in ranked[: count // 2]]
        return [*pairs, np.argsort(-likeness[pairs[0][0]])[:3].tolist()]

    def _sweep(self, best: Peak) -> Peak:
        """Place afresh the entangled parts together, and then each part alone."""
        for indices in self._entangled(best):
            for modest in (True, False):
                best = min(best, self._place_afresh(best, indices, modest), key=_by_chi2)
        for index in range(len(self.parts)):
            best = min(best, self._place_afresh(best, [index], modest=False), key=_by_chi2)
        return best

    def _descend(self) -> Peak:
        self._libraries.clear()
        blank = self._linearise(self.empty, frozenset())
        if len(self.parts) == 1:
            return self._add_rivals(blank, 0, tries=4)
        starts = [self._at_once(blank, sign, share) for sign in (1, -1) for share in _SPARSE_SHARES]
        starts.append(self._place_afresh(blank, list(range(len(self.parts))), modest=False))
        best = min(starts, key=_by_chi2)
        for _ in range(_SWEEPS):
            before = best.chi2
            best = self._sweep(best)
            if best.chi2 > before - _SWEEP_GAIN - _SWEEP_GAIN_SHARE * before:
                break
        return best

    def least_chi2(self) -> float:
        """The chi-square at the end of one search."""
        return self._descend().chi2

    def run(self) -> list[Peak]:
        """The distinct peaks that may matter, the highest first. The search starts anew until it repeats itself."""
        ends = [self._descend()]
        for _ in range(len(self.parts) - 2):
            ends = sorted([*ends, self._descend()], key=_by_chi2)
            if ends[1].chi2 < ends[0].chi2 + _REPEATED * ends[0].variance_factor:
                break
        if len(self.parts) > 1:
            for index in range(len(self.parts)):
                self._add_rivals(self._without(ends[0], [index], _REMOVAL_STEPS), index, tries=2)
        return self._distinct(sorted(self.peaks, key=_by_chi2))[:_MOST_PEAKS]

    def _distinct(self, peaks: list[Peak]) -> list[Peak]:
        scale = peaks[0].variance_factor
        distinct: list[Peak] = []
        for peak in peaks:
            matters = peak.chi2 < peaks[0].chi2 + _NEGLIGIBLE * scale
            if matters and not any(self._same(peak, other, scale) for other in distinct):
                distinct.append(peak)
        return distinct

    def _same(self, first: Peak, second: Peak, scale: float) -> bool:
        """Like residuals are not enough: a part can have a twin of the other sign in another place."""

        def positives(peak: Peak) -> int:
            return sum(int(np.sum(peak.cube[part.linear] > part.zero)) for part in self.parts)

        return positives(first) == positives(second) and np.sum((first.misfit - second.misfit) ** 2) < scale

    def scatter(self, peak: Peak, count: int) -> np.ndarray:
        """Points round a peak, somewhat closer than the posterior's. Axes that change no residual are scanned."""
        cube = peak.cube
        for axis in peak.axes[~peak.slopes.any(axis=1)]:
            scan = np.tile(cube, (_SCAN_POINTS, 1))
            scan[:, axis] = (np.arange(_SCAN_POINTS) + 0.5) / _SCAN_POINTS
            cube = scan[self.problem.log_likelihoods(self.problem.space(scan)).argmax()]
        precision = peak.slopes @ peak.slopes.T / peak.variance_factor + _NEARBY_PRECISION * np.eye(cube.size)
        root = np.linalg.cholesky(np.linalg.inv(precision))
        cubes = np.tile(cube, (count, 1))
        cubes[1:, peak.axes] += _SCATTER * self.rng.standard_normal((count - 1, cube.size)) @ root.T
        reflected = np.clip(1 - np.abs(1 - np.abs(cubes)), 1e-9, 1 - 1e-9)
        return np.where(self.problem.space.periodic > 0, cubes % 1, reflected)
