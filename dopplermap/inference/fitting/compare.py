"""Model comparison by evidence."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from astropy.table import QTable
from scipy.special import softmax

from ...data.lightcurve import LightCurve
from ...data.profiles import LineProfiles
from ...exceptions import DopplermapError, recording, warn
from ...models.base import copy_constraints, current, initialize
from ...models.features import CircularSpot
from ...models.target import RotatingTarget, as_target
from ...observations.options import Options
from ...observations.profiles import needs_mean
from ...sampling.peaks import Search
from .contract import check_constraints
from .fitter import DynestyFitter, given_or_made
from .problem import TargetProblem
from .result import FitResult

Dataset = LineProfiles | LightCurve

MOST_AUTOMATIC = 10
TEXTURE_ALONE = "texture alone"
_DEFAULT_COUNTS = range(3)
_COST = np.log(4)  # in "auto", of each spot: one that is too small to see hardly lowers the evidence
_CLEAR_GAIN = 1.0  # in log probability; several times the error of an evidence
_WORTH_A_SPOT = 25.0  # a fall of chi-square, which is about what a spot's four parameters cost in evidence
_EXPLAINED = 1.3  # the reduced chi-square below which spots alone explain the data
_STATISTICS = ("log_evidence", "log_evidence_error", "log_bayes_factor", "bic", "chi2", "reduced_chi2")


def with_spots(target: RotatingTarget, count: int) -> RotatingTarget:
    """``target`` with its first ``count`` features; more are copies of its last, or circular spots."""
    if count < 0:
        raise DopplermapError(f"The number of spots cannot be {count}.")
    features = target.features
    spare = features[-1] if features else CircularSpot()
    bare = as_target(target, features=False)
    body = bare.body
    body.features = copy.deepcopy((features + [spare] * count)[:count])
    body.origins = {}
    given = {name: current(getattr(bare, name)) for name in bare.param_names}
    limb = [value for name, value in given.items() if name.startswith("limb_darkening")]
    parameters, values = body.declare({"temperature": None} | given | {"limb_darkening": limb})
    sources = {(origin.role, origin.feature, origin.band): name for name, origin in target.body.origins.items()}
    for name, origin in body.origins.items():
        feature = None if origin.feature is None else min(origin.feature, len(features) - 1)
        source = sources.get((origin.role, feature, origin.band))
        if source is not None:
            copy_constraints(getattr(target, source), parameters[name])
            values[name] = current(getattr(target, source))
    result = RotatingTarget.__new__(RotatingTarget)
    result.body = body
    initialize(result, parameters, values, name=target.name)
    return result


def _has_peaked(log_evidences: list[float]) -> bool:
    """Whether the last spot has lowered the probability, or the last two have not clearly raised it."""
    if len(log_evidences) <= 2:
        return False
    odds = np.array(log_evidences) - _COST * np.arange(len(log_evidences))
    return odds[-1] < odds[:-1].max() or odds[-2:].max() < odds[:-2].max() + _CLEAR_GAIN


def _enough_spots(models: Iterable[RotatingTarget], data: Sequence[Dataset], options: Options, seed: int) -> int:
    """How many spots explain the data without texture, by least squares; 0 if ``models`` never get that far.

    Texture can stand in for many spots at once, and the evidence then rises only when the last is added.
    """
    rng = np.random.default_rng(seed)
    previous = np.inf
    for model in models:
        problem = TargetProblem(model, data, replace(options, texture=False, correlated_noise=False))
        if not problem.parts:
            break
        chi2 = Search(problem, rng).least_chi2()
        size = problem.misfits(problem.space(np.full((1, len(problem.space)), 0.5))).size
        is_one_too_many = chi2 > previous - _WORTH_A_SPOT
        if is_one_too_many or chi2 < size - len(problem.space):
            count = len(model.features) - 1 if is_one_too_many else len(model.features)
            return count if min(chi2, previous) < _EXPLAINED * size else 0
        previous = chi2
    return 0


def _varies_mean(model: RotatingTarget) -> bool:
    return needs_mean(model, [name for name in model.param_names if model.tied[name] or not model.fixed[name]])


def _named_models(
    models: RotatingTarget | Mapping[str, RotatingTarget], n_spots: Iterable[int] | str | None
) -> Mapping[str, RotatingTarget]:
    if isinstance(n_spots, str):
        if n_spots != "auto":
            raise DopplermapError(f"n_spots must be whole numbers or 'auto', not {n_spots!r}.")
        n_spots = range(MOST_AUTOMATIC + 1)
    if isinstance(models, RotatingTarget):
        check_constraints(models)
        counts = _DEFAULT_COUNTS if n_spots is None else n_spots
        return {"1 spot" if count == 1 else f"{count} spots": with_spots(models, count) for count in counts}
    if n_spots is not None or not isinstance(models, Mapping):
        raise DopplermapError("Give one RotatingTarget with n_spots, or a dict of named targets without.")
    return {str(name): model for name, model in models.items()}


def _common_options(options: Options, models: Sequence[RotatingTarget], data: Sequence[Dataset]) -> Options:
    """Evidences compare only if every fit uses the same part of the data, and the same texture and line noise."""
    has_profiles = any(isinstance(dataset, LineProfiles) for dataset in data)
    if has_profiles and options.mode is None and any(map(_varies_mean, models)):
        options = replace(options, mode="absolute" if min(map(len, data)) < 2 else "marginalised")
    return options.resolved(has_profiles and not any(model.body.is_published for model in models))


def _fit(fitter: DynestyFitter, model: RotatingTarget, data: Sequence[Dataset]) -> FitResult:
    with recording(muted=True):
        fitter(model, *data)
    return fitter.result


def _fit_while_growing(
    fitter: DynestyFitter, models: Mapping[str, RotatingTarget], data: Sequence[Dataset]
) -> dict[str, FitResult]:
    """Fit ``models``, which have 0, 1, 2... spots, until more spots are no longer worth it."""
    results: dict[str, FitResult] = {}
    enough = None
    for count, (name, model) in enumerate(models.items()):
        results[name] = _fit(fitter, model, data)
        if not _has_peaked([result.log_evidence for result in results.values()]):
            continue
        if enough is None and results[name].texture_amplitude > 0:
            enough = _enough_spots(list(models.values())[count:], data, fitter.options, results[name].meta["seed"])
            if enough <= count:
                break
        if enough is None or count > enough:
            break
    return results


def _table_of(results: Mapping[str, FitResult]) -> QTable:
    if len({sum(part.size for part in result.comparisons) for result in results.values()}) > 1:
        raise DopplermapError("These models' periods split the light curve differently. Give the LightCurve a segment.")
    table = QTable({"model": list(results)})
    table["n_spots"] = [len(result.model.features) for result in results.values()]
    table["n_parameters"] = [len(result.samples.colnames) for result in results.values()]
    for column in _STATISTICS:
        table[column] = [getattr(result, column) for result in results.values()]
    return table


def _insert_texture_alone(table: QTable, log_evidence: float) -> None:
    """As a row after the first, which is the featureless surface."""
    names = list(table["model"])
    table.insert_row(1, table[0])
    table["model"] = [names[0], TEXTURE_ALONE, *names[1:]]
    table["log_evidence"][1] = log_evidence
    table["log_bayes_factor"][1] = log_evidence - table["log_evidence"][0]
    for column in ("bic", "chi2", "reduced_chi2"):
        table[column][1] = np.nan


def _rank(table: QTable, cost_of_a_spot: float) -> None:
    table["delta_log_evidence"] = table["log_evidence"] - table["log_evidence"].max()
    table["probability"] = softmax(np.asarray(table["log_evidence"] - cost_of_a_spot * table["n_spots"]))
    for column in (*_STATISTICS, "delta_log_evidence", "probability"):
        table[column].format = ".2f"
    table.meta["best"] = str(table["model"][np.argmax(table["probability"])])


def compare_models(
    models: RotatingTarget | Mapping[str, RotatingTarget],
    *data: Dataset,
    n_spots: Iterable[int] | str | None = None,
    fitter: DynestyFitter | None = None,
    **kwargs: object,
) -> QTable:
    """Fit several models to the same data, and rank them.

    Parameters
    ----------
    models : `RotatingTarget` or dict of them
        One target to be tried with several numbers of spots, or any targets by name.
    *data : `LineProfiles` or `LightCurve`
        The data.
    n_spots : iterable of int or "auto", optional
        For one target: the numbers of spots, 0 to 2 by default. Spots beyond the target's own are copies
        of its last feature, or `CircularSpot`. "auto" adds spots, up to 10, while the evidence grows; with
        texture, it also gives the row "texture alone".
    fitter : `DynestyFitter`, optional
        The settings for every fit.
    **kwargs
        Arguments for a `DynestyFitter`, such as ``seed``, in place of ``fitter``.

    Returns
    -------
    `~astropy.table.QTable`
        One row a model, in the order given. ``delta_log_evidence`` is against the best, and ``probability``
        takes all as equally likely beforehand, except that "auto" takes each further spot as a quarter as likely.
        Its attribute ``results`` maps names to each `FitResult`,
        and ``meta["best"]`` is the best one's name. With texture, "0 spots" is still a featureless surface,
        and ``meta["log_evidence_texture"]`` is the evidence for texture alone.
    """
    fitter = given_or_made(fitter, kwargs)
    named = _named_models(models, n_spots)
    if not named:
        raise DopplermapError("There are no models to compare.")
    if fitter.checkpoint is not None:
        raise DopplermapError("A checkpoint serves one fit. Compare models with a fitter that has none.")
    fitter.options = _common_options(fitter.options, list(named.values()), data)

    grows = isinstance(n_spots, str)
    if grows:
        results = _fit_while_growing(fitter, named, data)
    else:
        results = {name: _fit(fitter, model, data) for name, model in named.items()}

    table = _table_of(results)
    first = next(iter(results.values()))
    if texture := first.meta.get("texture"):
        table.meta["log_evidence_texture"] = texture["log_evidence_alone"]
        if grows:
            _insert_texture_alone(table, texture["log_evidence_alone"])
            results[TEXTURE_ALONE] = first
    _rank(table, _COST if grows else 0.0)
    for message in results[table.meta["best"]].meta["warnings"]:  # that the others fit badly is the table's message
        warn(message)
    table.results = results
    return table
