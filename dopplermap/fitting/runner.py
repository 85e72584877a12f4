"""One whole fit: set up the problem, sample it and its featureless twin, and gather the result."""

import logging
import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from astropy.table import QTable

from ..data.lightcurve import LightCurve
from ..data.profiles import LineProfiles
from ..exceptions import DopplermapError, warn
from ..likelihood.options import Options
from ..likelihood.priors import TURNS
from ..maps.provenance import provenance
from ..models.lightcurve import LightCurveModel
from ..models.target import RotatingTarget
from ..sampling.checkpoint import open_folder
from ..sampling.labels import relabel, unwrap, wrap
from ..sampling.nested import REWEIGHED, sample, separable_evidence
from ..sampling.problem import Sampling
from ..sampling.space import Space
from .generic import ModelProblem
from .problem import TargetProblem
from .result import FitResult
from .summary import summarize

log = logging.getLogger(__name__)
_FEWEST_JUMPS = 0.5  # below this, most walks end near their start


def featureless_evidence(null: TargetProblem, rng: np.random.Generator, sampling: Sampling) -> float:
    """The log evidence of a problem without features."""
    if null.free or any(len(likelihood.noise) > 1 for likelihood in null.likelihoods):
        return sample(null, rng, replace(sampling, dynamic=False), "featureless").log_evidence
    return separable_evidence(null)


def turns_of(model: Any, space: Space) -> list[float]:
    """For each dimension, the degrees after which it repeats, or zero."""
    origins = getattr(getattr(model, "body", None), "origins", {})
    roles = [origins[d.name].role if d.name in origins and origins[d.name].is_known else "" for d in space.dimensions]
    return [TURNS.get(role, 0.0) for role in roles]


def _warn_of_misfit(result: FitResult, options: Options) -> None:
    for part in result.comparisons:
        has_own_noise = options.correlated_noise or (options.jitter if part.velocity is None else options.noise_scale)
        ratio = part.chi2 / max(part.size, 1)
        if part.kind != "points" and not has_own_noise and ratio > max(1.5, 1 + 5 * math.sqrt(2 / max(part.size, 1))):
            cure = "noise_scale" if part.velocity is not None else "jitter"
            warn(
                f"The reduced chi-square is {ratio:.2f}, so the errors and the Bayes factor are too confident. "
                f"Allow for it with {cure}=True (--{cure.replace('_', '-')})."
            )


def run_fit(model: Any, data: tuple[Any, ...], weights: Any, options: Options, sampling: Sampling) -> FitResult:
    """Fit ``model`` to ``data``."""
    target = model
    has_datasets = any(isinstance(dataset, LineProfiles | LightCurve) for dataset in data)
    if isinstance(model, LightCurveModel) and has_datasets:
        target = model.target
        own = {"exposure": model.exposure, "band": model.band}
        if lacking := [name for name in own if own[name] is not None and all(getattr(d, name) is None for d in data)]:
            raise DopplermapError(f"The model's {lacking[0]} would be ignored. Give it to the LightCurve as well.")
    problem: TargetProblem | ModelProblem
    if isinstance(target, RotatingTarget) and (has_datasets or len(data) < 3):
        if weights is not None:
            raise DopplermapError("weights go with arrays; LineProfiles and LightCurve carry their own errors.")
        problem = TargetProblem(target, data, options)
    else:
        problem = ModelProblem(model, data, weights)
    space = problem.space
    if sampling.nlive <= 2 * len(space):
        raise DopplermapError(f"{sampling.nlive} live points are too few for {len(space)} parameters. Raise nlive.")
    settings = {"nlive": sampling.nlive, "dynamic": sampling.dynamic, **asdict(getattr(problem, "options", options))}
    settings |= {"nuisance": list(options.nuisance or ()), "compiled": problem.is_compiled}
    seed = sampling.seed
    if sampling.checkpoint is not None:
        chosen = settings | ({} if sampling.seed_is_drawn else {"seed": seed})
        seed = open_folder(sampling.checkpoint, problem, chosen, seed, sampling.resume)
    rng, null_rng = np.random.default_rng(seed).spawn(2)
    log.debug("sampling %d parameters on the %s path", len(space), "compiled" if problem.is_compiled else "plain")
    run = sample(problem, rng, sampling, "sampling")
    log.debug("that took %d likelihoods, for %.0f effective samples", run.calls, run.effective_size)
    if len(space) > REWEIGHED[-1] and run.jumps < _FEWEST_JUMPS:
        warn(
            f"With {len(space)} parameters the sampler mixed poorly, so the evidence may be off by several times its "
            "stated error, and a mode may be missing. Compare seeds, and raise nlive if they differ."
        )

    bayes = math.nan
    if isinstance(problem, TargetProblem):
        bayes = 0.0
        if problem.target.body.features:
            bayes = run.log_evidence - featureless_evidence(problem.featureless(), null_rng, sampling)

    samples = relabel(run.samples, space)
    turns = turns_of(model, space)
    photometry_only = isinstance(model, LightCurveModel) or all(isinstance(dataset, LightCurve) for dataset in data)
    summary = summarize(samples[1:], samples[0], space.dimensions, turns, photometry_only)
    for column, turn in zip(samples.T, turns, strict=True):
        if turn == 360:
            column[:] = wrap(column, turn)
    best = problem.fitted(samples[0])
    for name, column, turn in zip(problem.free, samples[1:].T, turns, strict=False):
        getattr(best, name).std = float(unwrap(column, turn).std())
    if isinstance(model, LightCurveModel) and has_datasets:
        best = LightCurveModel(best, model.exposure, model.band)

    meta = provenance(data) | {"seed": seed, "settings": settings}
    meta |= {"priors": {d.name: d.description for d in space.dimensions}}
    meta |= {"effective_samples": run.effective_size, "likelihood_calls": run.calls}
    table = QTable({d.name: column * d.unit for d, column in zip(space.dimensions, samples[1:].T, strict=True)})
    result = FitResult(
        best, table, run.log_evidence, run.log_evidence_error, bayes, run.log_likelihood,
        problem.compare(samples), meta, summary,
    )  # fmt: skip
    _warn_of_misfit(result, options)
    return result
