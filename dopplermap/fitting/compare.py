"""Model comparison by evidence."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import QTable

from ..exceptions import DopplermapError, DopplermapWarning
from ..models.base import copy_constraints, current
from ..models.spots import CircularSpot
from ..models.target import RotatingTarget, as_target
from .fitter import DynestyFitter
from .problem import TargetProblem
from .profile_term import ProfileTerm


def with_spots(target: RotatingTarget, count: int) -> RotatingTarget:
    """``target`` with its first ``count`` features; more are copies of its last, or circular spots."""
    if count < 0:
        raise DopplermapError(f"The number of spots cannot be {count}.")
    body, own = target._body, target.features
    features = (own + [own[-1] if own else CircularSpot()] * count)[:count]
    new = as_target(target, features=False)
    new._body.features, new._body.origins = copy.deepcopy(features), {}
    given = {name: current(getattr(new, name)) for name in new.param_names}
    limb = [value for name, value in given.items() if name.startswith("limb_darkening")]
    parameters, values = new._body.declare({"temperature": None} | given | {"limb_darkening": limb})
    sources = {(o.role, o.feature, o.band): name for name, o in body.origins.items()}
    for name, origin in new._body.origins.items():
        feature = origin.feature if origin.feature is None else min(origin.feature, len(own) - 1)
        if (source := sources.get((origin.role, feature, origin.band))) is not None:
            parameter = getattr(target, source)
            copy_constraints(parameter, parameters[name])
            values[name] = current(parameter)
    result = RotatingTarget.__new__(RotatingTarget)
    result._body = new._body
    result._initialize(parameters, values, name=target.name)
    return result


def compare_models(
    models: RotatingTarget | Mapping[str, RotatingTarget],
    *data: Any,
    n_spots: Iterable[int] | None = None,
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
    n_spots : iterable of int, optional
        For one target: the numbers of spots, 0 to 2 by default. Spots beyond the target's own are copies
        of its last feature, or `CircularSpot`.
    fitter : `DynestyFitter`, optional
        The settings for every fit.
    **kwargs
        Arguments for a `DynestyFitter`, such as ``seed``, in place of ``fitter``.

    Returns
    -------
    `~astropy.table.QTable`
        One row a model, in the order given. ``delta_log_evidence`` is against the best, and ``probability``
        takes all as equally likely beforehand. Its attribute ``results`` maps names to each `FitResult`,
        and ``meta["best"]`` is the best one's name.
    """
    if fitter is not None and kwargs:
        raise DopplermapError("Give either a fitter or its arguments, not both.")
    fitter = copy.copy(fitter) if fitter is not None else DynestyFitter(**kwargs)
    if isinstance(models, RotatingTarget):
        counts = range(3) if n_spots is None else n_spots
        models = {f"{n} spot{'s' * (n != 1)}": with_spots(models, n) for n in counts}
    elif n_spots is not None or not isinstance(models, Mapping):
        raise DopplermapError("Give one RotatingTarget with n_spots, or a dict of named targets without.")
    if not models:
        raise DopplermapError("There are no models to compare.")
    # Evidences compare only if every fit uses the same part of the data.
    terms = [term for model in models.values() for term in TargetProblem(model, data, fitter._options).terms]
    if any(isinstance(term, ProfileTerm) and term.absolute for term in terms):
        fitter._options = replace(fitter._options, mode="absolute")

    results, raised = {}, dict[str, Any]()
    for name, model in models.items():
        with warnings.catch_warnings(record=True) as raised[str(name)]:
            warnings.simplefilter("always", DopplermapWarning)
            fitter(model, *data)
        results[str(name)] = fitter.result
    if len({result._size for result in results.values()}) > 1:
        raise DopplermapError("These models' periods split the light curve differently. Give the LightCurve a segment.")
    table = QTable({"model": list(results)})
    table["n_spots"] = [len(model._body.features) for model in models.values()]
    table["n_parameters"] = [len(result.samples.colnames) for result in results.values()]
    for column in ("log_evidence", "log_evidence_error", "log_bayes_factor", "bic", "chi2", "reduced_chi2"):
        table[column] = [getattr(result, column) for result in results.values()]
    table["delta_log_evidence"] = table["log_evidence"] - table["log_evidence"].max()
    table["probability"] = np.exp(table["delta_log_evidence"]) / np.exp(table["delta_log_evidence"]).sum()
    for column in table.colnames[3:]:
        table[column].format = ".2f"
    table.meta["best"] = str(table["model"][np.argmax(table["log_evidence"])])
    for warning in raised[table.meta["best"]]:  # that the others fit badly is the table's own message
        warnings.warn(warning.message, stacklevel=2)
    table.results = results
    return table
