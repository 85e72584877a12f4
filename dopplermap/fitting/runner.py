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
from ..maps.provenance import provenance
from ..models.lightcurve import LightCurveModel
from ..models.target import RotatingTarget, as_target
from .dimensions import TURNS
from .generic import ModelProblem
from .labels import relabel, unwrap, wrap
from .options import Options, Sampling
from .problem import TargetProblem
from .profile_term import ProfileTerm
from .result import FitResult
from .sampling import sample, separable_evidence
from .summary import summarize

log = logging.getLogger(__name__)


def _featureless(problem: TargetProblem, data: tuple[Any, ...], options: Options) -> TargetProblem:
    """The same problem without features. A parameter that then changes nothing need not be sampled."""
    target = as_target(problem.target, features=False)
    absolute = any(isinstance(term, ProfileTerm) and term.absolute for term in problem.terms)
    sheared = "shear" in problem.free or target.shear.value != 0
    for name in target.param_names:
        parameter = getattr(target, name)
        matters = absolute and (sheared or name not in ("inclination", "period")) and name != "temperature"
        parameter.fixed, parameter.tied = parameter.fixed or bool(parameter.tied) or not matters, False
        if not parameter.fixed and parameter.prior is None and name != "inclination":
            parameter.bounds = tuple(problem.space.dimensions[problem.free.index(name)].ends)
    return TargetProblem(target, data, replace(options, mode="absolute" if absolute else "differential"))


def _warn_of_misfit(result: FitResult, options: Options) -> None:
    for part in result.comparisons:
        has_own_noise = options.noise_scale if part.velocity is not None else options.jitter or options.correlated_noise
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
    rng = np.random.default_rng(sampling.seed)
    log.info("sampling %d parameters on the %s path", len(space), "compiled" if problem.is_compiled else "plain")
    run = sample(problem, rng, sampling, "sampling")

    bayes = math.nan
    if isinstance(problem, TargetProblem):
        bayes = 0.0
        if problem.target._body.features:
            null = _featureless(problem, data, options)
            if null.free or options.correlated_noise:
                evidence = sample(null, rng, replace(sampling, dynamic=False), "featureless").log_evidence
            else:
                evidence = separable_evidence(null)  # each data set has at most its own noise parameter
            bayes = run.log_evidence - evidence

    samples = relabel(run.samples, space)
    origins = getattr(getattr(model, "_body", None), "origins", {})
    roles = [origins[d.name].role if d.name in origins and origins[d.name].slot else "" for d in space.dimensions]
    turns = [TURNS.get(role, 0.0) for role in roles]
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

    settings = {"nlive": sampling.nlive, "dynamic": sampling.dynamic, **asdict(options)}
    settings |= {"nuisance": list(options.nuisance or ()), "compiled": problem.is_compiled}
    if modes := [term.absolute for term in getattr(problem, "terms", ()) if isinstance(term, ProfileTerm)]:
        settings["mode"] = "absolute" if modes[0] else "differential"
    meta = provenance(data) | {"seed": sampling.seed, "settings": settings}
    meta |= {"priors": {d.name: d.description for d in space.dimensions}}
    meta |= {"effective_samples": run.effective_size, "likelihood_calls": run.calls, "walk_step": run.step}
    table = QTable({d.name: column * d.unit for d, column in zip(space.dimensions, samples[1:].T, strict=True)})
    result = FitResult(
        best, table, run.log_evidence, run.log_evidence_error, bayes, run.log_likelihood,
        problem.compare(samples[0]), meta, summary,
    )  # fmt: skip
    _warn_of_misfit(result, options)
    return result
