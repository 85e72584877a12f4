"""Fits of the real data with a part left out or another template, and the systematic error that they imply."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...data.order import match_orders
from ...data.profiles import LineProfiles
from ...data.times import elapsed
from ...exceptions import DopplermapError
from ...models.target import RotatingTarget
from ...observations.options import Options
from ..fitting.problem import TargetProblem
from ..fitting.textured import problem_for
from .injections import aligned, quick_fit

_MOST_GROUPS = 14  # of epochs, or of orders; more are left out in runs
_STRETCHES = 8  # of a light curve


class Change(NamedTuple):
    """One refit. ``kind`` is epochs, orders, templates, noise or seed; ``part`` says what changes in ``dataset``."""

    kind: str
    label: str
    dataset: int = 0
    part: Any = None


def detached(dataset: Any) -> Any:
    """A data set without the spectra that it came from, which most workers need not be sent."""
    if isinstance(dataset, LineProfiles):
        dataset = copy.copy(dataset)
        dataset.source = None
    return dataset


def _deconvolved(profiles: LineProfiles, operator: Any, series: Any) -> LineProfiles:
    """``profiles`` with the values of another deconvolution on the same grid."""
    operator, new = copy.copy(operator), detached(profiles)
    operator.velocity = profiles.velocity
    other = operator(series)
    for name in ("values", "uncertainty", "kind", "given_covariance", "normal_equations"):
        setattr(new, name, getattr(other, name))
    return new


def _span(what: str, members: np.ndarray) -> str:
    return f"{what} {members[0]}" if members.size == 1 else f"{what}s {members.min()} to {members.max()}"


def _orders(profiles: LineProfiles) -> list[int]:
    """The orders that the template reaches."""
    if profiles.source is None:
        return []
    operator, series = profiles.source
    ends = (next(iter(track.values())).wavelength[[0, -1]] for track in match_orders(series.orders))
    starts, stops = operator.design.span.T
    return [k for k, (low, high) in enumerate(ends) if np.any((starts < high) & (stops > low))]


def omissions(data: Sequence[Any]) -> Iterator[Change]:
    """Each epoch and each order of line profiles, and each stretch of a light curve."""
    for index, dataset in enumerate(data):
        where, by_time = f" of data set {index}" * (len(data) > 1), np.argsort(elapsed(dataset.time), kind="stable")
        is_spectral = isinstance(dataset, LineProfiles)
        if len(dataset) > 2:
            for rows in np.array_split(by_time, min(len(dataset), _MOST_GROUPS if is_spectral else _STRETCHES)):
                label = _span("epoch" if is_spectral else "point", rows)
                yield Change("epochs", f"without {label}{where}", index, rows)
        if is_spectral and len(orders := _orders(dataset)) > 1:
            for some in np.array_split(orders, min(len(orders), _MOST_GROUPS)):
                yield Change("orders", f"without {_span('order', some)}{where}", index, (dataset.source, some))


def other_templates(data: Sequence[Any], templates: Sequence[Any]) -> Iterator[Change]:
    """The spectra deconvolved with each template. That is done here, so that a wrong one is refused at once."""
    sources = {k: dataset.source for k, dataset in enumerate(data) if getattr(dataset, "source", None)}
    if templates and not sources:
        raise DopplermapError("Other templates need the spectra: give profiles straight from LSD (--spectra).")
    for number, template in enumerate(templates, 1):
        new = list(map(detached, data))
        for k, (old, series) in sources.items():
            operator = type(old)(
                template, None, old.regularization, weighted=old.weighted, continuum=old.continuum, clean=old.clean
            )
            new[k] = _deconvolved(data[k], operator, series)
        yield Change("templates", f"with {operator.inputs[0]['name'] if operator.inputs else number}", 0, new)


def changed(data: Sequence[Any], change: Change) -> list[Any]:
    """The data sets with a part left out, or with another template."""
    data = list(change.part if change.kind == "templates" else data)
    dataset = data[change.dataset]
    if change.kind == "epochs":
        data[change.dataset] = dataset[np.setdiff1d(np.arange(len(dataset)), change.part)]
    elif change.kind == "orders":
        (operator, series), orders = change.part
        tracks, series = match_orders(series.orders), copy.copy(series)
        dropped = {id(order) for k in orders for order in tracks[k].values()}
        series.orders = [[order for order in epoch if id(order) not in dropped] for epoch in series.orders]
        data[change.dataset] = _deconvolved(dataset, operator, series)
    return data


@dataclass
class Refits:
    """A problem, the ``target`` and ``options`` that it was made from, and its best fit."""

    problem: TargetProblem
    target: RotatingTarget
    options: Options
    best: np.ndarray
    nlive: int

    def _changed(self, change: Change) -> TargetProblem:
        data, options = changed(self.problem.data, change), self.options
        if change.kind == "noise":
            spectral = any(isinstance(each, LineProfiles) for each in data)
            options = replace(
                options, noise_scale=True, jitter=True, correlated_noise=options.correlated_noise or spectral
            )
        return problem_for(self.target, data, options)

    def refit(self, change: Change, seed: int) -> dict[str, Any]:
        """The evidence, and each free parameter's median (from the best fit's value) and error."""
        problem = self._changed(change)
        run, bayes = quick_fit(problem, self.nlive, seed)
        reference = np.append(self.best[: len(problem.free)], run.samples[0, len(problem.free) :])
        low, median, high = np.percentile(aligned(problem, run.samples[1:], reference), [15.865, 50, 84.135], axis=0)
        found = {"log_bayes_factor": bayes, "log_evidence": run.log_evidence, "error": run.log_evidence_error}
        return found | {"offsets": median, "widths": 0.5 * (high - low)}


def systematic_errors(statistical: np.ndarray, done: Sequence[tuple[Change, Any]]) -> dict[str, np.ndarray]:
    """The systematic error and its parts, from each refit's ``shifts`` of the medians and its ``widths``.

    A jackknife's variance includes the statistical one, as does that of the fit with fitted noise, so only the
    excess counts. Epochs, orders and fitted noise can all show the same excess, so the largest is taken.
    Templates add their largest shift. NaN marks what was not tried.
    """
    parts = {kind: np.full(statistical.size, np.nan) for kind in ("epochs", "orders", "noise", "templates")}
    for kind, dataset in {(change.kind, change.dataset) for change, _ in done if change.kind in parts}:
        group = [found for change, found in done if (change.kind, change.dataset) == (kind, dataset)]
        shifts = np.array([found["shifts"] for found in group])
        variance = np.square(group[0]["widths"]) if kind == "noise" else (len(shifts) - 1) * shifts.var(axis=0)
        excess = np.sqrt(np.maximum(variance - statistical**2, 0))
        parts[kind] = np.fmax(parts[kind], np.abs(shifts).max(axis=0) if kind == "templates" else excess)
    excess = np.fmax.reduce([parts["epochs"], parts["orders"], parts["noise"]])
    return {"systematic": np.hypot(*np.nan_to_num([excess, parts["templates"]]))} | parts
