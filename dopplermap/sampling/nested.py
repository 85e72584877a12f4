"""From a problem to samples and evidence, by one run of dynesty."""

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import dynesty
import numpy as np
from dynesty.results import Results
from dynesty.utils import results_substitute

from .draws import Draws
from .explore import explore
from .families import family_variance
from .guide import Guided
from .labels import relabel
from .launch import Launch, Method, dlogz_for
from .polish import climb
from .problem import Problem, Sampling
from .progress import progress_bar
from .quadrature import separable_evidence
from .record import GuideQuality, SamplerRecord
from .weights import effective_size, pareto_k, resample

__all__ = ["Run", "sample", "separable_evidence"]

_MOST_UNIFORM_AXES = 5  # beyond which dynesty's ellipsoids fit a curved posterior too loosely
# Without a guide, walks must carry points between peaks. At dynesty's own length, the evidence for two spots on
# Luhman 16B was off by more than its error.
_UNGUIDED_EFFORT = 2
_FIRST_DRAWS = 6  # for each live point. They measure the guide, and every run needs at least so many.
_FEWEST_FIRST_DRAWS = 2000  # which give Pareto k to about 0.15
# Under a good guide, walks reach only a few percent of the evidence and may be short. Under a poor one they carry
# most of it, and the effort grows up to sixfold. Tuned on the scatter between seeds, on Luhman 16B.
_GUIDED_STEPS = 4
_GUIDED_DRAWS = 10
_GOOD_EFFICIENCY = 0.15
_MOST_EFFORT = 6
_SAMPLES_PER_EFFECTIVE = 2  # equally weighted samples; with fewer, resampling would add noticeable noise
_FEWEST_SAMPLES = 400  # for smooth quantiles and figures
_POLISHING_CALLS = 50  # for each parameter and two more; Nelder-Mead has mostly converged by then


@dataclass
class Run:
    """What nested sampling found. The first of ``samples`` is the most likely; the rest have equal weight."""

    samples: np.ndarray
    log_likelihood: float
    log_evidence: float
    log_evidence_error: float
    effective_size: float
    calls: int
    results: Results | None = None  # dynesty's, with samples in the problem's parameters
    marginalised: Any = None  # whatever the problem adds of what it did not sample
    record: SamplerRecord | None = None

    def doubts(self) -> list[str]:
        """Warnings about the run."""
        return [] if self.record is None else self.record.doubts(self.samples.shape[1])

    def description(self) -> dict[str, object]:
        """What was run, in plain values. A problem that adds ``marginalised`` has reweighted the samples."""
        if self.record is None or self.results is None:
            return {}
        reweighting = {
            "log_evidence_change": float(self.log_evidence - self.results.logz[-1]),
            "effective_samples": float(self.effective_size),
        }
        return asdict(self.record) | {"reweighting": None if self.marginalised is None else reweighting}

    def final_results(self) -> Results | None:
        """The results of dynesty, with the change of the evidence that any reweighting made."""
        return None if self.results is None else _with_log_evidence(self.results, self.log_evidence)


class _Nested(NamedTuple):
    """dynesty's ``results``, with each sample's place in the problem's unit cube and its own log-likelihood."""

    results: Results
    cubes: np.ndarray
    values: np.ndarray
    method: Method
    draws: Draws | None = None  # from which the live points were taken
    guide: GuideQuality | None = None


def _with_log_evidence(results: Results, log_evidence: float) -> Results:
    """The same run under its likelihood times a constant, which changes the evidence and nothing else."""
    shift = log_evidence - results.logz[-1]
    names = [name for name in ("logl", "logwt", "logz", "batch_logl_bounds") if name in results]
    return results_substitute(results, {name: results[name] + shift for name in names})


def _first_draws(problem: Problem, nlive: int, rng: np.random.Generator) -> Draws:
    return Draws.with_possible(problem, max(_FIRST_DRAWS * nlive, _FEWEST_FIRST_DRAWS), nlive, rng)


def _unguided_run(problem: Problem, rng: np.random.Generator, sampling: Sampling, label: str) -> _Nested:
    size = len(problem.space)
    walks = max(20 + size, 4 * size)  # dynesty's default, and more for many parameters
    draws = None
    if not problem.is_compiled:
        method = Method("unif") if size <= _MOST_UNIFORM_AXES else Method("rwalk", walks)
    else:
        method = Method("batches", _UNGUIDED_EFFORT * walks, most_draws=_UNGUIDED_EFFORT * walks)
        draws = None if sampling.dynamic else _first_draws(problem, sampling.nlive, rng)
    results = Launch(problem, sampling, method, draws).run(rng, label)
    return _Nested(results, results.samples_u, results.logl, method, draws)


