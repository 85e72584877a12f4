"""How long a surface lasts: the evidence for each timescale, and the posteriors that stand for all of them.

A short series is solved densely, which gives every amplitude at once, so all the choices are tried. A long one takes a
pass of a Kalman filter for each choice, so only the peak is traced.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from ..._progress import long_step
from ...linear.block import Block, Residuals, Settings
from ...linear.grid import Evidence, Node, blank_logs
from ...linear.markov_solver import MarkovSolver
from ...linear.model import LinearGaussian, whiten_all
from ...linear.shape import Shape
from ...linear.solver import EigenSolver, SolverType
from ...linear.weights import apportion, log_mean, log_sum, normalised

_SHORTEST = 0.5  # rotations; quicker changes could not be told from noise
_LONGEST = 200  # times the data's span; slower ones could not be told from none
_PLAUSIBLE = 4.0  # a choice with this much less log evidence is not followed further
_NODES = 4
_FAINTEST = 0.05  # of the noise's variance; a hundred such patterns move the log evidence by about 0.1
_FINE = 401  # points of the curve through the values that were tried
_AMPLITUDE_STEP = 0.25  # the first steps of a search, in the log
_TIMESCALE_STEP = 0.8
_CLOSE = 0.5  # log evidence: a peak that is predicted no higher than this above the best value is not tried
_WORTH_A_ROUND = 2.0  # the gain in log evidence from another shape or noise, after which the timescale is traced again
_MOST_ROUNDS = 3
_USUAL_PASSES = 40  # of the filter, for the progress bar

quick_solver: SolverType = partial(MarkovSolver, faintest=_FAINTEST)


def timescale_grid(period: float, span: float, count: int) -> np.ndarray:
    """Timescales that are equally likely beforehand, for data that ``span`` so many days."""
    return np.geomspace(_SHORTEST * period, _LONGEST * span, count)


def timescale_quantiles(days: np.ndarray, logs: np.ndarray, levels: Sequence[float]) -> list[float]:
    """Of the posterior, given the log evidence for each of the timescales ``days``."""
    centres = np.log(days)
    step = centres[1] - centres[0] if centres.size > 1 else 0.0
    edges = np.append(centres - 0.5 * step, centres[-1] + 0.5 * step)
    cumulative = np.append(0, np.cumsum(normalised(logs)))
    return np.exp(np.interp(levels, cumulative, edges)).tolist()


@dataclass
class Lasting:
    """The evidence for how long the surface lasts.

    Attributes
    ----------
    days, logs : ndarray
        Timescales that are equally likely beforehand, and the log evidence for each.
    log_fixed : float
        That for a surface which lasts for ever.
    nodes : list of Node
        The posteriors that stand for all; the most probable first.
    solver : callable
        The kind of solver that suits these data.
    """

    days: np.ndarray
    logs: np.ndarray
    log_fixed: float
    nodes: list[Node]
    solver: SolverType


def weigh_all(
    blocks: Sequence[Block], residuals: Residuals, shapes: Sequence[Shape], days: np.ndarray, texture: Evidence
) -> Lasting:
    """Try each of the timescales ``days``. All share the noise that suits a ``texture`` best."""
    timescales = np.append(days, np.inf)
    logs = np.full((len(shapes), timescales.size, shapes[0].amplitudes.size), -np.inf)

    def model(shape: int, timescale: int) -> LinearGaussian:
        evolving = replace(shapes[shape], timescale=float(timescales[timescale]))
        return LinearGaussian.of(blocks, evolving, texture.best.settings)

    def fill(some_shapes: Sequence[int], some_timescales: Sequence[int]) -> None:
        for shape in some_shapes:
            for timescale in some_timescales:
                if np.isneginf(logs[shape, timescale]).all():
                    logs[shape, timescale] = model(shape, timescale).log_evidence(residuals)[0]
                    bar.update()

    everything = range(len(shapes))
    middle = len(shapes) // 2
    with long_step("weighing timescales", len(shapes) * timescales.size) as bar:
        fill(everything, [days.size])
        fill([middle], range(days.size))
        likeliest = int(log_sum(logs[middle, :-1]).argmax())
        fill(everything, [likeliest])
        heights = log_sum(logs[:, likeliest])
        fill(np.flatnonzero(heights > heights.max() - _PLAUSIBLE).tolist(), range(days.size))

    counts = apportion(normalised(log_sum(logs[:, :-1])), _NODES)
    nodes = []
    for shape, timescale in np.argwhere(counts).tolist():
        chosen = model(shape, timescale)
        amplitude = math.sqrt(normalised(logs[shape, timescale]) @ chosen.shape.amplitudes**2)
        nodes.append(Node(chosen, amplitude, chosen.condition(residuals, amplitude), int(counts[shape, timescale])))
    nodes.sort(key=lambda node: -node.weight)
    by_timescale = log_sum(logs, (0, 2)) - math.log(logs[:, 0].size) + texture.log_other_noises
    return Lasting(days, by_timescale[:-1], float(by_timescale[-1]), nodes, EigenSolver)


class Curve(NamedTuple):
    """The ``logs`` of a function at ``values`` that are evenly spaced in their log."""

    values: np.ndarray
    logs: np.ndarray

    @property
    def peak(self) -> float:
        """The value at the top."""
        return float(self.values[self.logs.argmax()])

    @property
    def log_mean(self) -> float:
        """Over all the values."""
        return float(log_mean(self.logs))


def _fine_grid(allowed: np.ndarray) -> np.ndarray:
    """The logs of the values that a search may try."""
    return np.linspace(math.log(allowed[0]), math.log(allowed[-1]), _FINE)


def _snapped(value: float, allowed: np.ndarray) -> float:
    """The nearest of those, so that almost the same value is not tried twice."""
    grid = _fine_grid(allowed)
    return math.exp(grid[np.abs(grid - math.log(value)).argmin()])


def _curve_through(tried: dict[float, float], grid: np.ndarray) -> np.ndarray:
    """A spline next to the best point, where the peak may lie between points; elsewhere, no overshoot."""
    places = np.array(sorted(tried))
    logs = np.array([tried[place] for place in places])
    curve = np.nan_to_num(PchipInterpolator(places, logs, extrapolate=False)(grid), nan=-np.inf)
    top = int(logs.argmax())
    if 0 < top < places.size - 1:
        near = slice(top - 1, top + 2)
        is_near = (grid >= places[top - 1]) & (grid <= places[top + 1])
        curve[is_near] = CubicSpline(places[near], logs[near])(grid[is_near])
    return curve


def trace_peak(log_value: Callable[[float], float], allowed: np.ndarray, start: float, step: float) -> Curve:
    """A function with one peak within the range of ``allowed``, from a few values round the peak and down its sides."""
    if allowed.size == 1:
        return Curve(allowed, np.array([log_value(float(allowed[0]))]))
    grid = _fine_grid(allowed)
    tried: dict[float, float] = {}

    def at(place: float) -> float:
        place = float(grid[np.abs(grid - place).argmin()])
        if place not in tried:
            tried[place] = log_value(math.exp(place))
        return tried[place]

    at(math.log(start))
    for direction, end in ((1, grid[-1]), (-1, grid[0])):
        stride = step
        edge = max(tried) if direction > 0 else min(tried)
        while edge != end and tried[edge] > max(tried.values()) - _PLAUSIBLE:
            at(edge + direction * stride)
            edge = max(tried) if direction > 0 else min(tried)
            stride *= 2
    for _ in range(_MOST_ROUNDS):
        logs = _curve_through(tried, grid)
        if logs.max() < max(tried.values()) + _CLOSE:
            break
        at(grid[logs.argmax()])
    return Curve(np.exp(grid), _curve_through(tried, grid))


class _Choice(NamedTuple):
    """One model of the surface and the noise."""

    settings: Settings
    shape: int
    amplitude: float
    timescale: float


class PeakSearch:
    """Climbs to the likeliest shape and noise, and traces the evidence along the amplitude and the timescale."""

    def __init__(
        self, blocks: Sequence[Block], residuals: Residuals, shapes: Sequence[Shape], days: np.ndarray
    ) -> None:
        self._blocks = blocks
        self._residuals = residuals
        self._shapes = shapes
        self._days = days
        self._solver = MarkovSolver(blocks, shapes, _FAINTEST)
        self._tried: dict[_Choice, float] = {}
        self._bar = long_step("weighing timescales", _USUAL_PASSES)

    def _log_evidence(self, choice: _Choice) -> float:
        choice = choice._replace(
            amplitude=_snapped(choice.amplitude, self._shapes[choice.shape].amplitudes),
            timescale=_snapped(choice.timescale, self._days),
        )
        if choice not in self._tried:
            whitened, blank = whiten_all(self._blocks, choice.settings, self._residuals)
            self._tried[choice] = float(blank[0] + self._solver.log_gain(*choice, whitened)[0])
            self._bar.update()
        return self._tried[choice]

    def _node(self, choice: _Choice) -> Node:
        whitened, _ = whiten_all(self._blocks, choice.settings, self._residuals)
        posterior = self._solver.condition(choice.settings, choice.shape, choice.amplitude, whitened, choice.timescale)
        shape = replace(self._shapes[choice.shape], timescale=choice.timescale, amplitudes=np.array([choice.amplitude]))
        return Node(
            LinearGaussian.of(self._blocks, shape, choice.settings, quick_solver), choice.amplitude, posterior, 1
        )

    def _over_amplitudes(self, choice: _Choice) -> tuple[_Choice, float]:
        """With the best amplitude; and the log evidence averaged over them."""
        curve = trace_peak(
            lambda amplitude: self._log_evidence(choice._replace(amplitude=amplitude)),
            self._shapes[choice.shape].amplitudes,
            choice.amplitude,
            _AMPLITUDE_STEP,
        )
        return choice._replace(amplitude=curve.peak), curve.log_mean

    def _over_timescales(self, choice: _Choice) -> tuple[_Choice, Curve]:
        """With the best timescale and its amplitude; and the log evidence along the timescale."""
        amplitudes = {choice.timescale: choice.amplitude}

        def amplitude_at(timescale: float) -> float:
            known = sorted(amplitudes)
            return float(np.interp(math.log(timescale), np.log(known), [amplitudes[each] for each in known]))

        def log_evidence(timescale: float) -> float:
            best, value = self._over_amplitudes(choice._replace(timescale=timescale, amplitude=amplitude_at(timescale)))
            amplitudes[timescale] = best.amplitude
            return value

        curve = trace_peak(log_evidence, self._days, choice.timescale, _TIMESCALE_STEP)
        return choice._replace(timescale=curve.peak, amplitude=amplitude_at(curve.peak)), curve

    def _uphill_in_timescale(self, choice: _Choice) -> _Choice:
        """A start for tracing, at one pass a step. It goes as far as the evidence rises at this one amplitude."""
        for direction in (1, -1):
            stride = _TIMESCALE_STEP
            while True:
                timescale = _snapped(choice.timescale * math.exp(direction * stride), self._days)
                further = choice._replace(timescale=timescale)
                if not self._log_evidence(further) > self._log_evidence(choice):
                    break
                choice = further
                stride *= 2
            if stride > _TIMESCALE_STEP:
                break
        return choice

    def _over_shapes(self, choice: _Choice, amplitudes: np.ndarray) -> tuple[_Choice, np.ndarray]:
        """With the best shape; and each one's log evidence. ``amplitudes`` are guesses, which are brought up to date.

        A shape is traced only if it could beat the present one with an amplitude that is well off its guess.
        """
        amplitudes *= choice.amplitude / amplitudes[choice.shape]
        off_guess = choice._replace(amplitude=choice.amplitude * math.exp(-2 * _AMPLITUDE_STEP))
        hopeless = self._log_evidence(off_guess) - _PLAUSIBLE
        logs = np.empty(len(self._shapes))
        for shape in np.roll(np.arange(logs.size), -choice.shape).tolist():  # the solver holds the present one
            top = choice._replace(shape=shape, amplitude=_snapped(amplitudes[shape], self._shapes[shape].amplitudes))
            logs[shape] = self._log_evidence(top)
            if logs[shape] > hopeless:
                top, logs[shape] = self._over_amplitudes(top)
            amplitudes[shape] = top.amplitude
        best = int(logs.argmax())
        return choice._replace(shape=best, amplitude=float(amplitudes[best])), logs

    def _with_best_noise(self, choice: _Choice, if_fixed: Settings) -> _Choice:
        """From the noise that a fixed surface needs, or that the mean of this one leaves, uphill."""
        signals = self._node(choice).posterior.signal
        for index, block in enumerate(self._blocks):

            def changed(setting: int, start: _Choice = choice, index: int = index) -> _Choice:
                return start._replace(settings=(*start.settings[:index], setting, *start.settings[index + 1 :]))

            left = int(blank_logs(block.noise, self._residuals[index] - signals[index])[0].argmax())
            starts = sorted({0, choice.settings[index], left, if_fixed[index]})
            best = max(starts, key=lambda setting: self._log_evidence(changed(setting)))
            family = next(family for family in block.noise.families if best in family)
            stride = 1
            while stride:
                neighbours = [setting for setting in (best, best - stride, best + stride) if setting in family]
                higher = max(neighbours, key=lambda setting: self._log_evidence(changed(setting)))
                stride = stride // 2 if higher == best else 2 * stride
                best = higher
            choice = changed(best)
        return choice

    def run(self, fixed: Evidence, amplitudes: Sequence[float], timescale: float) -> Lasting:
        """From the evidence for a ``fixed`` surface, and first guesses of each shape's amplitude and the timescale."""
        guesses = np.array(amplitudes)
        timescale = _snapped(timescale, self._days)
        choice = _Choice((0,) * len(self._blocks), fixed.best.shape, amplitudes[fixed.best.shape], timescale)
        with self._bar:
            choice = self._uphill_in_timescale(choice)
            choice, _ = self._over_amplitudes(choice)
            choice = self._with_best_noise(choice, fixed.best.settings)
            for _round in range(_MOST_ROUNDS):
                traced, curve = self._over_timescales(choice)
                choice, by_shape = self._over_shapes(traced, guesses)
                quieter = self._with_best_noise(choice, fixed.best.settings)
                gain = (
                    self._log_evidence(quieter) - self._log_evidence(choice) + by_shape.max() - by_shape[traced.shape]
                )
                choice = quieter
                if gain < _WORTH_A_ROUND:
                    break
        # The other settings of the noise are left out of the sum, so the evidence for change errs low.
        logs = curve.logs + log_mean(by_shape) - by_shape[traced.shape]
        return Lasting(curve.values, logs, float(fixed.surface[0]), [self._node(choice)], quick_solver)
