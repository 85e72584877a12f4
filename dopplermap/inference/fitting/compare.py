"""Model comparison by evidence."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import QTable
from scipy.special import softmax

from ...data.profiles import LineProfiles
from ...exceptions import DopplermapError, recording, warn
from ...models.base import copy_constraints, current, initialize
from ...models.features import CircularSpot
from ...models.target import RotatingTarget, as_target
from ...observations.options import Options
from ...observations.profiles import needs_mean
from ...sampling.peaks import Search
from .fitter import DynestyFitter, given_or_made
from .problem import TargetProblem

MOST_AUTOMATIC = 10
TEXTURE_ALONE = "texture alone"
_COST = np.log(4)  # in "auto", of each spot: one that is too small to see hardly lowers the evidence
_WORTH_A_SPOT = 25.0  # a fall of chi-square


def with_spots(target: RotatingTarget, count: int) -> RotatingTarget:
    """``target`` with its first ``count`` features; more are copies of its last, or circular spots."""
    if count < 0:
        raise DopplermapError(f"The number of spots cannot be {count}.")
    body, own = target.body, target.features
    features = (own + [own[-1] if own else CircularSpot()] * count)[:count]
    new = as_target(target, features=False)
    new.body.features, new.body.origins = copy.deepcopy(features), {}
    given = {name: current(getattr(new, name)) for name in new.param_names}
    limb = [value for name, value in given.items() if name.startswith("limb_darkening")]
    parameters, values = new.body.declare({"temperature": None} | given | {"limb_darkening": limb})
    sources = {(o.role, o.feature, o.band): name for name, o in body.origins.items()}
    for name, origin in new.body.origins.items():
        feature = origin.feature if origin.feature is None else min(origin.feature, len(own) - 1)
        if (source := sources.get((origin.role, feature, origin.band))) is not None:
            parameter = getattr(target, source)
            copy_constraints(parameter, parameters[name])
            values[name] = current(parameter)
    result = RotatingTarget.__new__(RotatingTarget)
    result.body = new.body
    initialize(result, parameters, values, name=target.name)
    return result


def _has_peaked(logs: list[float]) -> bool:
    """Whether the last spot has lowered the probability, or the last two have not clearly raised it."""
    odds = np.array(logs) - _COST * np.arange(len(logs))
    return len(odds) > 2 and (odds[-1] < odds[:-1].max() or odds[-2:].max() < odds[:-2].max() + 1)


def _enough_spots(models: list[RotatingTarget], data: Any, options: Options, seed: int) -> int:
    """How many spots explain the data without texture, by least squares; 0 if ``models`` never get that far.

    Texture can stand in for many spots at once, and the evidence then rises only when the last is added.
    """
    rng, before = np.random.default_rng(seed), np.inf
    for model in models:
        problem = TargetProblem(model, data, replace(options, texture=False, correlated_noise=False))
        if not problem.parts:
            break
        chi2 = Search(problem, rng).least_chi2()
        size = problem.misfits(problem.space(np.full((1, len(problem.space)), 0.5))).size
        if chi2 > before - _WORTH_A_SPOT or chi2 < size - len(problem.space):
            return (len(model.features) - (chi2 > before - _WORTH_A_SPOT)) * (min(chi2, before) < 1.3 * size)
        before = chi2
    return 0


def _varies_mean(model: RotatingTarget) -> bool:
    return needs_mean(model, [name for name in model.param_names if model.tied[name] or not model.fixed[name]])


def compare_models(
    models: RotatingTarget | Mapping[str, RotatingTarget],
    *data: Any,
    n_spots: Iterable[int] | str | None = None,
    fitter: DynestyFitter | None = None,
    **kwargs: Any,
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
    if (grows := isinstance(n_spots, str)) and n_spots != "auto":
        raise DopplermapError(f"n_spots must be whole numbers or 'auto', not {n_spots!r}.")
    if isinstance(models, RotatingTarget):
        counts: Any = range(MOST_AUTOMATIC + 1) if grows else range(3) if n_spots is None else n_spots
        models = {f"{n} spot{'s' * (n != 1)}": with_spots(models, n) for n in counts}
    elif n_spots is not None or not isinstance(models, Mapping):
        raise DopplermapError("Give one RotatingTarget with n_spots, or a dict of named targets without.")
    if not models:
        raise DopplermapError("There are no models to compare.")
    if fitter.checkpoint is not None:
        raise DopplermapError("A checkpoint serves one fit. Compare models with a fitter that has none.")
    # Evidences compare only if every fit uses the same part of the data.
    has_profiles = any(isinstance(dataset, LineProfiles) for dataset in data)
    if has_profiles and fitter.options.mode is None and any(map(_varies_mean, models.values())):
        fitter.options = replace(fitter.options, mode="absolute")

    # The same goes for texture and line noise, which a published engine would otherwise do without.
    fitter.options = fitter.options.resolved(has_profiles and not any(m.body.is_published for m in models.values()))
    results, enough = {}, None
    for name, model in models.items():
        with recording(muted=True):
            fitter(model, *data)
        results[str(name)] = fitter.result
        if grows and _has_peaked([result.log_evidence for result in results.values()]):
            if enough is None and fitter.result.texture_amplitude > 0:
                rest = list(models.values())[len(results) - 1 :]
                enough = _enough_spots(rest, data, fitter.options, fitter.result.meta["seed"])
                enough *= enough >= len(results)
            if len(results) > (enough + 1 if enough else 0):
                break
    if len({sum(part.size for part in result.comparisons) for result in results.values()}) > 1:
        raise DopplermapError("These models' periods split the light curve differently. Give the LightCurve a segment.")
    table = QTable({"model": list(results)})
    table["n_spots"] = [len(result.model.features) for result in results.values()]
    table["n_parameters"] = [len(result.samples.colnames) for result in results.values()]
    for column in ("log_evidence", "log_evidence_error", "log_bayes_factor", "bic", "chi2", "reduced_chi2"):
        table[column] = [getattr(result, column) for result in results.values()]
    if texture := next(iter(results.values())).meta.get("texture"):
        table.meta["log_evidence_texture"] = alone = texture["log_evidence_alone"]
        if grows:
            table.insert_row(1, table[0])
            table["model"] = ["0 spots", TEXTURE_ALONE, *list(results)[1:]]
            table["log_evidence"][1], table["log_bayes_factor"][1] = alone, alone - table["log_evidence"][0]
            table["bic"][1] = table["chi2"][1] = table["reduced_chi2"][1] = np.nan
            results[TEXTURE_ALONE] = results["0 spots"]
    table["delta_log_evidence"] = table["log_evidence"] - table["log_evidence"].max()
    table["probability"] = softmax(np.asarray(table["log_evidence"] - grows * _COST * table["n_spots"]))
    for column in table.colnames[3:]:
        table[column].format = ".2f"
    table.meta["best"] = str(table["model"][np.argmax(table["probability"])])
    for message in results[table.meta["best"]].meta["warnings"]:  # that the others fit badly is the table's message
        warn(message)
    table.results = results
    return table
