"""The compiled walk as one of dynesty's internal samplers."""

import math
from typing import Any

import numpy as np
from dynesty.bounding import UnitCube
from dynesty.internal_samplers import InternalSampler, SamplerReturn

from . import steps

_BATCH = 1 / 3  # of the live points; about half this share of the walks ends below the next contour


class NoBound(UnitCube):
    """The walk needs no bound, so this one spares dynesty the checks of one."""

    def contains(self, x: np.ndarray) -> bool:
        """True."""
        return True

    def get_random_axes(self, rstate: Any) -> None:
        """None."""


class CompiledWalk(InternalSampler):
    """Makes live points in batches, and hands dynesty those that are still above its contour.

    The keyword ``likelihood`` is a `~dopplermap.sampling.checkpoint.Handle` of the problem, and ``walks``
    is the number of steps.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.scale: float = 0.5
        self.stock: list[tuple[np.ndarray, np.ndarray, float, int]] = []
        self.contour = -math.inf

    @property
    def update_bound_interval_ratio(self) -> int:
        """Likelihood calls between updates of the bound, over the number of live points."""
        return self.input_kwargs["walks"]

    def _restock(self, sampler: Any, contour: float, rng: np.random.Generator) -> None:
        handle, length = self.input_kwargs["likelihood"], self.input_kwargs["walks"]
        problem, space = handle.value, handle.value.space
        inside = rng.permutation(np.flatnonzero(sampler.live_logl > contour))
        count = math.ceil(_BATCH * inside.size)
        # Proposals that were shaped by a walk's own start would bias it.
        starts, others = inside[:count], inside[count:] if inside.size > count + len(space) else slice(None)
        cubes, values = sampler.live_u[starts], sampler.live_logl[starts]
        counts = steps.walk(problem, cubes, values, sampler.live_u[others], length, self.scale, rng, contour)
        thetas, self.scale = space(cubes), steps.retuned(self.scale, counts, length)
        # A walk that never moved would put a second live point on the first.
        moved = counts[:, :4].any(axis=1) | (not counts[:, :4].any())
        calls = [round(counts[:, 4].sum() / moved.sum())] * int(moved.sum())
        self.stock = list(zip(cubes[moved], thetas[moved], values[moved].tolist(), calls, strict=True))
        self.contour = contour

    def prepare_sampler(self, loglstar: Any = None, seeds: Any = None, **kwargs: Any) -> list[Any]:
        """The next new point. dynesty discards it if the contour has passed it by."""
        if not self.stock or loglstar < self.contour:  # a dynamic run goes back to lower contours
            self._restock(kwargs["nested_sampler"], float(loglstar), seeds[0])
        return [SamplerReturn(*self.stock.pop(), [], None, {})]

    @staticmethod
    def sample(args: Any) -> SamplerReturn:
        """The point that `prepare_sampler` made."""
        return args