def _in_own_cube(guided: Guided, results: Results) -> tuple[np.ndarray, np.ndarray]:
    """The samples' places and log-likelihoods without the guide. One outside the prior, of no weight, is moved in."""
    cubes = np.clip(guided.cubes(results.samples), 1e-15, 1 - 1e-15)
    values = results.logl + guided.log_density(cubes) - guided.labelled.log_weights(cubes)
    return cubes, np.nan_to_num(values, nan=-np.inf, posinf=-np.inf)


def _guided_run(problem: Problem, rng: np.random.Generator, sampling: Sampling, label: str) -> _Nested:
    with progress_bar("exploring", sampling.progress) as tell:
        guided, calls = explore(problem, sampling.nlive, rng, tell)
    draws = _first_draws(guided, sampling.nlive, rng)
    quality = GuideQuality(draws.values.size, effective_size(draws.values), pareto_k(draws.values), calls)
    starts = None if sampling.dynamic else draws  # a dynamic run draws live points for each of its batches
    effort = min(math.ceil(_GOOD_EFFICIENCY * quality.draws / quality.effective_samples), _MOST_EFFORT)
    method = Method("batches", walks=effort * _GUIDED_STEPS, most_draws=effort * _GUIDED_DRAWS)
    results = Launch(guided, sampling, method, starts).run(rng, label)
    return _Nested(results, *_in_own_cube(guided, results), method, starts, quality)


def _evidence(nested: _Nested, allowed_share: float) -> tuple[float, float]:
    """The log evidence and its error. Live points that were all possible stand for only that share of the prior."""
    log_evidence = float(nested.results.logz[-1]) - math.log(allowed_share)
    error = math.sqrt(nested.results.logzerr[-1] ** 2 + family_variance(nested.results))
    if nested.draws is None:
        return log_evidence, error
    share = nested.draws.possible_share
    binomial_error = math.sqrt((1 - share) / (share * nested.draws.values.size))
    return log_evidence + math.log(share), math.hypot(error, binomial_error)


def _record(nested: _Nested, sampling: Sampling) -> SamplerRecord:
    iterations = int(nested.results.niter)
    return SamplerRecord(
        dynesty=dynesty.__version__,
        nlive=sampling.nlive,
        dynamic=sampling.dynamic,
        proposals=nested.method.name,
        walks=nested.method.walks,
        dlogz=None if sampling.dynamic else dlogz_for(sampling.nlive),
        iterations=iterations,
        likelihood_calls=int(np.sum(nested.results.ncall)),
        stopped_early=sampling.maxiter is not None and iterations >= sampling.maxiter,
        guide=nested.guide,
    )


def _best(problem: Problem, nested: _Nested, polish: bool) -> np.ndarray:
    """The most likely parameters, counting the measurements that the priors hold."""
    size = len(problem.space)
    scores = nested.values + problem.space.log_measured(problem.space(nested.cubes))
    simplex = nested.cubes[np.argsort(scores)[-size - 1 :]]
    return climb(problem, simplex, _POLISHING_CALLS * (size + 2)) if polish else problem.space(simplex[-1])


def sample(problem: Problem, rng: np.random.Generator, sampling: Sampling, label: str) -> Run:
    """Run dynesty on ``problem``, over a guide if the settings ask for one and the problem is compiled."""
    space = problem.space
    if not len(space):
        value = problem(np.empty(0))
        return Run(np.empty((2, 0)), value, value, 0.0, 1.0, 1)
    allowed_share = problem.allowed_share(rng)
    # A resumed run has left ``rng`` where it was saved, so what follows the run has a generator of its own.
    resampling_rng = np.random.default_rng(rng.integers(2**63))
    run = _guided_run if sampling.guide and problem.is_compiled else _unguided_run
    nested = run(problem, rng, sampling, label)

    effective = effective_size(nested.results.logwt)
    count = max(round(_SAMPLES_PER_EFFECTIVE * effective), 4 * sampling.nlive, _FEWEST_SAMPLES)
    chosen = resample(nested.results.logwt, count, resampling_rng)
    best = _best(problem, nested, sampling.polish)
    thetas = np.vstack([best, space(nested.cubes)])
    rows = np.append(0, 1 + chosen)
    thetas = relabel(thetas, space, like=thetas[rows])

    log_evidence, error = _evidence(nested, allowed_share)
    record = _record(nested, sampling)
    return Run(
        samples=thetas[rows],
        log_likelihood=problem(best),
        log_evidence=log_evidence,
        log_evidence_error=error,
        effective_size=effective,
        calls=record.likelihood_calls + (nested.guide.likelihood_calls if nested.guide else 0),
        results=_with_log_evidence(results_substitute(nested.results, {"samples": thetas[1:]}), log_evidence),
        record=record,
    )
