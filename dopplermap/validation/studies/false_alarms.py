"""How often a featureless target shows a spot when its line depth, wavelengths and continuum drift."""

from functools import cache

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from ... import simulate
from ..._units import KMS, LIGHT_SPEED
from ...data.normal import CONTINUUM
from ...data.order import Order
from ...data.series import SpectralSeries
from ...inference.checks.verdict import STRONG
from ...lsd.operator import LSD
from ..retrieval import PERIOD, fit, paper_target
from ..study import Case, Settings, Study, combinations, grouped, where

_SNR = 100
_DRIFTS = (0.03, 0.3, 0.03, 0.02, 0.005)  # rms of line depth, km/s, and the continuum's level, slope and curvature
_CONTROLS = 20  # simulations that are also fitted without the terms for depth and shift


@cache
def _steady() -> tuple[SpectralSeries, LSD]:
    template = [simulate.template([start, start + 0.012] * u.um, 60, seed=k) for k, start in enumerate((2.29, 2.31))]
    series = simulate.spectra(paper_target([], 65, "grid"), template, simulate.schedule(PERIOD, PERIOD / 12), snr=1e9)
    return series, LSD(template, np.linspace(-66, 66, 61) * KMS, clean=False)


def _drifting(series: SpectralSeries, rng: np.random.Generator) -> SpectralSeries:
    """Each order gets its own random walks in time, and white noise."""
    walks = rng.standard_normal((len(series), len(series.orders[0]), len(_DRIFTS))).cumsum(axis=0)
    walks = (walks - walks.mean(axis=0)) / walks.std(axis=0) * _DRIFTS

    def changed(order: Order, depth: float, shift: float, *continuum: float) -> Order:
        flux = CubicSpline(order.wavelength, order.flux)(order.wavelength * (1 - shift / LIGHT_SPEED))
        flux = (1 + (1 + depth) * (flux - 1)) * (1 + np.polynomial.Legendre(continuum)(np.linspace(-1, 1, flux.size)))
        return Order.clean(order.wavelength, rng.normal(flux, 1 / _SNR), 1 / _SNR)

    pairs = zip(series.orders, walks, strict=True)
    return SpectralSeries([[changed(o, *w) for o, w in zip(*pair, strict=True)] for pair in pairs], series.times)


def _cases(settings: Settings) -> list[Case]:
    seeds = settings.repeats(200)
    nlive = (50 if settings.small else 100,)
    controls = combinations(nuisance=("continuum only",), seed=seeds[:_CONTROLS], nlive=nlive)
    return combinations(nuisance=("all four",), seed=seeds, nlive=nlive) + controls


def _run(case: Case) -> Case:
    series, operator = _steady()
    profiles = operator(_drifting(series, np.random.default_rng(case["seed"])))
    target = paper_target([(0, 0, 20, 0.1)], 65, "exact")
    nuisance = None if case["nuisance"] == "all four" else CONTINUUM
    result = fit(target, profiles, nlive=case["nlive"], seed=case["seed"], nuisance=nuisance)
    return {"log_bayes_factor": result.log_bayes_factor}


def _summarize(table: Table) -> Table:
    return grouped(
        table,
        ["nuisance"],
        simulations=len,
        false_alarms=lambda group: np.sum(group["log_bayes_factor"] >= STRONG),
        median=lambda group: np.median(group["log_bayes_factor"]),
        highest=lambda group: np.max(group["log_bayes_factor"]),
    )


def _draw(table: Table, figure: Figure) -> None:
    ax = figure.subplots()
    for name in np.unique(table["nuisance"]):
        ax.ecdf(np.asarray(where(table, nuisance=name)["log_bayes_factor"]), complementary=True, label=name)
    ax.axvline(STRONG, color="0.4", linestyle=":")
    ax.set(xlabel="log Bayes factor", ylabel="share of simulations above it")
    ax.legend(title="nuisance terms")


STUDY = Study("False alarms from drifts (simulated)", _cases, _run, _summarize, _draw)
