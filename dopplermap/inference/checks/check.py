"""All the checks in one call."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

import astropy.units as u
import numpy as np

from ..._tasks import Failure, Task, Workers, digest, task_seed
from ..._units import as_positive
from ...exceptions import DopplermapError, recording, resolve_seed, whole_number
from ...maps.field import FieldMap
from ...maps.surface import SurfaceMap
from ...models.target import RotatingTarget
from ...observations.base import DataSet
from ...observations.datasets import profiles_in
from ...sampling.checkpoint import probe
from ..company import at_rest
from ..fitting.fitter import DynestyFitter, given_or_made
from ..fitting.problem import TargetProblem
from ..fitting.result import FitResult
from ..fitting.textured import problem_for
from ..inversion.invert import invert
from .cautions import cautions
from .detect import MOST_TRIALS, Detection, detect, log_of_searched
from .field import check_field
from .free_form import FACTORS, check_map, spread_injections
from .injections import Injections, aligned
from .predictive import residual_tests
from .refits import Change, Refit, Refits, detached, omissions, other_templates, systematic_errors
from .result import CheckResult
from .verdict import Record, judge

log = logging.getLogger(__name__)


_FEWEST_LIVE_POINTS = 100  # of a refit
_LIVE_POINTS_PER_PARAMETER = 15


def _lasting_seed(workers: Workers, store: Path | None) -> int:
    """A drawn seed. It is kept like a task's result, since a rerun needs it to use the others."""
    here = workers._replace(executor=None, progress=False)
    return here.run([Task(digest("seed"), resolve_seed, (None,))], "", store)[0]


def _rounded(values: Iterable[float], digits: int = 9) -> list[str]:
    """Numbers for a task's key. Freshly compiled kernels and cached ones differ in the last digits."""
    return [f"{value:.{digits}g}" for value in values]


def _injections(trials: Injections, count: int) -> list[dict[str, float]]:
    """Turns and factors that the priors allow."""
    has_free_contrast = np.any(trials.moved(0, 0.5) != trials.moved(0, 1))
    wanted = spread_injections(count, FACTORS if has_free_contrast else (1.0,))
    return [each for each in wanted if trials.problem.allowed(trials.moved(**each)[None])[0]]


def _null_record(detection: Detection) -> Record:
    record = {name: detection.record[name] for name in ("false_alarm_probability", "false_alarm_resolution")}
    rows = [{"method": str(name), "log_bayes_factor": float(log)} for name, log in detection.null_trials.iterrows()]
    return record | {"null_trials": rows, "detection": detection.record}


def _errors(fit: FitResult, offsets: np.ndarray, done: Sequence[tuple[Change, Refit]]) -> Record:
    """The tables of errors and of refits."""
    summary = fit.summary()[: offsets.shape[1]]
    names = summary["parameter"].tolist()
    centre = np.median(offsets, axis=0)
    statistical = np.asarray(0.5 * (summary["minus"] + summary["plus"]))
    columns = {"median": summary["median"], "statistical": statistical} | systematic_errors(statistical, centre, done)
    errors = [
        {"parameter": name} | {key: float(column[row]) for key, column in columns.items()} | {"unit": unit}
        for row, (name, unit) in enumerate(zip(names, summary["unit"].tolist(), strict=True))
    ]
    refits = [
        {"kind": change.kind, "change": change.label, "log_bayes_factor": refit["log_bayes_factor"]}
        | dict(zip(names, (summary["median"] + refit["offsets"] - centre).tolist(), strict=True))
        for change, refit in done
    ]
    return {"errors": errors, "refits": refits}


def _untried(data: Sequence[DataSet], changes: Sequence[Change]) -> list[str]:
    kinds = [kind for kind in ("orders", "templates") if all(change.kind != kind for change in changes)]
    if not (kinds and profiles_in(data)):
        return []
    return [f"The systematic error leaves out {' and '.join(kinds)}: there were no others."]


