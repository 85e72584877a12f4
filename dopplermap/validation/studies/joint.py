"""What a joint fit of profiles and a light curve gains over either alone."""

from collections.abc import Callable

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ... import simulate
from ...observations.base import DataSet
from ..retrieval import PERIOD, SPOT, estimates, fit, paper_target
from ..study import Case, Settings, Study, combinations, grouped, where

_TRUTH = dict(zip(SPOT, (-60, 30, 25, 0.2), strict=True))
_FITS = ("profiles", "light curve", "joint")


def _cases(settings: Settings) -> list[Case]:
    return combinations(fitted=_FITS, seed=settings.repeats(20), nlive=(60 if settings.small else 120,))


def _run(case: Case) -> Case:
    spots = [tuple(_TRUTH.values())]
    seed = case["seed"]
    data: list[DataSet] = []
    truth = paper_target(spots, 60, "grid")
    if case["fitted"] != "light curve":
        data.append(simulate.profiles(truth, simulate.schedule(PERIOD, PERIOD / 14), snr=40, seed=2 * seed))
    if case["fitted"] != "profiles":
        data.append(simulate.light_curve(truth, simulate.schedule(PERIOD, PERIOD / 100), snr=500, seed=2 * seed + 1))
    return estimates(fit(paper_target(spots, 60, "exact"), *data, nlive=case["nlive"], seed=seed))


def _summarize(table: Table) -> Table:
    columns: dict[str, Callable[..., object]] = {}
    for name in ("lat", "radius"):
        columns[f"{name}_error"] = lambda group, name=name: np.median(group[f"{name}_error"])
        columns[f"{name}_rms_miss"] = lambda group, name=name: np.sqrt(np.mean((group[name] - _TRUTH[name]) ** 2))
    return grouped(table, ["fitted"], **columns)


def _draw(table: Table, figure: Figure) -> None:
    figure.set_size_inches(10, 4)
    for ax, name in zip(figure.subplots(1, 2), ("lat", "radius"), strict=True):
        for index, fitted in enumerate(_FITS):
            rows = where(table, fitted=fitted)
            ax.errorbar(rows["seed"] + 0.25 * (index - 1), rows[name], rows[f"{name}_error"], fmt=".", label=fitted)
        ax.axhline(_TRUTH[name], color="black", linewidth=0.7)
        ax.set(xlabel="seed", ylabel=f"{name} (deg)")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)


STUDY = Study("Joint fits (simulated)", _cases, _run, _summarize, _draw)
