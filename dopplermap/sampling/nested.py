"""The adapter to dynesty."""

import math
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import dynesty
import numpy as np
from dynesty.results import Results
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from tqdm import tqdm

from .checkpoint import Handle, restore
from .explore import effective_size, explore, resample
from .labels import wrap
from .prior_draws import PriorDraws, Weighted
from .problem import Sampling
from .walk import CompiledWalk, NoBound

CHECKPOINT_SECONDS = 20.0


@dataclass
class Run:
    """What nested sampling found. The first of ``samples`` is the most likely; the rest have equal weight."""

    samples: np.ndarray
    log_likelihood: float
    log_evidence: float
    log_evidence_error: float
    effective_size: float
    calls: int
    results: Any = None  # dynesty's, with the weights of the problem itself
    is_steady: bool = True  # whether the run can vouch for its evidence
    marginalised: Any = None  # whatever the problem adds of what it did not sample


@contextmanager
def _progress_bar(label: str, shown: bool) -> Iterator[Callable[[float], None]]:
    """A function that takes the share of the work that is done."""
    with tqdm(total=1.0, desc=label, disable=not shown, leave=False, bar_format="{l_bar}{bar}| {elapsed}") as bar:
        yield lambda share: bar.update(max(share - bar.n, 0.0))


def _reporter(tell: Callable[[float], None]) -> Callable[..., None]:
    """A function for dynesty to report to. The work counts as done as the evidence still missing shrinks."""
    most = 1.0

    def report(results: Any, iteration: int, *_: Any, **__: Any) -> None:
        nonlocal most
        if iteration % 50 == 0 and (missing := getattr(results, "delta_logz", math.inf)) < 1e30:
            most = max(most, math.log1p(max(missing, 0.0)))
            tell(1 - math.log1p(max(missing, 0.0)) / most)

    return report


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
            values = problem.log_likelihoods(problem.space(cubes))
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

    def cost(cube: np.ndarray) -> float:
        theta = place(cube)
        return min(-problem(theta) - problem.space.log_measured(theta), 1e300)

    simplex = cubes[-1] + np.where(periodic, wrap(cubes - cubes[-1], 1.0), cubes - cubes[-1])
    options = {"initial_simplex": simplex, "maxfev": calls, "fatol": 0.01, "xatol": 1.0, "adaptive": cubes.shape[1] > 2}
    best = place(minimize(cost, simplex[-1], method="Nelder-Mead", options=options).x)
    return best, float(problem(best))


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


def _is_same_run(sampler: Any, problem: Any) -> bool:
    """Whether saved live points suit ``problem``. On another processor, rounding can lead to another guide."""
    inner = getattr(sampler, "sampler", None) or sampler
    if not problem.is_compiled or getattr(inner, "live_v", None) is None:
        return True
    now, saved = np.maximum([problem.log_likelihoods(inner.live_v), inner.live_logl], -1e200)
    return np.allclose(now, saved, 1e-9, 1e-4)


def _nest(problem: Any, rng: np.random.Generator, sampling: Sampling, label: str, walks: int, live: Any) -> Any:
    """Dynesty's sampler at the end of its run, which goes on from a checkpoint if there is one."""
    pool = None if problem.is_compiled else sampling.pool  # a batch is done before a worker could be sent it
    likelihood = Handle("likelihood", problem, travels=pool is not None)
    prior = Handle("prior", problem.space, travels=pool is not None)
    path = sampling.checkpoint and sampling.checkpoint / f"{label}.pickle"
    with warnings.catch_warnings(), _progress_bar(label, sampling.progress) as tell:
        # Spots that are never in view make true plateaus, which dynesty handles.
        warnings.filterwarnings("ignore", message="(?s).*(plateau|enlargement factor|resum.* finished|has ended)")
        sampler = restore(path, [likelihood, prior], pool) if path and path.exists() else None
        if not (resume := sampler is not None and _is_same_run(sampler, problem)):
            settings = _settings(likelihood, sampling, walks) | ({"live_points": live} if live else {})
            kind = dynesty.DynamicNestedSampler if sampling.dynamic else dynesty.NestedSampler
            sampler = kind(likelihood, prior, len(problem.space), rstate=rng, **settings)
            if live:  # or the first new point would come from the whole cube, one slow draw at a time
                sampler.update_bound_if_needed(sampler.live_logl.min(), force=True)
        run: dict[str, Any] = (
            {"n_effective": 10 * sampling.nlive} if sampling.dynamic else {"dlogz": 0.1 if live else 0.5}
        )
        run |= {"checkpoint_file": path and str(path), "checkpoint_every": CHECKPOINT_SECONDS, "resume": resume}
        sampler.run_nested(print_progress=sampling.progress, print_func=_reporter(tell), save_bounds=False, **run)
    return sampler


