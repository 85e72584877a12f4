"""The planner's Fisher forecasts beside full recoveries of the same observations."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

from ... import simulate
from ...inference.checks.verdict import STRONG
from ...lsd.operator import LSD
from ...simulate.planning import plan
from ..retrieval import PERIOD, SPOT, estimates, fit, paper_target
from ..study import Case, Settings, Study, combinations, grouped

_SETUPS = {"spectra": (PERIOD / 10, 80), "light curve": (PERIOD / 60, 3000)}  # cadence, signal-to-noise ratio
_SPOT = (40, 30, 25, 0.3)


def _cases(settings: Settings) -> list[Case]:
    kinds, nlive = settings.pick(tuple(_SETUPS)), (50 if settings.small else 100,)
    bright = combinations(data_kind=kinds, spot=("as given",), seed=settings.repeats(6), nlive=nlive)
    return bright + combinations(data_kind=kinds, spot=("smallest",), seed=settings.repeats(20), nlive=nlive)


def _run(case: Case) -> Case:
    cadence, snr = _SETUPS[case["data_kind"]]
    template = simulate.template([2.30, 2.32] * u.um, 100) if case["data_kind"] == "spectra" else None
    target = paper_target([_SPOT], 65, "exact")
    forecast = plan(target, template, cadence=cadence, duration=PERIOD, snr=snr)
    if case["spot"] == "smallest":
        target.radius_0 = forecast.detectable["radius"][forecast.detectable["contrast"] == _SPOT[3]][0]
    times, noise = simulate.schedule(PERIOD, cadence), {"snr": snr, "exposure": cadence, "seed": case["seed"]}
    data: object
    if template is None:
        data = simulate.light_curve(target, times, **noise)
    else:
        data = LSD(template, [-70, 70] * u.km / u.s)(simulate.spectra(target, template, times, **noise))
    result = fit(target, data, nlive=case["nlive"], seed=case["seed"])
    found, is_given = estimates(result), case["spot"] == "as given"
    row = {"radius": target.radius_0.value, "log_bayes_factor": result.log_bayes_factor}
    row["forecast"] = forecast.log_bayes_factor if is_given else STRONG
    ratios = (found[f"{name}_error"] / error for name, error in zip(SPOT, forecast.errors["error"], strict=True))
    return row | {f"{name}_ratio": ratio if is_given else np.nan for name, ratio in zip(SPOT, ratios, strict=True)}


def _summarize(table: Table) -> Table:
    """The ratios are the recovered errors over the forecast ones."""
    names = ("radius", "forecast", "log_bayes_factor", *(f"{name}_ratio" for name in SPOT))
    medians = {name: lambda group, name=name: np.median(np.asarray(group[name])) for name in names}
    return grouped(
        table, ["data_kind", "spot"], runs=len, detected=lambda g: np.sum(g["log_bayes_factor"] >= STRONG), **medians
    )


def _draw(table: Table, figure: Any) -> None:
    figure.set_size_inches(9, 3.8)
    errors, evidence = figure.subplots(1, 2)
    for offset, rows in enumerate(table.group_by("data_kind").groups):
        ratios = np.array([rows[f"{name}_ratio"] for name in SPOT])
        errors.plot(np.arange(4) + 0.15 * offset, ratios, "o", color=f"C{offset}", alpha=0.6)
        evidence.ecdf(np.asarray(rows["log_bayes_factor"][rows["spot"] == "smallest"]), label=rows["data_kind"][0])
    errors.axhline(1, color="0.4", linewidth=0.8)
    errors.set(xticks=range(4), xticklabels=SPOT, ylabel="recovered error / forecast")
    evidence.axvline(STRONG, color="0.4", linewidth=0.8)
    evidence.set(xlabel="log Bayes factor of the smallest detectable spot", ylabel="share of runs below it")
    evidence.legend()


STUDY = Study("Forecasts against recovery (simulated)", _cases, _run, _summarize, _draw)