@dataclass
class _Checker:
    """The arguments of `check`, once they are known to be sound."""

    data: Sequence[DataSet]
    changes: list[Change]
    trials: int
    injections: int
    searched: float
    fitter: DynestyFitter
    seed: int
    workers: Workers
    store: Path | None

    def _detect(self, target: RotatingTarget) -> Detection:
        options = self.fitter.options
        return detect(
            target,
            *self.data,
            trials=self.trials,
            nuisance=options.nuisance,
            trend=options.trend,
            searched=self.searched,
            seed=self.seed,
        )

    def check_map(self, target: RotatingTarget | SurfaceMap) -> CheckResult:
        """For a free-form map, or a target that is first mapped."""
        options = self.fitter.options
        if isinstance(target, SurfaceMap):
            surface = target
        else:
            surface = invert(target, *self.data, nuisance=options.nuisance, trend=options.trend, seed=self.seed)
        detection = self._detect(surface.target)
        penalty = log_of_searched(self.searched)
        tables = check_map(surface.target, self.data, self.changes, self.injections, options, penalty)
        record = _null_record(detection) | tables
        return CheckResult(surface, judge(record, detection.log_bayes_factor) | {"warnings": []} | record)

    def _run_trials(
        self, problem: TargetProblem, best: np.ndarray, changes: Sequence[Change], marks: list[str]
    ) -> tuple[list[Refit | Failure], list[dict[str, float]]]:
        """The outcome of each refit, and the table of injections. ``marks`` tell this problem from any other."""
        nlive = min(self.fitter.nlive, max(_FEWEST_LIVE_POINTS, _LIVE_POINTS_PER_PARAMETER * best.size))
        penalty = log_of_searched(self.searched)
        refits = Refits(problem, self.fitter.options, best, nlive, penalty)
        mocks = Injections(problem, best, nlive, penalty)
        injected = _injections(mocks, self.injections)
        context = digest([marks, _rounded([*best, penalty], 5), nlive, self.seed])
        tasks = []
        for change in changes:
            others = profiles_in(change.replacements)
            key = digest([context, change.kind, change.label, _rounded(each.values.value.sum() for each in others)])
            tasks.append(Task(key, refits.refit, (change, task_seed(self.seed, change.kind, change.label))))
        for row in injected:
            seed = task_seed(self.seed, "injection", row)
            tasks.append(Task(digest([context, "injection", row]), mocks.injection, (mocks.moved(**row), seed)))
        log.info("checking with %d refits and %d injections", len(changes), len(injected))
        outcomes = self.workers.run(tasks, "checking", self.store)
        mocked = outcomes[len(changes) :]
        if failures := [outcome for outcome in mocked if isinstance(outcome, Failure)]:
            raise DopplermapError(
                f"{len(failures)} of {len(mocked)} trials failed, the first with: {failures[0].message}"
            )
        return outcomes[: len(changes)], [row | outcome for row, outcome in zip(injected, mocked, strict=True)]

    def check_fit(self, target: RotatingTarget) -> CheckResult:
        """For a target with features."""
        problem = problem_for(target, [detached(dataset) for dataset in self.data], self.fitter.options)
        if not problem.free:
            raise DopplermapError("check needs a target with a free parameter.")
        marks = _rounded(probe(problem))
        problem.release()  # each fit below has a problem of its own
        self.fitter(target, *self.data)
        fit = self.fitter.result
        samples = np.column_stack([np.asarray(column) for column in fit.samples.itercols()])[:, : len(problem.space)]
        best = np.median(samples, axis=0)
        best[: len(problem.free)] = [getattr(fit.model, name).value for name in problem.free]

        changes = [Change("seed", "with another seed"), Change("noise", "with the noise fitted"), *self.changes]
        outcomes, injections = self._run_trials(problem, best, changes, marks)
        refitted = list(zip(changes, outcomes, strict=True))
        done = [(change, refit) for change, refit in refitted if not isinstance(refit, Failure)]
        offsets = aligned(problem, samples, best)
        with recording(muted=True):  # the fit has warned already
            record = _null_record(self._detect(fit.model))
        record |= _errors(fit, offsets, done)
        record["injections"] = injections
        record["residual_tests"] = list(residual_tests(problem, samples, task_seed(self.seed, "residuals")))

        repeat = next((refit for change, refit in done if change.kind == "seed"), None)
        warnings = list(cautions(problem, fit, offsets, repeat))
        for change, refit in refitted:
            if isinstance(refit, Failure):
                warnings.append(f"The refit {change.label} failed: {refit.message}")
        warnings += _untried(self.data, changes)
        verdict = judge(record, fit.log_bayes_factor - log_of_searched(self.searched))
        return CheckResult(fit, verdict | {"warnings": warnings} | record)


def check(
    target: RotatingTarget | SurfaceMap | FieldMap,
    *data: DataSet,
    templates: Sequence[object] = (),
    trials: int = 200,
    injections: int = 12,
    fitter: DynestyFitter | None = None,
    executor: Executor | None = None,
    jobs: int | None = None,
    store: str | Path | None = None,
    searched: float = 1.0,
    **kwargs: object,
) -> CheckResult:
    """Fit a target, and test whether its features are real.

    It runs the null trials of `detect`, refits without each epoch and order and with each other
    template, injects the best fit into its own residuals, and tests those residuals.

    Parameters
    ----------
    target : `RotatingTarget`, `SurfaceMap` or `FieldMap`
        A target with features is fitted. For a free-form map, or a target without features, which is first
        mapped by `invert`, the evidence of `detect` takes the place of the fits'. A magnetic map is checked
        against the Stokes V that it came from, in this process, and is refitted only without each epoch.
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
    searched : float, optional
        If the period was picked from these same data: among how many, as for `detect`.
    **kwargs
        Arguments for a `DynestyFitter`, such as ``seed``, in place of ``fitter``.

    Returns
    -------
    CheckResult
    """
    if not isinstance(getattr(target, "target", target), RotatingTarget):
        raise DopplermapError("check needs a RotatingTarget, or a map that holds one, and then the data.")
    fitter = given_or_made(fitter, kwargs)
    folder = None if store is None else Path(store).expanduser()
    workers = Workers(executor, jobs, fitter.progress).checked()
    templates = templates if isinstance(templates, list | tuple) else [templates]
    data = tuple(at_rest(target.target if isinstance(target, SurfaceMap | FieldMap) else target, data))
    checker = _Checker(
        data=data,
        trials=whole_number(trials, "trials", 2, MOST_TRIALS),
        injections=whole_number(injections, "injections", 0, MOST_TRIALS),
        searched=as_positive(searched, u.one, "searched"),
        changes=[*omissions(data), *other_templates(data, templates)],
        fitter=fitter,
        seed=_lasting_seed(workers, folder) if fitter.seed is None else fitter.seed,
        workers=workers,
        store=folder,
    )
    fitter.seed = checker.seed
    if isinstance(target, FieldMap):
        penalty = log_of_searched(checker.searched)
        return check_field(target, profiles_in(data), checker.trials, checker.injections, penalty, checker.seed)
    if isinstance(target, SurfaceMap) or not target.body.features:
        return checker.check_map(target)
    return checker.check_fit(target)
