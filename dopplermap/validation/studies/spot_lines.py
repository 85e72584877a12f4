"""A spot whose lines are stronger than its surroundings', fitted with one template and with two."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ... import simulate
from ...data.order import Order
from ...data.series import SpectralSeries
from ...models.target import RotatingTarget
from ..retrieval import SPOT, estimates
from ..study import Case, Settings, Study, combinations, grouped
from ..weather import BODY, ONE_ROTATION, cap, deconvolve, featureless, fit_spot, observe, other_template, template

if TYPE_CHECKING:
    from specutils import Spectrum

_SPOT = (60.0, 30.0, 25.0, 0.4)


@cache
def _observed() -> tuple[SpectralSeries, np.ndarray, list[Spectrum]]:
    """The wavelengths, the noise-free flux, and the spot's own template."""
    own = other_template(np.random.default_rng(0), 0.3, 1.6)
    black = RotatingTarget(cap(*_SPOT[:3], 1.0), engine="grid", **BODY)

    def flux(target: RotatingTarget, lines: list[Spectrum]) -> np.ndarray:
        orders = simulate.spectra(target, lines, ONE_ROTATION, snr=1e9).orders
        light = target.light_curve(ONE_ROTATION).value[:, None, None]
        size = min(order.flux.size for order in orders[0])
        return light * np.array([[order.flux[:size] / np.mean(order.flux) for order in epoch] for epoch in orders])

    within = flux(featureless(engine="grid"), own) - flux(black, own)
    total = flux(black, template()) + (1 - _SPOT[3]) * within
    return observe([], 1e9, 0), total / total.mean(axis=2, keepdims=True), own


def _cases(settings: Settings) -> list[Case]:
    return combinations(templates=(1, 2), seed=settings.repeats(10), nlive=(50 if settings.small else 200,))


def _run(case: Case) -> Case:
    steady, flux, own = _observed()
    rng = np.random.default_rng(case["seed"])
    grids = [order.wavelength[: flux.shape[2]] for order in steady.orders[0]]
    epochs = [[Order.clean(*pair, 0.004) for pair in zip(grids, rows, strict=True)] for rows in rng.normal(flux, 0.004)]
    profiles = deconvolve(SpectralSeries(epochs, ONE_ROTATION), spot_template=own if case["templates"] == 2 else None)
    return estimates(fit_spot(profiles, case["nlive"], case["seed"]))


def _summarize(table: Table) -> Table:
    names = [name + ending for name in SPOT for ending in ("", "_error")]
    return grouped(table, ["templates"], **{name: lambda group, name=name: np.median(group[name]) for name in names})


def _draw(table: Table, figure: Figure) -> None:
    ax = figure.subplots()
    for group in table.group_by("templates").groups:
        ax.errorbar(group["seed"], group["contrast"], group["contrast_error"], fmt="o", label=group["templates"][0])
    ax.axhline(_SPOT[3], color="0.4")
    ax.set(xlabel="seed", ylabel="contrast; the line is the truth")
    ax.legend(title="templates")


STUDY = Study("A spot with lines of its own (simulated)", _cases, _run, _summarize, _draw)
