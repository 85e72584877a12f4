"""Starting or resuming dynesty, and running it to its end."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import dynesty
import numpy as np
from dynesty.results import Results

from .checkpoint import AnySampler, Handle, belongs_to, restore
from .draws import Draws
from .problem import Pool, Problem, Sampling
from .progress import dynesty_reporter, progress_bar
from .proposals import BatchSampler, NoBound

CHECKPOINT_SECONDS = 20.0
_EFFECTIVE_PER_LIVE_POINT = 10  # samples at which a dynamic run ends
# Spots that are never in view make true plateaus, which dynesty handles. A run that was cut short gets our own warning.
# dynesty counts the axes that pick among the guide's Gaussians as parameters when it finds the live points too few.
_HARMLESS = "(?s).*(plateau|enlargement factor|resum.* finished|has ended|stopped short|extremely risky)"


class Method(NamedTuple):
    """How new live points are found: ``name`` is "batches", or dynesty's own "unif" or "rwalk"."""

    name: str
    walks: int = 0  # the steps of a random walk
    most_draws: int = 0  # for batches: the draws for each new point beyond which walks take over


def dlogz_for(nlive: int) -> float:
    """What the live points could still add to the log evidence when a static run ends. They are then added to it.

    This is dynesty's default of a thousandth for each live point, kept between its values for 500 and 1,000.
    """
    return min(max(nlive / 1000, 0.5), 1.0)


def _pool_size(pool: Pool) -> int:
    """The number of workers. Python's own pools do not publish it, and only the speed depends on it."""
    sizes = (getattr(pool, name, None) for name in ("size", "_processes", "_max_workers"))
    return next((size for size in sizes if size), os.cpu_count() or 1)


@dataclass
class Launch:
    """One run of dynesty on a ``problem``, with ``draws`` from its prior to start from if it runs in batches."""

    problem: Problem
    sampling: Sampling
    method: Method
    draws: Draws | None = None

    def __post_init__(self) -> None:
        # A batch is done before a worker could be sent it.
        self.pool = None if self.method.name == "batches" else self.sampling.pool
        self.likelihood = Handle("likelihood", self.problem, travels=self.pool is not None)
        self.prior = Handle("prior", self.problem.space, travels=self.pool is not None)
        self.live: Draws | None = None
        self.spare: Handle[Draws] | None = None
        if self.draws is not None:
            self.live, spare = self.draws.split(self.sampling.nlive)
            self.spare = Handle("spare", spare)

    def _method_arguments(self) -> Mapping[str, object]:
        method = self.method
        if method.name == "batches":
            sampler = BatchSampler(
                likelihood=self.likelihood, spare=self.spare, walks=method.walks, most_draws=method.most_draws
            )
            # Until its first update, dynesty draws from the whole cube one slow point at a time.
            at_once = {"min_eff": 101.0, "min_ncall": 0}
            return {"sample": sampler, "bound": NoBound(len(self.problem.space)), "first_update": at_once}
        workers = {} if self.pool is None else {"pool": self.pool, "queue_size": _pool_size(self.pool)}
        return {"sample": method.name, "walks": method.walks or None, **workers}

    def _start(self, rng: np.random.Generator) -> AnySampler:
        space = self.problem.space
        arguments = {"periodic": np.flatnonzero(space.periodic).tolist() or None, **self._method_arguments()}
        if self.live is not None:
            arguments["live_points"] = [self.live.cubes.copy(), space(self.live.cubes), self.live.values.copy()]
        kind = dynesty.DynamicNestedSampler if self.sampling.dynamic else dynesty.NestedSampler
        return kind(self.likelihood, self.prior, len(space), nlive=self.sampling.nlive, rstate=rng, **arguments)

    def _resumed(self, label: str) -> AnySampler | None:
        folder = self.sampling.checkpoint
        if folder is None or not (folder / f"{label}.pickle").exists():
            return None
        handles = {"likelihood": self.likelihood, "prior": self.prior, "spare": self.spare}
        sampler = restore(folder / f"{label}.pickle", handles, self.pool)
        return sampler if not self.problem.is_compiled or belongs_to(sampler, self.problem) else None

    def run(self, rng: np.random.Generator, label: str) -> Results:
        """The results at the end of the run, which goes on from a checkpoint if there is one."""
        sampling = self.sampling
        stop = {"dlogz": dlogz_for(sampling.nlive)}
        if sampling.dynamic:
            stop = {"n_effective": _EFFECTIVE_PER_LIVE_POINT * sampling.nlive}
        with warnings.catch_warnings(), progress_bar(label, sampling.progress) as tell:
            warnings.filterwarnings("ignore", message=_HARMLESS)
            resumed = self._resumed(label)
            sampler = resumed or self._start(rng)
            sampler.run_nested(
                maxiter=sampling.maxiter,
                print_progress=sampling.progress,
                print_func=dynesty_reporter(tell),
                save_bounds=False,
                checkpoint_file=sampling.checkpoint and str(sampling.checkpoint / f"{label}.pickle"),
                checkpoint_every=CHECKPOINT_SECONDS,
                resume=resumed is not None,
                **stop,
            )
        return sampler.results
