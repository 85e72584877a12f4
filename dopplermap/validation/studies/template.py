"""How far a wrong template moves a spot."""

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ... import simulate
from ..._units import KMS
from ...data.order import Order, to_orders
from ..luhman import OURS, PUBLISHED, data_folder, fit_luhman, lsd_for
from ..retrieval import ENGINES, NUMERICAL, SPOT, estimates, fit, paper_target
from ..study import Case, Settings, Study, combinations, grouped, where

# Each line's opacity is multiplied by a common factor, and by a log-normal one with this sigma.
_ERRORS = {
    "none": (1, 0),
    "each line 30%": (1, 0.3),
    "each line 10%": (1, 0.1),
    "all 20% weaker": (0.8, 0),
    "all 20% stronger": (1.2, 0),
}
_PAPER = {"paper: 50 K": (0.57, 1.24, 0.57, 0.19), "paper: 0.5 in log g": (0.096, 1.68, 0.9, 0.16)}
_SETTINGS = dict(zip(ENGINES, (PUBLISHED, OURS), strict=True))


def _cases(settings: Settings) -> list[Case]:
    shared = {"engine": ("exact",) if settings.small else ENGINES, "nlive": (60 if settings.small else 200,)}
    errors = tuple(_ERRORS)[: 2 if settings.small else None]
    cases = combinations(source=("simulated",), error=errors, seed=settings.repeats(2), **shared)
    if settings.data is not None:
        real = {
            "source": ("Luhman 16B",),
            "error": ("none", "BT-Settl"),
            "seed": (1,),
            "data": (data_folder(settings),),
        }
        cases += combinations(**real, **shared)
    return cases


def _run(case: Case) -> Case:
    method = _SETTINGS[case["engine"]]
    if "data" in case:
        spot = fit_luhman(method | case | {"template": "template" if case["error"] == "none" else "template_bt_settl"})
        return {name: value for name, value in spot.items() if name.startswith(SPOT)}
    body = {"vsini": 26 * KMS, "period": 5 * u.h}
    truth = paper_target([(-60, 30, 30, 0.2)], 70, NUMERICAL[case["engine"]], **body)
    times = simulate.schedule(5 * u.h, 5 * u.h / 14)
    series = simulate.spectra(truth, simulate.template(seed=case["seed"]), times, snr=60, seed=case["seed"])
    factor, scatter = _ERRORS[case["error"]]
    (wrong,) = to_orders(simulate.template(seed=case["seed"], depth_scatter=scatter), "The template")
    profiles = lsd_for(Order.clean(wrong.wavelength, wrong.flux**factor), method, body["vsini"])(series)
    target = paper_target([(0, 0, 20, 0.1)], 70, case["engine"], **body)
    return estimates(fit(target, profiles, nlive=case["nlive"], seed=1, likelihood=method["likelihood"]))


def _summarize(table: Table) -> Table:
    """Root mean square shifts from the fit of the same data with the right template, in its sigma."""

    def shift(group: Table, name: str) -> float:
        rights = [where(table, error="none", **{k: row[k] for k in ("source", "engine", "seed")})[0] for row in group]
        shifts = [(row[name] - right[name]) / right[f"{name}_error"] for row, right in zip(group, rights, strict=True)]
        return float(np.sqrt(np.mean(np.square(shifts))))

    columns = {name: lambda group, name=name: shift(group, name) for name in SPOT}
    return grouped(table[table["error"] != "none"], ["source", "engine", "error"], **columns)


def _draw(table: Table, figure: Figure) -> None:
    rows = {f"{r['source']}, {r['engine']}: {r['error']}": [r[n] for n in SPOT] for r in _summarize(table)} | _PAPER
    figure.set_size_inches(9, 1.5 + 0.35 * len(rows))
    ax = figure.subplots()
    for name, marker, shifts in zip(SPOT, "osD^", np.transpose(list(rows.values())), strict=True):
        ax.plot(shifts, list(rows), marker, label=name)
    ax.invert_yaxis()
    ax.set_xlabel("shift (sigma)")
    figure.legend(loc="outside lower center", ncols=4)


STUDY = Study("Template mismatch", _cases, _run, _summarize, _draw)
