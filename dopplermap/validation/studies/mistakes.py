"""Ordinary mistakes at several sizes: each must leave the truth within the errors, or be named by a warning."""

from functools import cache

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ..._units import KMS, LIGHT_SPEED
from ...data.order import Order
from ...data.series import SpectralSeries
from ...exceptions import recording
from ...inference.checks.verdict import STRONG
from ..retrieval import SPOT, estimates
from ..study import Case, Settings, Study, combinations, grouped
from ..weather import BODY, ONE_ROTATION, cap, deconvolve, drift, fit_spot, observe

_SPOT = (60.0, 30.0, 25.0, 0.4)
_SNR = 100
_RIGHT_SIGMAS = 3.5
# For each mistake, its sizes and the words of a warning that names it.
_MISTAKES = {
    "vsini, as a factor": ((1.3, 1.12, 1.04, 0.85), "vsini is given"),
    "period, as a factor": ((2.0, 0.5, 1.15, 0.93), "period is given"),
    "rv in km/s": ((2.4, 0.6, 6.0), "rv is given"),
    "km/s between nights": ((2.0, 0.6, 5.0), "nights"),
    "cosmic rays an epoch": ((10, 3, 40), "cosmic"),
    "drift of the blaze": ((0.02, 0.005, 0.08), "continuum"),
    "change of the tellurics": ((0.1, 0.03, 0.3), "telluric"),
    "one epoch's noise, as a factor": ((4, 2, 12), "as noisy as"),
    "rotations covered": ((0.33, 0.5, 0.75), "is not observed"),
}
_FAULTS = tuple(_MISTAKES)[3:8]  # of the spectra; these are also tried on a featureless target


def _cases(settings: Settings) -> list[Case]:
    nlive = (50 if settings.small else 100,)
    cases = combinations(mistake=("none",), size=(0.0,), spotted=(True,), seed=settings.repeats(100), nlive=nlive)
    for name, (sizes, _) in _MISTAKES.items():
        spotted = settings.pick((True, False) if name in _FAULTS else (True,))
        cases += combinations(
            mistake=(name,), size=settings.pick(sizes), spotted=spotted, seed=settings.repeats(2), nlive=nlive
        )
    return cases


@cache
def _clean(spotted: bool, rv: float, rotations: float, nights: int) -> SpectralSeries:
    times = rotations * ONE_ROTATION + 25 * u.h * (np.arange(14) % nights)
    return observe([cap(*_SPOT)] if spotted else [], 1e9, 0, np.sort(times), rv=rv * KMS)


def _spoilt(series: SpectralSeries, sizes: list[float], rng: np.random.Generator) -> SpectralSeries:
    offset, rays, blaze, water, noisy = sizes
    epochs: list[list[Order]] = [[] for _ in series.orders]
    for orders in zip(*series.orders, strict=True):
        x = np.linspace(-1, 1, orders[0].flux.size)
        swings = [drift(len(series), rng) for _ in range(3)]
        lines = np.exp(-0.5 * ((x[:, None] - rng.uniform(-1, 1, 6)) * x.size / 3) ** 2) @ rng.random(6)
        for k, order in enumerate(orders):
            flux = order.flux * (1 + blaze * (swings[0][k] * x**2 + swings[1][k] * np.sin(3 * x)))
            flux = rng.normal(flux * np.exp(-water * swings[2][k] * lines), (noisy if noisy and k == 7 else 1) / _SNR)
            hits = rng.random(x.size) < rays / len(series.orders[0]) / x.size
            flux += hits * np.exp(rng.uniform(-2.5, 1, x.size))
            epochs[k].append(Order.clean(order.wavelength * (1 + offset * (k > 6) / LIGHT_SPEED), flux, 1 / _SNR))
    return SpectralSeries(epochs, series.times)


def _run(case: Case) -> Case:
    vsini, period, rv, *faults, rotations = (case["size"] if name == case["mistake"] else 0.0 for name in _MISTAKES)
    series = _clean(case["spotted"], rv, rotations or 1, 2 if faults[0] else 1)
    body = {"vsini": BODY["vsini"] * (vsini or 1), "period": BODY["period"] * (period or 1)}
    with recording() as messages:
        profiles = deconvolve(_spoilt(series, faults, np.random.default_rng([case["seed"], round(1e3 * case["size"])])))
        result = fit_spot(profiles, case["nlive"], case["seed"], **body)
    spot = estimates(result)
    worst = max(abs(spot[name] - truth) / spot[f"{name}_error"] for name, truth in zip(SPOT, _SPOT, strict=True))
    is_right = worst < _RIGHT_SIGMAS if case["spotted"] else result.log_bayes_factor < STRONG
    is_named = case["mistake"] != "none" and _MISTAKES[case["mistake"]][1] in " ".join(messages)
    failure = "named" if is_named else "wrong"
    row = {"outcome": "right" if is_right else failure, "warned": bool(messages)}
    return row | {"sigmas": worst, "log_bayes_factor": result.log_bayes_factor, "warnings": " ".join(messages)}


def _summarize(table: Table) -> Table:
    counts = {name: lambda group, name=name: sum(group["outcome"] == name) for name in ("right", "named", "wrong")}
    return grouped(table, ["mistake"], runs=len, **counts, warned=lambda group: sum(group["warned"]))


def _draw(table: Table, figure: Figure) -> None:
    ax = figure.subplots()
    summary = _summarize(table)
    left = 0.0
    for name, colour in (("right", "#0072b2"), ("named", "#f0e442"), ("wrong", "#d55e00")):
        share = summary[name] / summary["runs"]
        ax.barh(summary["mistake"], share, left=left, color=colour, label=name)
        left = left + share
    ax.set_xlabel("share of runs")
    figure.legend(ncols=3, loc="outside lower center")


STUDY = Study("Ordinary mistakes (simulated)", _cases, _run, _summarize, _draw)
