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
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from tqdm import tqdm

from .checkpoint import Handle, restore
from .importance import importance_evidence
from .labels import wrap
from .prior_draws import PriorDraws, Weighted
from .problem import Sampling
from .walk import CompiledWalk, NoBound

CHECKPOINT_SECONDS = 20.0
# With fewer parameters the walks mix well. With more, importance sampling misses most of the posterior.
REWEIGHED = range(6, 15)
_DEEP = 10.0  # nats from prior to posterior. A shallower run has too few walks to go astray.


@dataclass
class Run:
    """What nested sampling found. The first of ``samples`` is the most likely; the rest have equal weight."""

    samples: np.ndarray
    log_likelihood: float
    log_evidence: float
    log_evidence_error: float
    effective_size: float
    calls: int
    jumps: float = math.nan  # fresh draws that a compiled walk accepted, on average over the posterior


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


def _settings(handle: Handle, sampling: Sampling, walks: int) -> dict[str, Any]:
    """Dynesty's arguments for the compiled or the plain path."""
    space = handle.value.space
    settings: dict[str, Any] = {"nlive": sampling.nlive, "periodic": np.flatnonzero(space.periodic).tolist() or None}
    if handle.value.is_compiled:
        # Drawing from the whole cube runs in Python, so the walk takes over at once.
        own = {"sample": CompiledWalk(likelihood=handle, walks=walks), "bound": NoBound(len(space))}
        return settings | own | {"first_update": {"min_eff": 101.0, "min_ncall": 0}}
    settings |= {"sample": "unif"} if len(space) <= 5 else {"sample": "rwalk", "walks": walks}
    return settings | (
        {} if sampling.pool is None else {"pool": sampling.pool, "queue_size": _pool_size(sampling.pool)}
    )


def _nest(problem: Any, rng: np.random.Generator, sampling: Sampling, label: str, walks: int, live: Any) -> Any:
    """Dynesty's sampler at the end of its run, which goes on from a checkpoint if there is one."""
    pool = None if problem.is_compiled else sampling.pool  # a batch is done before a worker could be sent it
    likelihood = Handle("likelihood", problem, travels=pool is not None)
    prior = Handle("prior", problem.space, travels=pool is not None)
    path = sampling.checkpoint and sampling.checkpoint / f"{label}.pickle"
    with warnings.catch_warnings(), _progress_bar(label, sampling.progress) as report:
        # Spots that are never in view make true plateaus, which dynesty handles.
        warnings.filterwarnings("ignore", message="(?s).*(plateau|enlargement factor|resum.* finished|has ended)")
        resume = path is not None and path.exists()
        if path and resume:
            sampler = restore(path, [likelihood, prior], pool)
        else:
            settings = _settings(likelihood, sampling, walks) | ({"live_points": live} if live else {})
            kind = dynesty.DynamicNestedSampler if sampling.dynamic else dynesty.NestedSampler
            sampler = kind(likelihood, prior, len(problem.space), rstate=rng, **settings)
        run: dict[str, Any] = {"n_effective": 10 * sampling.nlive} if sampling.dynamic else {"dlogz": 0.5}
        run |= {"checkpoint_file": path and str(path), "checkpoint_every": CHECKPOINT_SECONDS, "resume": resume}
        sampler.run_nested(print_progress=sampling.progress, print_func=report, save_bounds=False, **run)
    return sampler


def _evidence(problem: Any, found: Weighted, calls: int, rng: np.random.Generator) -> tuple[float, float, int]:
    """The log evidence of a run of ``calls`` likelihoods, its error, and the importance samples that it took."""
    nested, weights = float(logsumexp(found.log_weights)), softmax(found.log_weights)
    depth = np.average(found.values[weights > 0], weights=weights[weights > 0]) - nested
    if not (problem.is_compiled and len(problem.space) in REWEIGHED and depth > _DEEP):
        return nested, found.error, 0
    draws = int(np.clip(calls // 6, 12_000, 500_000))
    again, error = importance_evidence(problem, found, draws, rng)
    if math.isinf(error):
        return nested, found.error, draws
    # Both can miss a mode. How far they differ shows how well the run mixed, and so how likely that is.
    return again, max(error, found.error, abs(again - nested) / 2), draws


def sample(problem: Any, rng: np.random.Generator, sampling: Sampling, label: str) -> Run:
    """Run dynesty on ``problem``, which is the log-likelihood and has a ``space``."""
    size, nlive = len(problem.space), sampling.nlive
    if not size:
        value = problem(np.empty(0))
        return Run(np.empty((2, 0)), value, value, 0.0, 1.0, 1)
    walks, share = max(20 + size, 4 * size), problem.allowed_share(rng)
    first = (
        PriorDraws.of(problem, nlive, 2 * walks * nlive, rng) if problem.is_compiled and not sampling.dynamic else None
    )
    sampler = _nest(problem, rng, sampling, label, walks, first and first.live_points)
    results = sampler.results
    found = Weighted(results.samples_u, results.samples, results.logl, results.logwt, float(results.logzerr[-1]))
    calls, count = int(np.sum(results.ncall)), found.values.size
    records = zip(results.proposal_stats, results.importance_weights(), strict=True)
    jumps = np.array([(stats["jumps"] * weight, weight) for stats, weight in records if stats and "jumps" in stats])
    if first:
        found, calls, count = first.join(found), calls + first.values.size, count + 4 * nlive
    weights = softmax(found.log_weights)
    log_evidence, error, draws = _evidence(problem, found, calls, sampler.rstate)
    chosen = np.searchsorted(np.cumsum(weights), (sampler.rstate.random() + np.arange(count)) / count * (1 - 1e-9))
    top = np.argsort(results.logl)[-size - 1 :]
    best, peak = results.samples[top[-1]], float(results.logl[top[-1]])
    if sampling.polish:
        best, peak = _climb(problem, results.samples_u[top], calls // 20)
    return Run(
        np.vstack([best, found.thetas[sampler.rstate.permutation(chosen)]]),
        peak,
        float(log_evidence - math.log(share)),
        error,
        float(1 / np.sum(weights**2)),
        calls + draws,
        float(jumps[:, 0].sum() / max(jumps[:, 1].sum(), 1e-300)) if jumps.size else math.nan,
    )