def _results(found: Weighted, error: float, calls: int, nlive: int) -> Results:
    """Weighted samples as dynesty's tools take them: in rising likelihood, each with the prior volume above it."""
    rows = np.flatnonzero(found.log_weights > found.log_weights.max() - 40)
    rows = rows[np.argsort(found.values[rows], kind="stable")]
    logl, logwt = found.values[rows], found.log_weights[rows]
    logz, logvol = np.logaddexp.accumulate(logwt), np.logaddexp.accumulate((logwt - logl)[::-1])[::-1]
    fields = {"samples": found.thetas[rows], "samples_u": found.cubes[rows], "logl": logl, "logwt": logwt}
    fields |= {"logz": logz, "logvol": np.minimum(logvol, 0) - 1e-9 * np.arange(1, rows.size + 1)}
    fields |= {"logzerr": np.full(rows.size, error), "information": np.cumsum(softmax(logwt) * (logl - logz[-1]))}
    fields |= {"samples_id": np.arange(rows.size) % nlive, "samples_it": np.arange(rows.size)}
    fields |= {"samples_n": np.full(rows.size, nlive), "ncall": np.full(rows.size, max(calls // rows.size, 1))}
    return Results(fields | {"niter": rows.size, "eff": 100 * rows.size / calls})


def _weighted(results: Any) -> Weighted:
    return Weighted(results.samples_u, results.samples, results.logl, results.logwt, float(results.logzerr[-1]))


def _guided_run(problem: Any, rng: np.random.Generator, sampling: Sampling, label: str) -> tuple[Weighted, int, Any]:
    """The weighted samples, the likelihood calls, and dynesty's sampler."""
    size, nlive, first = len(problem.space), sampling.nlive, None
    with _progress_bar("exploring", sampling.progress) as tell:
        guide = explore(problem, nlive, rng, tell)
    guided, walks = guide.problem, max(20 + size, 4 * size)
    fewest = 2 * len(guided.space) + 1  # the guide has coordinates of its own
    nlive = max(nlive, fewest)
    sampling = replace(sampling, nlive=nlive)
    if not sampling.dynamic:
        draws = int(np.clip(4 * nlive / guide.efficiency, max(12 * nlive, 2000), 60 * nlive + 2000))
        # The draws cover most of the evidence, so the heaviest of them need fewer live points and shorter walks.
        sampling = replace(sampling, nlive=min(nlive, max(nlive // 6, 30, 4 * size, fewest)))
        first = PriorDraws.of(guided, sampling.nlive, draws, rng)
        walks = int(np.clip(walks * softmax(first.values)[-sampling.nlive :].sum(), 4, 16))
    sampler = _nest(guided, rng, sampling, label, walks, first and first.live_points)
    found, calls = _weighted(sampler.results), guide.calls + int(np.sum(sampler.results.ncall))
    if first:
        found, calls = first.join(found), calls + first.values.size
    kept = found.log_weights > found.log_weights.max() - 40
    cubes = guided.cubes(found.cubes[kept])
    values = found.values[kept] + guided.log_density(cubes) - guided.labelled.log_weights(cubes)
    # How far the trial's evidence differs shows how settled the guide is.
    change = abs(logsumexp(found.log_weights) - guide.log_evidence)
    # The harder a posterior is to imitate, the more peaks it has, and the likelier it is that one was missed.
    unseen = 0.03 * math.sqrt(size) + 0.3 * max(math.log(0.25 / guide.efficiency), 0)
    error = math.hypot(2 * found.error if first else found.error, unseen, min(change, 20) / 2)
    return Weighted(cubes, problem.space(cubes), values, found.log_weights[kept], error), calls, sampler


def sample(problem: Any, rng: np.random.Generator, sampling: Sampling, label: str) -> Run:
    """Run dynesty on ``problem``, which is the log-likelihood and has a ``space``."""
    size, nlive = len(problem.space), sampling.nlive
    if not size:
        value = problem(np.empty(0))
        return Run(np.empty((2, 0)), value, value, 0.0, 1.0, 1)
    share = problem.allowed_share(rng)
    if problem.is_compiled:
        found, calls, sampler = _guided_run(problem, rng, sampling, label)
    else:
        sampler = _nest(problem, rng, sampling, label, max(20 + size, 4 * size), None)
        found, calls = _weighted(sampler.results), int(np.sum(sampler.results.ncall))
    found = found._replace(log_weights=found.log_weights - math.log(share))
    effective = effective_size(found.log_weights)
    top = np.argsort(found.values + problem.space.log_measured(found.thetas))[-size - 1 :]
    chosen = resample(
        found.log_weights, int(np.clip(2 * effective, max(4 * nlive, 400), 10 * nlive + 400)), sampler.rstate
    )
    best, peak = found.thetas[top[-1]], float(found.values[top[-1]])
    if sampling.polish:
        best, peak = _climb(problem, found.cubes[top], min(calls // 20, 100 + 50 * size))
    results = _results(found, found.error, calls, nlive) if problem.is_compiled else sampler.results
    steady = found.error < 1.2 and effective > min(nlive / 4, 100) if problem.is_compiled else size < 15
    evidence = float(logsumexp(found.log_weights))
    return Run(np.vstack([best, found.thetas[chosen]]), peak, evidence, found.error, effective, calls, results, steady)
