"""The planner's forecasts beside default fits of many independent observations."""

from functools import cache

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ... import simulate
from ...data.lightcurve import LightCurve
from ...data.profiles import LineProfiles
from ...inference.checks.verdict import STRONG
from ...inference.fitting.fitter import DynestyFitter
from ...lsd.operator import LSD
from ...simulate.observations import Template
from ...simulate.outlook import Plan
from ...simulate.planning import plan
from ..retrieval import PERIOD, SPOT, estimates, paper_target
from ..study import Case, Settings, Study, combinations, grouped, where

# The cadence, and a signal-to-noise ratio at which the spot is clear but not overwhelming, as in a proposal.
_SETUPS = {"light curve": (PERIOD / 60, 100), "spectra": (PERIOD / 10, 50)}
_SPOT = (40, 30, 25, 0.3)
_INCLINATION = 65
_LIVE_POINTS = 200


def _cases(settings: Settings) -> list[Case]:
    return combinations(
        data_kind=settings.pick(tuple(_SETUPS)),
        spot=("as given", "smallest"),
        seed=settings.repeats(50),
        simulations=(2 if settings.small else 6,),
    )


def _template(data_kind: str) -> "Template | None":
    return simulate.template([2.30, 2.32] * u.um, 100) if data_kind == "spectra" else None


@cache
def _forecast(data_kind: str, simulations: int) -> Plan:
    cadence, snr = _SETUPS[data_kind]
    target = paper_target([_SPOT], _INCLINATION, "exact")
    options = {"cadence": cadence, "duration": PERIOD, "snr": snr, "simulations": simulations, "progress": False}
    return plan(target, _template(data_kind), **options)


def _run(case: Case) -> Case:
    forecast = _forecast(case["data_kind"], case["simulations"])
    target = paper_target([_SPOT], _INCLINATION, "exact")
    is_given = case["spot"] == "as given"
    if not is_given:
        target.radius_0 = forecast.detectable["radius"][forecast.detectable["contrast"] == _SPOT[3]][0]

    cadence, snr = _SETUPS[case["data_kind"]]
    times = simulate.schedule(PERIOD, cadence)
    noise = {"snr": snr, "exposure": cadence, "seed": case["seed"]}
    data: LightCurve | LineProfiles
    if (template := _template(case["data_kind"])) is None:
        data = simulate.light_curve(target, times, **noise)
    else:
        data = LSD(template)(simulate.spectra(target, template, times, **noise))
    fitter = DynestyFitter(_LIVE_POINTS, case["seed"], progress=False)
    fitter(target, data)

    row = {"radius": target.radius_0.value, "log_bayes_factor": fitter.result.log_bayes_factor}
    row["forecast"] = forecast.log_bayes_factor if is_given else STRONG
    row["best_case"] = forecast.best_log_bayes_factor if is_given else np.nan
    fitted = estimates(fitter.result)
    for name, error in zip(SPOT, forecast.errors["error"], strict=True):
        row[f"{name}_ratio"] = fitted[f"{name}_error"] / error if is_given else np.nan
    return row


def _summarize(table: Table) -> Table:
    """The ratios are the recovered errors over the forecast ones."""
    names = ("radius", "best_case", "forecast", "log_bayes_factor", *(f"{name}_ratio" for name in SPOT))
    medians = {name: lambda group, name=name: np.median(np.asarray(group[name])) for name in names}
    return grouped(
        table, ["data_kind", "spot"], runs=len, detected=lambda g: np.sum(g["log_bayes_factor"] >= STRONG), **medians
    )


def _draw(table: Table, figure: Figure) -> None:
    figure.set_size_inches(9, 3.8)
    errors, evidence = figure.subplots(1, 2)
    for offset, rows in enumerate(table.group_by("data_kind").groups):
        ratios = np.array([rows[f"{name}_ratio"] for name in SPOT])
        errors.plot(np.arange(len(SPOT)) + 0.15 * offset, ratios, "o", color=f"C{offset}", alpha=0.3)
        evidence.ecdf(np.asarray(where(rows, spot="smallest")["log_bayes_factor"]), label=rows["data_kind"][0])
    errors.axhline(1, color="0.4", linewidth=0.8)
    errors.set(xticks=range(len(SPOT)), xticklabels=SPOT, ylabel="recovered error / forecast")
    evidence.axvline(STRONG, color="0.4", linewidth=0.8)
    evidence.set(xlabel="log Bayes factor of the smallest detectable spot", ylabel="share of runs below it")
    evidence.legend()


STUDY = Study("Forecasts against the default fit (simulated)", _cases, _run, _summarize, _draw)
