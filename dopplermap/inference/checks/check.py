"""All the checks in one call."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from ..._tasks import Failure, Task, Workers, digest, task_seed
from ...data.profiles import LineProfiles
from ...exceptions import DopplermapError, recording, resolve_seed, whole_number
from ...maps.surface import SurfaceMap
from ...models.target import RotatingTarget
from ...sampling.checkpoint import probe
from ..fitting.fitter import DynestyFitter, given_or_made
from ..fitting.result import FitResult
from ..fitting.textured import problem_for
from ..inversion.invert import invert
from .cautions import cautions
from .detect import MOST_TRIALS, Detection, detect
from .free_form import FACTORS, check_map
from .injections import Injections, aligned
from .predictive import residual_tests
from .refits import Change, Refits, detached, omissions, other_templates, systematic_errors
from .result import CheckResult
from .verdict import judge

log = logging.getLogger(__name__)


def _lasting_seed(workers: Workers, store: Path | None) -> int:
    """A drawn seed. It is kept like a task's result, since a rerun needs it to use the others."""
    return workers._replace(executor=None, progress=False).run(
        [Task(digest("seed"), resolve_seed, (None,))], "", store
    )[0]


def _rounded(values: Iterable[float], digits: int = 9) -> list[str]:
    """Numbers for a task's key. Freshly compiled kernels and cached ones differ in the last digits."""
    return [f"{value:.{digits}g}" for value in values]


def _injections(trials: Injections, count: int) -> list[dict[str, Any]]:
    """Turns and factors that spread evenly round the sphere, and that the priors allow."""
    factors = FACTORS if np.any(trials.moved(0, 0.5) != trials.moved(0, 1)) else (1.0,)
    wanted = [{"turn": 360 * (k + 0.5) / count, "factor": factors[k % len(factors)]} for k in range(count)]
    return [each for each in wanted if trials.problem.allowed(trials.moved(**each)[None])[0]]


def _null_record(detection: Detection) -> dict[str, Any]:
    record = {name: detection.record[name] for name in ("false_alarm_probability", "false_alarm_resolution")}
    rows = [{"method": str(name), "log_bayes_factor": float(log)} for name, log in detection.null_trials.iterrows()]
    return record | {"null_trials": rows, "detection": detection.record}


def _errors(fit: FitResult, offsets: np.ndarray, done: list[tuple[Change, Any]]) -> dict[str, Any]:
    """The tables of errors and of refits."""
    summary, centre = fit.summary()[: offsets.shape[1]], np.median(offsets, axis=0)
    statistical = np.asarray(0.5 * (summary["minus"] + summary["plus"]))
    done = [(change, found | {"shifts": found["offsets"] - centre}) for change, found in done]
    columns = {"median": summary["median"], "statistical": statistical} | systematic_errors(statistical, done)
    names, units = summary["parameter"].tolist(), summary["unit"].tolist()
    errors = [
        {"parameter": name} | {key: float(column[k]) for key, column in columns.items()} | {"unit": units[k]}
        for k, name in enumerate(names)
    ]
    refits = [
        {"kind": change.kind, "change": change.label, "log_bayes_factor": found["log_bayes_factor"]}
        | dict(zip(names, (summary["median"] + found["shifts"]).tolist(), strict=True))
        for change, found in done
    ]
    return {"errors": errors, "refits": refits}


