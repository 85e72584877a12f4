"""Fits of the real data with a part left out or another template, and the systematic error that they imply."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypedDict, TypeVar, cast

import numpy as np

from ...data.deconvolver import Deconvolver, unreported
from ...data.order import match_orders
from ...data.profiles import LineProfiles
from ...data.series import SpectralSeries
from ...data.times import elapsed
from ...exceptions import DopplermapError
from ...observations.base import DataSet
from ...observations.datasets import profiles_in
from ...observations.options import Options
from ..fitting.problem import TargetProblem
from ..fitting.textured import problem_for
from .injections import aligned, quick_fit

_MOST_GROUPS = 14  # of epochs, or of orders; more are left out in runs
_STRETCHES = 8  # of a light curve

Kind = TypeVar("Kind", bound=DataSet)


class Change(NamedTuple):
    """One refit. ``kind`` is epochs, orders, templates, noise or seed.

    Attributes
    ----------
    dataset : int
        Which data set loses the epochs or the orders that are ``omitted``.
    source : tuple, optional
        For orders: that data set's operator and spectra.
    replacements : sequence of data sets
        For templates: all the data sets, deconvolved anew.
    """

    kind: str
    label: str
    dataset: int = 0
    omitted: np.ndarray | tuple[int, ...] = ()
    source: tuple[Deconvolver, SpectralSeries] | None = None
    replacements: Sequence[DataSet] = ()


class Refit(TypedDict):
    """What a refit gave. ``offsets`` are its medians less the best fit's values, and ``widths`` its errors."""

    log_bayes_factor: float
    log_evidence: float
    error: float
    offsets: np.ndarray
    widths: np.ndarray


def detached(dataset: DataSet) -> DataSet:
    """A data set without the spectra that it came from, which most workers need not be sent."""
    if isinstance(dataset, LineProfiles):
        dataset = copy.copy(dataset)
        dataset.source = None
    return dataset


def _deconvolved(profiles: LineProfiles, operator: Deconvolver, series: SpectralSeries) -> LineProfiles:
    """``profiles`` with the values of another deconvolution on the same grid."""
    operator = copy.copy(operator)
    new = copy.copy(profiles)
    new.source = None
    operator.velocity = profiles.velocity
    with unreported():
        other = operator(series)
    for name in ("values", "uncertainty", "kind", "given_covariance", "normal_equations", "spot_transfer"):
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


def omissions(data: Sequence[DataSet]) -> Iterator[Change]:
    """Each epoch and each order of line profiles, and each stretch of a light curve."""
    for index, dataset in enumerate(data):
        where = f" of data set {index}" if len(data) > 1 else ""
        profiles = profiles_in([dataset])
        unit, most = ("epoch", _MOST_GROUPS) if profiles else ("point", _STRETCHES)
        if len(dataset) > 2:
            by_time = np.argsort(elapsed(dataset.time), kind="stable")
            for rows in np.array_split(by_time, min(len(dataset), most)):
                yield Change("epochs", f"without {_span(unit, rows)}{where}", index, rows)
        if profiles and len(orders := _orders(profiles[0])) > 1:
            for some in np.array_split(orders, min(len(orders), _MOST_GROUPS)):
                yield Change("orders", f"without {_span('order', some)}{where}", index, some, profiles[0].source)


def other_templates(data: Sequence[DataSet], templates: Sequence[object]) -> Iterator[Change]:
    """The spectra deconvolved with each template. That is done here, so that a wrong one is refused at once."""
    if templates and not any(profiles.source for profiles in profiles_in(data)):
        raise DopplermapError("Other templates need the spectra: give profiles straight from LSD (--spectra).")
    for number, template in enumerate(templates, 1):
        new = list(map(detached, data))
        for k, dataset in enumerate(data):
            if isinstance(dataset, LineProfiles) and dataset.source:
                old, series = dataset.source
                operator = old.with_template(template)
                new[k] = _deconvolved(dataset, operator, series)
        name = operator.inputs[0]["name"] if operator.inputs else number
        yield Change("templates", f"with {name}", replacements=new)


