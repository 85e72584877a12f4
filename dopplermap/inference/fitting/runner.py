"""One whole fit: set up the problem, sample it and its featureless twin, and gather the result."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import QTable

from ...data.lightcurve import LightCurve
from ...exceptions import DopplermapError, warn
from ...maps.provenance import provenance
from ...models.blend import MEMBERS, Blend
from ...models.lightcurve import LightCurveModel
from ...observations.compression import report_compression
from ...observations.options import Options
from ...observations.priors import TURNS
from ...sampling.checkpoint import open_folder
from ...sampling.labels import relabel, unwrap, wrap
from ...sampling.nested import Run, sample, separable_evidence
from ...sampling.problem import Sampling
from ...sampling.space import Dimension, Space
from ..consistency import warn_of_mistakes
from ..free_geometry import at_edge
from ..judgement import Judgement
from .blend import BlendProblem, warn_of_members
from .log_posterior import LogPosterior
from .problem import TargetProblem
from .result import FitResult
from .summary import summarize
from .texture import Marginalised
from .textured import TexturedProblem

log = logging.getLogger(__name__)


def solve(problem: Any, rng: np.random.Generator, sampling: Sampling, label: str = "sampling") -> Run:
    """Sample a problem. One with texture is reweighted, and sampled again if that leaves too few samples."""
    run = sample(problem, rng, sampling, label)
    if not isinstance(problem, TexturedProblem):
        return run
    rng = np.random.default_rng([sampling.seed, 1])  # a resumed run has left the other where it was saved
    found = problem.finish(run, rng, last=False)
    found = found or problem.finish(sample(problem, rng, replace(sampling, checkpoint=None), label), rng)
    assert found is not None
    return found


def evidence_without_features(
    problem: TargetProblem, rng: np.random.Generator, sampling: Sampling
) -> tuple[float, float]:
    """The log evidence of a featureless surface, and of texture alone; the latter is NaN if there is no texture."""
    sampling = replace(sampling, dynamic=False, polish=False, maxiter=None)
    if isinstance(problem, TexturedProblem):
        if found := problem.without_features():
            return found
        logs = [math.nan, math.nan]
        for k, smooth in enumerate((1.0, 0.0)[: 1 + bool(problem.options.texture)]):
            twin = problem.featureless().with_blank_prior(smooth)
            logs[k] = solve(twin, rng, replace(sampling, checkpoint=None)).log_evidence
        return logs[0], logs[1]
    null = problem.featureless()
    if not null.has_only_noise:
        return sample(null, rng, sampling, "featureless").log_evidence, math.nan
    return separable_evidence(null), math.nan


def turns_of(model: Any, space: Space) -> list[float]:
    """For each dimension, the degrees after which it repeats, or zero."""
    origins = getattr(getattr(model, "body", None), "origins", {})
    if isinstance(model, Blend):
        origins = {f"{key}_{name}": each for key in MEMBERS for name, each in getattr(model, key).body.origins.items()}
    roles = [origins[d.name].role if d.name in origins and origins[d.name].is_known else "" for d in space.dimensions]
    return [TURNS.get(role, 0.0) for role in roles]


def run_fit(
    model: Any, data: tuple[Any, ...], posterior: LogPosterior, options: Options, sampling: Sampling
) -> tuple[FitResult, Any]:
    """Sample the ``posterior`` of ``model`` and ``data``. Also returns dynesty's ``Results``."""
    problem = posterior.problem
    if isinstance(problem, TargetProblem | BlendProblem):
        options = problem.options
    space = problem.space
    if sampling.nlive <= 2 * len(space):
        raise DopplermapError(f"{sampling.nlive} live points are too few for {len(space)} parameters. Raise nlive.")
    settings = {"nlive": sampling.nlive, "dynamic": sampling.dynamic, "guide": sampling.guide, **options.record()}
    settings["compiled"] = problem.is_compiled
    seed = sampling.seed
    if sampling.checkpoint is not None:
        chosen = settings | ({} if sampling.seed_is_drawn else {"seed": seed})
        seed = open_folder(sampling.checkpoint, problem, chosen, seed, sampling.resume)
        sampling = replace(sampling, seed=seed)
    rng, null_rng = np.random.default_rng(seed).spawn(2)
    log.debug("sampling %d parameters on the %s path", len(space), "compiled" if problem.is_compiled else "plain")
    run = solve(problem, rng, sampling)
    log.debug("that took %d likelihoods, for %.0f effective samples", run.calls, run.effective_size)
    for doubt in run.doubts():
        warn(doubt)
    bayes, extra = math.nan, run.marginalised or Marginalised()
    if isinstance(problem, TargetProblem):
        bayes = 0.0
        if problem.target.body.features or options.texture:
            featureless, textured = evidence_without_features(problem, null_rng, sampling)
            bayes = run.log_evidence - featureless if problem.target.body.features else 0.0
            if options.texture:
                extra.record.update(
                    log_evidence_alone=textured, log_bayes_factor_of_features=run.log_evidence - textured
                )
    elif isinstance(problem, BlendProblem) and (null := problem.featureless()) is not None:
        bayes = run.log_evidence - separable_evidence(null)
    samples = relabel(run.samples, space)
    turns = turns_of(model, space)
    photometry_only = isinstance(model, LightCurveModel) or all(isinstance(dataset, LightCurve) for dataset in data)
    dimensions, fitted = list(space.dimensions), samples
    for name, column in extra.columns.items():
        dimensions.append(Dimension.uniform(name, column.unit, 0.0, 10 * column.value.max() + 1e-9))
        samples, turns = np.column_stack([samples, np.append(np.median(column.value), column.value)]), [*turns, 0.0]
    summary = summarize(samples[1:], samples[0], dimensions, turns, photometry_only)
    for column, turn in zip(samples.T, turns, strict=True):
        if turn == 360:
            column[:] = wrap(column, turn)
    best = problem.fitted(fitted[0])
    for name, column, turn in zip(problem.free, samples[1:].T, turns, strict=False):
        getattr(best, name).std = float(unwrap(column, turn).std())
    if isinstance(model, LightCurveModel) and isinstance(problem, TargetProblem):
        best = LightCurveModel(best, model.exposure, model.band)

    meta = provenance(data) | {"seed": seed, "settings": settings}
    meta |= report_compression(problem.observations) if isinstance(problem, TargetProblem) else {}
    meta |= {"priors": {d.name: d.description for d in space.dimensions}}
    meta |= {"effective_samples": run.effective_size, "likelihood_calls": run.calls, "sampler": run.description()}
    table = QTable({d.name: column * d.unit for d, column in zip(dimensions, samples[1:].T, strict=True)})
    meta |= {"texture": extra.record} if extra.record else {}
    if isinstance(problem, TargetProblem) and (
        lines := [line for each in problem.observations if (line := each.record())]
    ):
        meta["local_line"] = lines
    meta |= {"blend": problem.record()} if isinstance(problem, BlendProblem) else {}
    parts = problem.compare(fitted, extra.signals) if isinstance(problem, TargetProblem) else problem.compare(fitted)
    numbers = run.log_evidence, run.log_evidence_error, bayes, run.log_likelihood
    result = FitResult(best, table, *numbers, parts, meta, summary, extra.harmonics)
    if isinstance(problem, TargetProblem | BlendProblem):
        judgement = Judgement.of_fit(problem.observations, parts)
        judgement.add_edges(at_edge(space.dimensions, fitted[1:]))
        meta["judgement"] = judgement.report()
    if isinstance(problem, TargetProblem):
        warn_of_mistakes(problem.fitted(fitted[0]), problem.observations, problem.free + problem.tied, bayes > 5)
    elif isinstance(problem, BlendProblem):
        warn_of_members(result)
    return result, run.final_results()
