"""One whole fit: set up the problem, sample it and its featureless twin, and gather the result."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from astropy.modeling import Model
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
from ..checks.verdict import STRONG
from ..consistency import warn_of_mistakes
from ..free_geometry import at_edge
from ..judgement import Judgement
from .blend import BlendProblem, warn_of_members
from .contract import Data
from .generic import ModelProblem
from .log_posterior import LogPosterior
from .problem import TargetProblem
from .result import FitResult
from .summary import summarize
from .texture import Marginalised
from .textured import TexturedProblem

if TYPE_CHECKING:
    from dynesty.results import Results

log = logging.getLogger(__name__)

FitProblem = TargetProblem | BlendProblem | ModelProblem
_WHOLE_TURN = 360.0  # degrees
_FAR_ABOVE = 10  # what was marginalised has no upper bound, so its summary is given one that no sample is near


def solve(problem: FitProblem, rng: np.random.Generator, sampling: Sampling, label: str = "sampling") -> Run:
    """Sample a problem. One with texture is reweighted, and sampled again if that leaves too few samples."""
    run = sample(problem, rng, sampling, label)
    if not isinstance(problem, TexturedProblem):
        return run
    rng = np.random.default_rng([sampling.seed, 1])  # a resumed run has left the other where it was saved
    reweighted = problem.finish(run, rng, last=False)
    if reweighted is None:
        second_run = sample(problem, rng, replace(sampling, checkpoint=None), label)
        reweighted = problem.finish(second_run, rng)
    assert reweighted is not None
    return reweighted


def evidence_without_features(
    problem: TargetProblem, rng: np.random.Generator, sampling: Sampling
) -> tuple[float, float]:
    """The log evidence of a featureless surface, and of texture alone; the latter is NaN if there is no texture."""
    sampling = replace(sampling, dynamic=False, polish=False, maxiter=None)
    if isinstance(problem, TexturedProblem):
        if evidences := problem.without_features():
            return evidences
        logs = [math.nan, math.nan]
        for k, smooth in enumerate((1.0, 0.0)[: 1 + bool(problem.options.texture)]):
            twin = problem.featureless().with_blank_prior(smooth)
            logs[k] = solve(twin, rng, replace(sampling, checkpoint=None)).log_evidence
        return logs[0], logs[1]
    null = problem.featureless()
    if not null.has_only_noise:
        return sample(null, rng, sampling, "featureless").log_evidence, math.nan
    return separable_evidence(null), math.nan


def turns_of(model: Model, space: Space) -> list[float]:
    """For each dimension, the degrees after which it repeats, or zero."""
    origins = getattr(getattr(model, "body", None), "origins", {})
    if isinstance(model, Blend):
        origins = {f"{key}_{name}": each for key in MEMBERS for name, each in getattr(model, key).body.origins.items()}
    roles = [origins[d.name].role if d.name in origins and origins[d.name].is_known else "" for d in space.dimensions]
    return [TURNS.get(role, 0.0) for role in roles]


def _seeded(problem: FitProblem, sampling: Sampling, settings: dict[str, object]) -> Sampling:
    """With the seed of the checkpoint, if one is resumed."""
    if sampling.checkpoint is None:
        return sampling
    chosen = settings | ({} if sampling.seed_is_drawn else {"seed": sampling.seed})
    return replace(sampling, seed=open_folder(sampling.checkpoint, problem, chosen, sampling.seed, sampling.resume))


def _log_bayes_factor(
    problem: FitProblem, run: Run, rng: np.random.Generator, sampling: Sampling
) -> tuple[float, dict[str, float]]:
    """That against a featureless surface, and the record of the comparison with texture alone."""
    if isinstance(problem, BlendProblem) and (null := problem.featureless()) is not None:
        return run.log_evidence - separable_evidence(null), {}
    if not isinstance(problem, TargetProblem):
        return math.nan, {}
    has_features = bool(problem.target.body.features)
    if not has_features and not problem.options.texture:
        return 0.0, {}
    featureless, textured = evidence_without_features(problem, rng, sampling)
    record = {"log_evidence_alone": textured, "log_bayes_factor_of_features": run.log_evidence - textured}
    return run.log_evidence - featureless if has_features else 0.0, record if problem.options.texture else {}


def _tables(
    samples: np.ndarray, space: Space, turns: list[float], marginalised: Marginalised, photometry_only: bool
) -> tuple[QTable, QTable]:
    """The samples and their summary, with what was marginalised. Row 0 of ``samples`` is the best fit."""
    dimensions = list(space.dimensions)
    for name, column in marginalised.columns.items():
        dimensions.append(Dimension.uniform(name, column.unit, 0.0, _FAR_ABOVE * column.value.max() + 1e-9))
        samples = np.column_stack([samples, np.append(np.median(column.value), column.value)])
        turns = [*turns, 0.0]
    summary = summarize(samples[1:], samples[0], dimensions, turns, photometry_only)
    columns = _wrapped(samples, turns)[1:].T
    return QTable({each.name: column * each.unit for each, column in zip(dimensions, columns, strict=True)}), summary


def _wrapped(samples: np.ndarray, turns: list[float]) -> np.ndarray:
    """With each longitude between -180 and 180 degrees."""
    return np.where(np.equal(turns, _WHOLE_TURN), wrap(samples, _WHOLE_TURN), samples)


def _best_model(model: Model, problem: FitProblem, samples: np.ndarray, turns: list[float]) -> Model:
    """The model of row 0, whose parameters carry the scatter of the other rows."""
    best = problem.fitted(samples[0])
    for name, column, turn in zip(problem.free, samples[1:].T, turns, strict=False):
        getattr(best, name).std = float(unwrap(column, turn).std())
    if isinstance(model, LightCurveModel) and isinstance(problem, TargetProblem):
        return LightCurveModel(best, model.exposure, model.band)
    return best


def _record(problem: FitProblem, run: Run, texture: dict[str, object]) -> dict[str, object]:
    """What a result keeps of its problem and its sampling."""
    record: dict[str, object] = {}
    if isinstance(problem, TargetProblem):
        record |= report_compression(problem.observations)
    record["priors"] = {dimension.name: dimension.description for dimension in problem.space.dimensions}
    record["effective_samples"] = run.effective_size
    record["likelihood_calls"] = run.calls
    record["sampler"] = run.description()
    if texture:
        record["texture"] = texture
    if isinstance(problem, TargetProblem):
        lines = [line for observation in problem.observations if (line := observation.record())]
        record |= {"local_line": lines} if lines else {}
    if isinstance(problem, BlendProblem):
        record["blend"] = problem.record()
    return record


def _judge(result: FitResult, problem: TargetProblem | BlendProblem, samples: np.ndarray) -> None:
    """Store the judgement in the result, and warn of what looks like a mistake."""
    judgement = Judgement.of_fit(problem.observations, result.comparisons)
    judgement.add_edges(at_edge(problem.space.dimensions, samples[1:]))
    result.meta["judgement"] = judgement.report()
    if isinstance(problem, BlendProblem):
        warn_of_members(result)
        return
    is_detected = result.log_bayes_factor > STRONG
    warn_of_mistakes(problem.fitted(samples[0]), problem.observations, problem.free + problem.tied, is_detected)


def run_fit(
    model: Model, data: Sequence[Data], posterior: LogPosterior, options: Options, sampling: Sampling
) -> tuple[FitResult, "Results"]:
    """Sample the ``posterior`` of ``model`` and ``data``. Also returns dynesty's own results."""
    problem = posterior.problem
    if isinstance(problem, TargetProblem | BlendProblem):
        options = problem.options
    space = problem.space
    if sampling.nlive <= 2 * len(space):
        raise DopplermapError(f"{sampling.nlive} live points are too few for {len(space)} parameters. Raise nlive.")
    settings = {"nlive": sampling.nlive, "dynamic": sampling.dynamic, "guide": sampling.guide, **options.record()}
    settings["compiled"] = problem.is_compiled
    sampling = _seeded(problem, sampling, settings)
    rng, null_rng = np.random.default_rng(sampling.seed).spawn(2)

    log.debug("sampling %d parameters on the %s path", len(space), "compiled" if problem.is_compiled else "plain")
    run = solve(problem, rng, sampling)
    log.debug("that took %d likelihoods, for %.0f effective samples", run.calls, run.effective_size)
    for doubt in run.doubts():
        warn(doubt)
    log_bayes_factor, against_texture = _log_bayes_factor(problem, run, null_rng, sampling)

    marginalised = run.marginalised or Marginalised()
    turns = turns_of(model, space)
    samples = relabel(run.samples, space)
    photometry_only = isinstance(model, LightCurveModel) or all(isinstance(dataset, LightCurve) for dataset in data)
    table, summary = _tables(samples, space, turns, marginalised, photometry_only)
    samples = _wrapped(samples, turns)
    meta = provenance(data) | {"seed": sampling.seed, "settings": settings}
    meta |= _record(problem, run, marginalised.record | against_texture)
    if isinstance(problem, TargetProblem):
        comparisons = problem.compare(samples, marginalised.signals)
    else:
        comparisons = problem.compare(samples)
    result = FitResult(
        model=_best_model(model, problem, samples, turns),
        samples=table,
        log_evidence=run.log_evidence,
        log_evidence_error=run.log_evidence_error,
        log_bayes_factor=log_bayes_factor,
        log_likelihood=run.log_likelihood,
        comparisons=comparisons,
        meta=meta,
        _summary=summary,
        _texture=marginalised.harmonics,
    )
    if isinstance(problem, TargetProblem | BlendProblem):
        _judge(result, problem, samples)
    return result, run.final_results()