def _without_orders(series: SpectralSeries, omitted: Iterable[int]) -> SpectralSeries:
    tracks = match_orders(series.orders)
    dropped = {id(order) for k in omitted for order in tracks[k].values()}
    series = copy.copy(series)
    series.orders = [[order for order in epoch if id(order) not in dropped] for epoch in series.orders]
    return series


def changed(data: Sequence[Kind], change: Change) -> list[Kind]:
    """The data sets with a part left out, or with another template."""
    new = list(change.replacements or data)
    dataset = new[change.dataset]
    if change.kind == "epochs":
        new[change.dataset] = dataset[np.setdiff1d(np.arange(len(dataset)), change.omitted)]
    elif change.kind == "orders":
        assert isinstance(dataset, LineProfiles) and change.source is not None
        operator, series = change.source
        new[change.dataset] = _deconvolved(dataset, operator, _without_orders(series, change.omitted))
    return cast(list[Kind], new)  # each data set keeps its kind


@dataclass
class Refits:
    """A problem, the ``options`` that it was made from, and its best fit.

    ``log_searched`` is taken from each log Bayes factor.
    """

    problem: TargetProblem
    options: Options
    best: np.ndarray
    nlive: int
    log_searched: float = 0.0

    def _changed(self, change: Change) -> TargetProblem:
        data = changed(self.problem.data, change)
        options = self.options
        if change.kind == "noise":
            is_correlated = options.correlated_noise or bool(profiles_in(data))
            options = replace(options, noise_scale=True, jitter=True, correlated_noise=is_correlated)
        return problem_for(self.problem.target, data, options)

    def refit(self, change: Change, seed: int) -> Refit:
        """The evidence, and each free parameter's median (from the best fit's value) and error."""
        problem = self._changed(change)
        run, log_bayes_factor = quick_fit(problem, self.nlive, seed)
        free = len(problem.free)
        reference = np.append(self.best[:free], run.samples[0, free:])
        low, median, high = np.percentile(aligned(problem, run.samples[1:], reference), [15.865, 50, 84.135], axis=0)
        return Refit(
            log_bayes_factor=log_bayes_factor - self.log_searched,
            log_evidence=run.log_evidence,
            error=run.log_evidence_error,
            offsets=median,
            widths=0.5 * (high - low),
        )


def systematic_errors(
    statistical: np.ndarray, centre: np.ndarray, done: Sequence[tuple[Change, Refit]]
) -> dict[str, np.ndarray]:
    """The systematic error and its parts, from how far each refit's medians lie from the fit's own ``centre``.

    If the refits scatter more than the statistical error predicts, the excess is the systematic error. Epochs,
    orders and fitted noise can all show the same excess, so the largest is taken. Templates add their largest shift.
    NaN marks what was not tried.
    """
    parts = {kind: np.full(statistical.size, np.nan) for kind in ("epochs", "orders", "noise", "templates")}
    for kind, dataset in {(change.kind, change.dataset) for change, _ in done if change.kind in parts}:
        group = [refit for change, refit in done if (change.kind, change.dataset) == (kind, dataset)]
        shifts = np.array([refit["offsets"] for refit in group]) - centre
        if kind == "templates":
            error = np.abs(shifts).max(axis=0)
        else:
            jackknife = (len(shifts) - 1) * shifts.var(axis=0)
            variance = np.square(group[0]["widths"]) if kind == "noise" else jackknife
            error = np.sqrt(np.maximum(variance - statistical**2, 0))
        parts[kind] = np.fmax(parts[kind], error)
    excess = np.fmax.reduce([parts["epochs"], parts["orders"], parts["noise"]])
    return {"systematic": np.hypot(*np.nan_to_num([excess, parts["templates"]]))} | parts