def check(
    target: RotatingTarget | SurfaceMap,
    *data: Any,
    templates: Sequence[Any] = (),
    trials: int = 200,
    injections: int = 12,
    fitter: DynestyFitter | None = None,
    executor: Executor | None = None,
    jobs: int | None = None,
    store: Any = None,
    **kwargs: Any,
) -> CheckResult:
    """Fit a target, and test whether its features are real.

    It runs the null trials of `detect`, refits without each epoch and order and with each other
    template, injects the best fit into its own residuals, and tests those residuals.

    Parameters
    ----------
    target : `RotatingTarget` or `SurfaceMap`
        A target with features is fitted. For a free-form map, or a target without features, which is first
        mapped by `invert`, the evidence of `detect` takes the place of the fits'.
    *data : `LineProfiles` or `LightCurve`
        Orders and templates can be varied only for profiles that come straight from `LSD`.
    templates : list, optional
        Other templates or line masks for the same spectra.
    trials : int, optional
        Null trials, half by each method. A verdict of "detected" needs 198 or more.
    injections : int, optional
        How many surfaces to inject.
    fitter : `DynestyFitter`, optional
        The settings of the main fit. The others use its likelihood with fewer live points.
    executor : `concurrent.futures.Executor` or dask client, optional
        Where the fits run. The result does not depend on it.
    jobs : int, optional
        Without an executor: how many local processes; by default one a core.
    store : path, optional
        A folder that keeps each finished fit, so that a rerun does only the rest.
    **kwargs
        Arguments for a `DynestyFitter`, such as ``seed``, in place of ``fitter``.

    Returns
    -------
    CheckResult
    """
    if not isinstance(getattr(target, "target", target), RotatingTarget):
        raise DopplermapError("check needs a RotatingTarget, or a map that holds one, and then the data.")
    trials = whole_number(trials, "trials", 2, MOST_TRIALS)
    injections = whole_number(injections, "injections", 0, MOST_TRIALS)
    fitter, store = given_or_made(fitter, kwargs), None if store is None else Path(store).expanduser()
    workers = Workers(executor, jobs, fitter.progress).checked()
    changes = [
        *omissions(data),
        *other_templates(data, templates if isinstance(templates, list | tuple) else [templates]),
    ]
    fitter.seed = seed = _lasting_seed(workers, store) if fitter.seed is None else fitter.seed
    likelihood: dict[str, Any] = {"nuisance": fitter.options.nuisance, "trend": fitter.options.trend, "seed": seed}
    if isinstance(target, SurfaceMap) or not target.body.features:
        surface = target if isinstance(target, SurfaceMap) else invert(target, *data, **likelihood)
        detection = detect(surface.target, *data, trials=trials, **likelihood)
        record = _null_record(detection) | check_map(surface.target, data, changes, injections, fitter.options)
        return CheckResult(surface, judge(record, detection.log_bayes_factor) | {"warnings": []} | record)
    problem = problem_for(target, [detached(dataset) for dataset in data], fitter.options)
    if not problem.free:
        raise DopplermapError("check needs a target with a free parameter.")
    changes = [Change("seed", "with another seed"), Change("noise", "with the noise fitted"), *changes]
    marks = _rounded(probe(problem))
    fitter(target, *data)
    fit = fitter.result

    samples = np.column_stack([np.asarray(column) for column in fit.samples.itercols()])[:, : len(problem.space)]
    best = np.median(samples, axis=0)
    best[: len(problem.free)] = [getattr(fit.model, name).value for name in problem.free]
    nlive = min(fitter.nlive, max(100, 15 * best.size))
    mocks, refits = Injections(problem, best, nlive), Refits(problem, problem.target, fitter.options, best, nlive)
    injected = _injections(mocks, injections)
    context = digest([marks, _rounded(best, 5), nlive, seed])

    def task(name: list[Any], function: Any, argument: Any) -> Task:
        return Task(digest([context, name]), function, (argument, task_seed(seed, *name[:2])))

    def mark(change: Change) -> list[str]:
        return _rounded(d.values.value.sum() for d in change.part if isinstance(d, LineProfiles))

    tasks = [task([c.kind, c.label, c.kind == "templates" and mark(c)], refits.refit, c) for c in changes]
    tasks += [task(["injection", row], mocks.injection, mocks.moved(**row)) for row in injected]
    log.info("checking with %d refits and %d injections", len(changes), len(injected))
    outcomes = workers.run(tasks, "checking", store)

    refitted, mocked = list(zip(changes, outcomes, strict=False)), outcomes[len(changes) :]
    if failures := [outcome for outcome in mocked if isinstance(outcome, Failure)]:
        raise DopplermapError(f"{len(failures)} of {len(mocked)} trials failed, the first with: {failures[0].message}")
    done = [(change, found) for change, found in refitted if not isinstance(found, Failure)]
    offsets = aligned(problem, samples, best)
    with recording(muted=True):  # the fit has warned already
        detection = detect(fit.model, *data, trials=trials, **likelihood)
    record = _null_record(detection) | _errors(fit, offsets, done)
    record["injections"] = [row | found for row, found in zip(injected, mocked, strict=False)]
    record["residual_tests"] = list(residual_tests(problem, samples, task_seed(seed, "residuals")))
    warnings = list(cautions(problem, fit, offsets, next((f for c, f in done if c.kind == "seed"), None)))
    warnings += [f"The refit {c.label} failed: {found.message}" for c, found in refitted if isinstance(found, Failure)]
    if any(isinstance(dataset, LineProfiles) for dataset in data):
        untried = [kind for kind in ("orders", "templates") if all(change.kind != kind for change in changes)]
        warnings += [f"The systematic error leaves out {' and '.join(untried)}: there were no others."] * bool(untried)
    return CheckResult(fit, judge(record, fit.log_bayes_factor) | {"warnings": warnings} | record)
