"""Finding the posterior's peaks and their shapes, to make a guide."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..exceptions import DopplermapError
from .draws import Draws
from .guide import Guided, Labelled
from .labels import arrange
from .peaks import Search
from .population import Population
from .problem import Problem
from .progress import Tell
from .weights import effective_size, resample

__all__ = ["Guide", "effective_size", "explore", "resample"]

# These set how thoroughly the posterior is explored. They were tuned on Luhman 16B and on five simulated spots.
_WALKERS_PER_AXIS = 40
_FEWEST_WALKERS = 100
# The live points ask for as many walkers, up to these. More parameters or a poor guide may add to them.
_MOST_STARTING_WALKERS = 500
_MOST_WALKERS = 320
_FEWEST_ANNEALED = 80
_MOST_ANNEALED_AXES = 14  # with more, a cooling population freezes in the wrong peak
_USUAL_CALLS_PER_AXIS = 5000  # for the progress bar
_ROUNDS = 5
_ADAPTING_ROUNDS = 2  # in which an approximate likelihood may still change
_ADAPTING_SAMPLES = 60
_SNAPSHOTS = 3  # of the walkers in each round, to which the guide is fitted
_TRIAL_DRAWS = 6  # for each walker
_POOR = 0.04  # effective samples for each draw, below which the walkers grow in number
_DOUBTFUL = 0.15  # below which the search for peaks is repeated
_REPEATS = 3  # at most; the last rounds are left to weigh the peaks against each other
_GOOD = 0.25  # above which the first rounds end the search; later ones ask for less
_EXCELLENT = 0.7  # and above which even the first guide, which no earlier trial confirms, is taken
_SAME_EVIDENCE = 0.3  # between the log evidences of two trials
_ALMOST_AS_EFFICIENT = 0.7  # a later guide has seen more, so it replaces one that is this much better
# A walker is in a negligible peak if it lies this far below the best in log-likelihood, plus so much for each axis.
_NEGLIGIBLE = 20
_NEGLIGIBLE_PER_AXIS = 1.5


class Guide(NamedTuple):
    """A guided problem, and the likelihood calls that it took to make."""

    problem: Guided
    calls: int


class _Trial(NamedTuple):
    """A guided problem, with the share of effective samples and the log evidence that draws from it gave."""

    problem: Guided
    efficiency: float
    log_evidence: float

    @classmethod
    def of(cls, problem: Guided, log_weights: np.ndarray) -> "_Trial":
        # One heavy draw is luck. It shows in the trial's evidence, and should not count twice.
        ceiling = np.sort(log_weights)[-min(3, np.isfinite(log_weights).sum())]
        efficiency = effective_size(np.minimum(log_weights, ceiling)) / log_weights.size
        return cls(problem, efficiency, float(logsumexp(log_weights)) - math.log(log_weights.size))

    def replaces(self, earlier: "_Trial") -> bool:
        """A later guide that found more evidence has seen a peak that an efficient earlier one lacks."""
        found_more = self.log_evidence > earlier.log_evidence + _SAME_EVIDENCE
        return found_more or self.efficiency > _ALMOST_AS_EFFICIENT * earlier.efficiency


class _Rounds:
    """Walkers and guides that improve each other. The heaviest draws from the guides show where those are thin."""

    def __init__(self, population: Population, starts: np.ndarray, count: int) -> None:
        self.population = population
        self.problem = population.problem
        self.rng = population.rng
        self.walkers = starts
        self.count = count
        self.heavy = starts[:0]
        self.history = Draws(starts[:0], np.empty(0))  # of all trials, in the problem's own cube
        self.best: _Trial | None = None

    def drop_negligible_walkers(self) -> None:
        """Walkers in a peak far below the highest would only waste components of the guide. The best comes first."""
        size = self.walkers.shape[1]
        self.population.labelled = Labelled(self.problem)
        values = self.population.log_likelihoods(self.walkers)
        relevant = np.sum(values > values.max() - _NEGLIGIBLE - _NEGLIGIBLE_PER_AXIS * size)
        fewest = min(np.isfinite(values).sum(), 3 * size + 10)  # that span all axes
        self.walkers = self.walkers[np.argsort(-values)[: max(relevant, fewest)]]

    def adapt_likelihood(self) -> None:
        """Let an approximate likelihood suit the walkers. Earlier trials then no longer count."""
        some = self.walkers[:: len(self.walkers) // _ADAPTING_SAMPLES + 1]
        if self.problem.adapt(self.problem.space(some)):
            self.best = None
            self.history = Draws(self.walkers[:0], np.empty(0))

    def fit_guide(self) -> Guided:
        """Label the walkers after the best one, move them, and fit a guide to their paths and to the heavy draws."""
        others = self.rng.permutation(np.resize(self.rng.permutation(len(self.walkers)), self.count - 1))
        points = np.vstack([self.walkers[:1], self.walkers[others], self.heavy])
        self.population.labelled = Labelled(self.problem, arrange(points, self.problem.space))
        self.walkers, self.heavy = np.split(points, [self.count])
        values = self.population.log_likelihoods(self.walkers)
        steps = 4 if points.shape[1] <= 4 else 8
        snapshots = [self.heavy]
        for _ in range(_SNAPSHOTS):
            self.population.move(self.walkers, values, steps)
            snapshots.append(self.walkers.copy())
        return Guided(self.population.labelled, np.unique(np.vstack(snapshots), axis=0), self.rng)

    def try_out(self, guided: Guided) -> _Trial | None:
        """Draw from a guide, and remember the draws. None if none of them is possible."""
        draws = Draws.of(guided, _TRIAL_DRAWS * self.count, self.rng)
        self.population.calls += draws.values.size
        possible = np.isfinite(draws.values)
        if not possible.any():
            return None
        cubes = np.vstack([self.history.cubes, guided.cubes(draws.cubes[possible])])
        self.history = Draws(cubes, np.append(self.history.values, draws.values[possible]))
        return _Trial.of(guided, draws.values)

    def judge(self, trial: _Trial, round_: int) -> bool:
        """Keep the better guide. Returns whether it is good enough."""
        is_settled = self.best is not None and abs(trial.log_evidence - self.best.log_evidence) < _SAME_EVIDENCE
        if self.best is None or trial.replaces(self.best):
            self.best = trial
        is_good = self.best.efficiency > _GOOD / (1 + round_**2 / 2)
        return (is_settled and is_good) or self.best.efficiency > _EXCELLENT

    def renew_walkers(self, grow: bool) -> None:
        """Replace half of the walkers by heavy draws, or ``grow`` by half as many."""
        kept = self.count if grow else self.count // 2
        if grow:
            self.count += self.count // 2
        log_weights = self.history.values
        truncated = np.minimum(log_weights, np.sort(log_weights)[-math.isqrt(log_weights.size)])
        self.heavy = self.history.cubes[resample(truncated, 2 * self.count, self.rng)]
        self.walkers = np.vstack([self.rng.permutation(self.walkers)[:kept], self.heavy[: self.count - kept]])

    def add_walkers(self, starts: np.ndarray) -> None:
        """Let up to half as many walkers again join from an independent search."""
        newcomers = self.rng.permutation(starts)[: self.count // 2]
        self.walkers = np.vstack([self.walkers, newcomers])


def _starts(population: Population, count: int) -> np.ndarray:
    """Points round the peaks that least squares finds, and points cooled from the prior."""
    problem = population.problem
    population.labelled = Labelled(problem)
    starts = []
    if problem.parts:
        search = Search(problem, population.rng)
        peaks = search.run()
        starts = [search.scatter(peak, count // 2 // len(peaks)) for peak in peaks]
    if len(problem.space) <= _MOST_ANNEALED_AXES or not starts:
        # The search tries a lone part everywhere, so the annealing is then only a second opinion.
        wanted = 0 if len(problem.parts) == 1 else count // 2
        starts.append(population.anneal(max(wanted, _FEWEST_ANNEALED)))
    cubes = np.vstack(starts)
    if not len(cubes):
        raise DopplermapError("The likelihood is zero nearly everywhere in the priors. Check the bounds.")
    return cubes


def explore(problem: Problem, nlive: int, rng: np.random.Generator, tell: Tell) -> Guide:
    """A guide for a compiled ``problem``."""
    usual_calls = _USUAL_CALLS_PER_AXIS * len(problem.space)
    population = Population(problem, rng, lambda calls: tell(-math.expm1(-calls / usual_calls)))
    fewest = max(_WALKERS_PER_AXIS * len(problem.space), _FEWEST_WALKERS)
    starting_count = max(min(nlive, _MOST_STARTING_WALKERS), fewest)
    rounds = _Rounds(population, _starts(population, starting_count), max(min(nlive, _MOST_WALKERS), fewest))
    for round_ in range(_ROUNDS):
        rounds.drop_negligible_walkers()
        if round_ < _ADAPTING_ROUNDS:
            rounds.adapt_likelihood()
        guided = rounds.fit_guide()
        trial = rounds.try_out(guided)
        if trial is None:
            continue
        if rounds.judge(trial, round_):
            break
        # A posterior that is hard to imitate has many peaks, and one search may have missed some.
        rounds.renew_walkers(grow=round_ > 0 and trial.efficiency < _POOR)
        if trial.efficiency < _DOUBTFUL and round_ < _REPEATS and len(problem.space) <= _MOST_ANNEALED_AXES:
            rounds.add_walkers(_starts(population, starting_count))
    return Guide(guided if rounds.best is None else rounds.best.problem, population.calls)
