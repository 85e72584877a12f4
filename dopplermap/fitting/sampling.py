"""The adapter to dynesty."""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import dynesty
import numpy as np
from dynesty.internal_samplers import RWalkSampler, SamplerReturn
from dynesty.utils import get_random_generator, resample_equal
from scipy.optimize import minimize
from scipy.special import logsumexp
from tqdm import tqdm

from . import kernels
from .labels import wrap
from .options import Sampling


class CompiledWalk(RWalkSampler):
    """dynesty's random walk with all of its steps inside one kernel."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.sampler_kwargs["arguments"] = kwargs["arguments"]

    def tune(self, tuning_info: dict[str, Any], update: bool = True) -> None:
        """Adapt the scale, but keep steps from outgrowing the cloud of live points."""
        super().tune(tuning_info, update)
        self.scale: float = min(self.scale, 1.0)

    def prepare_sampler(self, **kwargs: Any) -> list[Any]:
        """Hand the live points to the walk as well."""
        self.sampler_kwargs["live"] = np.ascontiguousarray(kwargs["nested_sampler"].live_u)
        # The walk does not call dynesty's two functions, so a pool need not be sent them.
        return super().prepare_sampler(**kwargs | {"loglikelihood": None, "prior_transform": None})

    @staticmethod
    def sample(args: Any) -> SamplerReturn:
        """One new live point."""
        cube, steps = np.array(args.u), args.kwargs["walks"]
        random = get_random_generator(args.rseed).random((steps, 3))
        theta, log_likelihood, accepted = kernels.walk(
            cube,
            float(args.loglstar),
            float(args.scale),
            args.kwargs["live"],
            random,
            *args.kwargs["arguments"],
        )
        tuning = {"accept": accepted, "reject": (steps + 1) // 2 - accepted, "scale": args.scale}
        return SamplerReturn(cube, theta, log_likelihood, steps, [], tuning, None)


@dataclass
class Run:
    """What nested sampling found. The first of ``samples`` is the most likely; the rest have equal weight."""

    samples: np.ndarray
    log_likelihood: float
    log_evidence: float
    log_evidence_error: float
    effective_size: float
    calls: int
    step: float = 1.0  # of the compiled walk, as a share of the distance between live points


@contextmanager
def _progress_bar(label: str, shown: bool) -> Iterator[Any]:
    """A function for dynesty to report to. The bar fills as the evidence still missing shrinks."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with tqdm(total=1.0, desc=label, disable=not shown, leave=False, bar_format=layout) as bar:
        most = 1.0

        def report(results: Any, iteration: int, calls: int, **_: Any) -> None:
            nonlocal most
            if iteration % 50 == 0 and (missing := getattr(results, "delta_logz", math.inf)) < 1e30:
                most = max(most, math.log1p(max(missing, 0.0)))
                bar.set_postfix_str(f"{calls} likelihoods", refresh=False)
                bar.update(max(1 - math.log1p(max(missing, 0.0)) / most - bar.n, 0.0))

        yield report


def separable_evidence(problem: Any) -> float:
    """The log evidence, by quadrature, of a likelihood that is a product of one peaked factor a parameter."""
    centre = np.full(len(problem.space), 0.5)
    total = reference = problem(problem.space(centre))
    for index in range(centre.size):
        low, high = 0.0, 1.0
        for _ in range(8):  # close in on the peak until the rule resolves it
            edges = np.linspace(low, high, 101)
            cubes = np.tile(centre, (100, 1))
            cubes[:, index] = 0.5 * (edges[1:] + edges[:-1])
            values = np.array([problem(problem.space(cube)) for cube in cubes])
            kept = np.flatnonzero(values > values.max() - 20)
            if kept.size > 30:
                break
            low, high = edges[max(kept[0] - 1, 0)], edges[min(kept[-1] + 2, 100)]
        total += logsumexp(values) + math.log(edges[1] - edges[0]) - reference
    return float(total)


def _climb(problem: Any, cubes: np.ndarray, calls: int) -> tuple[np.ndarray, float]:
    """The likelihood's peak near the best samples ``cubes``. In many dimensions they fall well short of it."""
    periodic = problem.space.periodic > 0

    def place(cube: np.ndarray) -> np.ndarray:
        return problem.space(np.where(periodic, cube % 1, np.clip(cube, 1e-12, 1 - 1e-12)))

    simplex = cubes[-1] + np.where(periodic, wrap(cubes - cubes[-1], 1.0), cubes - cubes[-1])
    options = {"initial_simplex": simplex, "maxfev": calls, "fatol": 0.01, "xatol": 1.0, "adaptive": cubes.shape[1] > 2}
    found = minimize(lambda cube: min(-problem(place(cube)), 1e300), simplex[-1], method="Nelder-Mead", options=options)
    return place(found.x), -float(found.fun)


def _pool_size(pool: Any) -> int:
    sizes = (getattr(pool, name, None) for name in ("size", "_processes", "_max_workers"))
    return next((size for size in sizes if size), os.cpu_count() or 1)


def sample(problem: Any, rng: np.random.Generator, sampling: Sampling, label: str) -> Run:
    """Run dynesty on ``problem``, which is the log-likelihood and has a ``space``."""
    space, nlive, dynamic, pool = problem.space, sampling.nlive, sampling.dynamic, sampling.pool
    if not len(space):
        value = problem(np.empty(0))
        return Run(np.empty((2, 0)), value, value, 0.0, 1.0, 1)
    share = problem.allowed_share(rng)
    walks = max(20 + len(space), 4 * len(space))
    settings: dict[str, Any] = {"sample": "unif"} if len(space) <= 5 else {"sample": "rwalk", "walks": walks}
    if problem.is_compiled:
        walk = CompiledWalk(walks=walks, arguments=(space.periodic, space.priors, *problem.arguments))
        # Drawing from the whole cube runs in Python, so the compiled walk takes over early.
        settings = {
            "sample": walk,
            "bound": "none",
            "facc": 0.35,
            "first_update": {"min_eff": 60.0, "min_ncall": 2 * nlive},
        }
    if pool is not None:
        settings |= {"pool": pool, "queue_size": _pool_size(pool)}
    sampler_class = dynesty.DynamicNestedSampler if dynamic else dynesty.NestedSampler
    with warnings.catch_warnings(), _progress_bar(label, sampling.progress) as report:
        # Spots that are never in view make true plateaus, which dynesty handles.
        warnings.filterwarnings("ignore", message=".*plateau|.*enlargement factor")
        periodic = np.flatnonzero(space.periodic).tolist() or None
        sampler = sampler_class(problem, space, len(space), nlive=nlive, periodic=periodic, rstate=rng, **settings)
        stop = {"n_effective": 10 * nlive} if dynamic else {"dlogz": 0.5}
        sampler.run_nested(print_progress=sampling.progress, print_func=report, save_bounds=False, **stop)
    results = sampler.results
    weights, calls = results.importance_weights(), int(np.sum(results.ncall))
    best, peak = _climb(problem, results.samples_u[np.argsort(results.logl)[-len(space) - 1 :]], calls // 20)
    return Run(
        np.vstack([best, resample_equal(results.samples, weights, rstate=rng)]),
        peak,
        float(results.logz[-1] - math.log(share)),
        float(results.logzerr[-1]),
        float(1 / np.sum(weights**2)),
        calls,
        float(np.average(results.scale, weights=weights)) if problem.is_compiled else 1.0,
    )
