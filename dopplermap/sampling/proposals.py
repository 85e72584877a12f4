"""New live points for dynesty, made in batches, through its interface for samplers and bounds of one's own."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from dynesty.bounding import UnitCube
from dynesty.internal_samplers import InternalSampler, SamplerReturn

from .checkpoint import Handle
from .draws import Draws
from .families import name_of
from .jumps import Jumps, jumping_groups
from .problem import Problem
from .steps import FIRST_SCALE, Target, Walk

_BATCH = 1 / 3  # of the live points; about half this share of a batch ends below the next contour
_STEPS_BETWEEN_JUMPS = 8  # which gives jumps a third of the calls
_FEWEST_DRAWS = 500  # in a batch; fewer take hardly less time


class LivePoints(Protocol):
    """What is read of dynesty's sampler."""

    live_u: np.ndarray
    live_logl: np.ndarray


class Candidate(NamedTuple):
    """A point, its log-likelihood, the likelihood calls that it cost, and for a walk the ``founder`` of its family."""

    cube: np.ndarray
    theta: np.ndarray
    value: float
    calls: int
    founder: float | None


class NoBound(UnitCube):
    """The batches need no bound, so this one spares dynesty the checks of one."""

    def contains(self, x: np.ndarray) -> bool:
        """True."""
        return True

    def get_random_axes(self, rstate: np.random.Generator) -> None:
        """None."""


class BatchSampler(InternalSampler):
    """Hands dynesty points that are uniform within its contour.

    While the contour holds enough of the prior, they are independent draws from the whole prior that fell inside it,
    which is exact. After that, they are the ends of random walks from the live points.

    The keywords are ``likelihood``, a `Handle` of the problem; ``spare``, `Draws` to begin with, or None;
    ``most_draws``, the draws for each new point beyond which walks take over; and ``walks``, their steps.
    """

    def __init__(self, **kwargs: object) -> None:
        super().__init__(**kwargs)
        self.scale: float = FIRST_SCALE
        self.stock: list[Candidate] = []  # the next is last
        self.contour = -math.inf  # above which the stock is uniform
        self.draws_per_point = 1.0
        self.unclaimed_calls = 0
        self.founders: dict[float, float] = {}  # of the points that walks made
        self.has_spare = kwargs["spare"] is not None

    @property
    def _problem(self) -> Problem:
        handle: Handle[Problem] = self.input_kwargs["likelihood"]
        return handle.value

    @property
    def update_bound_interval_ratio(self) -> int:
        """Likelihood calls between updates of the bound, over the number of live points."""
        return int(self.input_kwargs["most_draws"])

    def _store(
        self, cubes: np.ndarray, values: np.ndarray, calls: np.ndarray, founders: Sequence[float | None]
    ) -> None:
        rows = zip(cubes, self._problem.space(cubes), values.tolist(), calls.tolist(), founders, strict=True)
        self.stock = [Candidate(*row) for row in rows][::-1]

    def _stock_draws(self, draws: Draws) -> None:
        inside = np.flatnonzero(draws.values > self.contour)
        self.draws_per_point = draws.values.size / max(inside.size, 0.5)
        self._store(draws.cubes[inside], draws.values[inside], np.diff(inside, prepend=-1), [None] * inside.size)
        self.unclaimed_calls += draws.values.size - (inside[-1] + 1 if inside.size else 0)

    def _walk(self, cubes: np.ndarray, values: np.ndarray, others: np.ndarray, rng: np.random.Generator) -> int:
        """Move the points in place, with jumps of whole parts between the steps. Returns the likelihood calls."""
        target = Target(contour=self.contour)
        walk = Walk(self._problem, others, self.scale, rng)
        all_jumps = [Jumps(self._problem, group, others, rng) for group in jumping_groups(self._problem)]
        steps = self.input_kwargs["walks"]
        calls = 0
        for done in range(0, steps, _STEPS_BETWEEN_JUMPS):
            calls += sum(jumps.run(cubes, values, target) for jumps in all_jumps)
            calls += walk.run(cubes, values, min(steps - done, _STEPS_BETWEEN_JUMPS), target)
        self.scale = walk.retuned_scale()
        return calls

    def _stock_walks(self, live: LivePoints, rng: np.random.Generator) -> None:
        inside = rng.permutation(np.flatnonzero(live.live_logl > self.contour))
        starts, rest = np.split(inside, [math.ceil(_BATCH * inside.size)])
        cubes = live.live_u[starts]
        values = live.live_logl[starts]
        founders = np.array([self.founders.get(name, name) for name in map(name_of, cubes)])
        # Proposals that were shaped by a walk's own start would bias it.
        others = live.live_u[rest] if rest.size > len(self._problem.space) else live.live_u
        calls = self._walk(cubes, values, others, rng)
        # A walk that never moved would put a second live point on the first.
        moved = np.any(cubes != live.live_u[starts], axis=1)
        kept = np.flatnonzero(moved) if moved.any() else np.arange(starts.size)
        self._store(cubes[kept], values[kept], np.full(kept.size, calls // kept.size), founders[kept].tolist())
        self.unclaimed_calls += calls % kept.size

    def _restock(self, live: LivePoints, contour: float, rng: np.random.Generator) -> None:
        self.contour = contour
        if self.has_spare:
            self.has_spare = False
            self._stock_draws(self.input_kwargs["spare"].value)
        elif self.draws_per_point < self.input_kwargs["most_draws"]:
            count = max(round(_BATCH * live.live_logl.size * self.draws_per_point), _FEWEST_DRAWS)
            self._stock_draws(Draws.of(self._problem, count, rng))
        else:
            self._stock_walks(live, rng)

    def prepare_sampler(
        self, *, loglstar: float, seeds: Sequence[np.random.Generator], nested_sampler: LivePoints, **_: object
    ) -> list[SamplerReturn]:
        """The next point above the contour ``loglstar``, with the calls that were spent since the last one."""
        contour = float(loglstar)
        if contour < self.contour:  # a dynamic run goes back to lower contours
            self.stock = []
            self.draws_per_point = 1.0
        while True:
            while not self.stock:
                self._restock(nested_sampler, contour, seeds[0])
            candidate = self.stock.pop()
            self.unclaimed_calls += candidate.calls
            if candidate.value > contour:
                break
        calls = int(self.unclaimed_calls)
        self.unclaimed_calls = 0
        birth = {}
        if candidate.founder is not None:
            birth = {"point": name_of(candidate.cube), "founder": candidate.founder}
            self.founders[birth["point"]] = candidate.founder
        point = SamplerReturn(
            u=candidate.cube,
            v=candidate.theta,
            logl=candidate.value,
            ncalls=calls,
            evaluation_history=[],
            tuning_info=None,
            proposal_stats=birth,
        )
        return [point]

    @staticmethod
    def sample(args: SamplerReturn) -> SamplerReturn:
        """The point that `prepare_sampler` made."""
        return args
