"""Independent chains of spots, each cooled from the prior to the posterior. The cooling also gives the evidence.

While it is hot, a chain prefers many faint spots to a few dark ones, and it may never find its way back. So half of the
chains are cooled with faint spots and half with dark ones. A chain that ends far behind the others starts again from
one of theirs. If the chains still settle on different surfaces, the map's errors hold them all.
"""

import copy
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...linear.weights import log_mean
from .spot_chain import CAPS, Model, advance, draw_state, log_likelihood

_CHAINS = 8
_STAGES_PER_E_FOLD = 16  # of the heat
_FEWEST_STAGES = 40
_KEPT = 32  # surfaces from each chain
_STAGES_BETWEEN_KEPT = 2
_SETTLING_STAGES = 8  # at the end of a cooling, with any contrast
_MOVES_PER_DISC = 30  # in a stage
_MOVES = 400, 1200  # the fewest and the most in a stage, which keep a map to a few times the default map's cost
_ACCEPTANCE = 0.3  # which the length of the steps is tuned for
_LONGEST_STEP = 2.0  # radians
_PRIOR_DRAWS = 16  # which show how hot the chains must start
_FAR_BEHIND = 15.0  # in log-likelihood; chains that mix well differ by up to about half of this
_RULED_OUT = 5.0  # in log evidence, which leaves a probability under 1%
_REHEATING = 0.5  # a restart's heat over how far behind the chain was, which melts any differences of that size


class Surface(NamedTuple):
    """One draw of the posterior."""

    discs: np.ndarray
    contrast: float


@dataclass
class Annealed:
    """Draws, chain after chain, and the log evidence with the least and the most that it may be."""

    surfaces: list[Surface]
    log_evidence: float
    log_evidence_range: tuple[float, float]


class _Chain:
    """It is cooled under a ``model`` with some of the contrasts, and then let loose on the ``whole``."""

    def __init__(self, model: Model, whole: Model, rng: np.random.Generator) -> None:
        self.model = model
        self.whole = whole
        self.rng = rng
        self.state = draw_state(model, rng)
        self.step = _LONGEST_STEP
        self.log_weight = 0.0
        self.mean_log_likelihood = -math.inf

    @property
    def log_likelihood(self) -> float:
        return log_likelihood(self.model, self.state.sums, self.state.contrast[0])

    @property
    def _moves(self) -> int:
        return int(np.clip(_MOVES_PER_DISC * (self.state.used[0] - CAPS), *_MOVES))

    def cool(self, heats: np.ndarray) -> None:
        moves = _MOVES[0]
        for heat, gain in zip(heats, np.diff(1 / heats, prepend=0), strict=True):
            self.log_weight += gain * self.log_likelihood
            _, acceptance = advance(self.model, self.state, heat, self.step, moves, self.rng)
            self.step = min(self.step * math.exp(acceptance - _ACCEPTANCE), _LONGEST_STEP)
            moves = self._moves
        self.mean_log_likelihood, _ = advance(
            self.model, self.state, 1.0, self.step, _SETTLING_STAGES * moves, self.rng
        )

    def branch(self, depth: float) -> "_Chain":
        """A copy that has been heated until it forgets differences of this ``depth`` in log-likelihood, and cooled."""
        other = copy.copy(self)
        other.state = copy.deepcopy(self.state)
        other.cool(_heats(_REHEATING * depth))
        return other

    def sample(self) -> list[Surface]:
        moves = self._moves
        advance(self.whole, self.state, 1.0, self.step, _SETTLING_STAGES * moves, self.rng)
        surfaces = []
        for _ in range(_KEPT):
            advance(self.whole, self.state, 1.0, self.step, _STAGES_BETWEEN_KEPT * moves, self.rng)
            surfaces.append(Surface(self.state.discs[: self.state.used[0]].copy(), float(self.state.contrast[0])))
        return surfaces


def _heats(hottest: float) -> np.ndarray:
    return np.geomspace(hottest, 1, max(int(_STAGES_PER_E_FOLD * math.log(hottest)), _FEWEST_STAGES))


def _halves(model: Model) -> list[Model]:
    """Parts of the prior that are equally probable."""
    low, high = model.contrasts
    if low == high:
        return [model]
    middle = 0.5 * (low + high)
    return [model._replace(contrasts=(low, middle)), model._replace(contrasts=(middle, high))]


def _log_evidences(chains: list[_Chain]) -> tuple[float, float, float]:
    """By annealed importance sampling (Neal 2001): the estimate, and the least and the most that it may be.

    The estimate is seldom too high, but it is too low if the chains disagree. Log weights that are Gaussian fall short
    of the log evidence by half their variance, on average.
    """
    log_weights = np.array([chain.log_weight for chain in chains])
    estimate = float(log_mean(log_weights))
    spread = float(log_weights.std(ddof=1))
    margin = 2 * spread / math.sqrt(log_weights.size)
    corrected = max(float(log_weights.mean()) + 0.5 * spread**2, estimate) + margin
    ceiling = max(estimate, *(chain.mean_log_likelihood for chain in chains))
    # By Markov's inequality, an unbiased estimate is e**3 times too high less than once in 20.
    return estimate, estimate - min(margin, 3.0), min(corrected, ceiling + margin)


def _restarted(chains: list[_Chain]) -> list[_Chain]:
    """The chains, with another try for each that fits far worse than the one of the highest weight."""
    best = max(chains, key=lambda chain: chain.log_weight)

    def lag(chain: _Chain) -> float:
        return min(best.mean_log_likelihood - chain.mean_log_likelihood, best.log_weight - chain.log_weight)

    leaders = [chain for chain in chains if lag(chain) < _FAR_BEHIND]
    laggards = [chain for chain in chains if chain not in leaders]
    restarted = []
    for chain, leader in zip(laggards, itertools.cycle(leaders)):
        other = leader.branch(lag(chain))
        restarted.append(max(chain, other, key=lambda each: each.mean_log_likelihood))
    return leaders + restarted


def anneal(model: Model, rng: np.random.Generator) -> Annealed:
    """Sample the posterior. The evidence leaves out the noise's normalisation."""
    spread = np.ptp([_Chain(model, model, rng).log_likelihood for _ in range(_PRIOR_DRAWS)])
    heats = _heats(max(float(spread), math.e))  # at the first, the data hardly tell the prior's surfaces apart
    parts = _halves(model)
    groups = [[_Chain(part, model, rng) for _ in range(_CHAINS // len(parts))] for part in parts]
    for chain in itertools.chain(*groups):
        chain.cool(heats)
    evidences = np.array([_log_evidences(group) for group in groups]) - math.log(len(groups))
    estimate, least, most = logsumexp(evidences, axis=0)
    # A half of the prior that the evidence rules out gives its chains to the other.
    is_possible = evidences[:, 2] > least - _RULED_OUT
    kept = _restarted(list(itertools.chain(*itertools.compress(groups, is_possible))))
    kept += [chain.branch(_FAR_BEHIND) for chain in kept[: _CHAINS - len(kept)]]
    surfaces = [surface for chain in kept for surface in chain.sample()]
    return Annealed(surfaces, float(estimate), (float(least), float(most)))
