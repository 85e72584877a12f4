"""Recovery of differential rotation from two spots followed over three rotations."""

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ... import simulate
from ..retrieval import PERIOD, estimates, fit, paper_target
from ..study import Case, Settings, Study, combinations, grouped, where

_SPOTS = [(-90, 10, 20, 0.4), (60, 55, 20, 0.4)]
_SHEARS = (0.5, 0.0)  # rad/d; the equator turns at 15 rad/d


def _cases(settings: Settings) -> list[Case]:
    return combinations(
        injected=settings.pick(_SHEARS), seed=settings.repeats(6), nlive=(40 if settings.small else 80,)
    )


def _run(case: Case) -> Case:
    wide = {"broadening": 15 * u.km / u.s}
    truth = paper_target(_SPOTS, 60, "grid", shear=case["injected"] * u.rad / u.day, **wide)
    seed = case["seed"]
    profiles = simulate.profiles(truth, simulate.schedule(3 * PERIOD, 0.29 * PERIOD), snr=100, seed=2 * seed)
    curve = simulate.light_curve(truth, simulate.schedule(3 * PERIOD, PERIOD / 30), snr=300, seed=2 * seed + 1)
    fixed = {f"{name}_{k}": True for name in ("radius", "contrast") for k in range(2)} | {
        "shear": False,
        "period": False,
    }
    bounds = {"shear": (-1.5, 1.5), "period": (9.5, 10.5)}
    target = paper_target(_SPOTS, 60, "exact", fixed=fixed, bounds=bounds, **wide)
    return estimates(fit(target, profiles, curve, nlive=case["nlive"], seed=seed), ("shear", "period"), "")


def _summarize(table: Table) -> Table:
    return grouped(
        table,
        ["injected"],
        shear=lambda group: np.mean(group["shear"]),
        scatter=lambda group: np.std(group["shear"], ddof=int(len(group) > 1)),
        shear_error=lambda group: np.median(group["shear_error"]),
    )


def _draw(table: Table, figure: Figure) -> None:
    ax = figure.subplots()
    for shear in _SHEARS:
        rows = where(table, injected=shear)
        ax.errorbar(rows["seed"], rows["shear"], rows["shear_error"], fmt="o")
        ax.axhline(shear, color="black", linewidth=0.7)
    ax.set(xlabel="seed", ylabel="shear (rad/d); lines are the injected values")


STUDY = Study("Differential rotation (simulated)", _cases, _run, _summarize, _draw)
