"""The paper's two-spot retrievals, after Karalidi et al. (2015)."""

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ..retrieval import ENGINES, locate_pair
from ..study import Case, Settings, Study, combinations, grouped, where

_PAIRS = {"lon 74": (74, 0), "lon 24": (24, 0), "lat 20": (0, 20), "lat 80": (0, 80)}
# The paper's 1% noise is for profiles. In a light curve it would bury these spots' dips of 0.7%.
_SNR = {"profiles": 100, "light curve": 3000}


def _cases(settings: Settings) -> list[Case]:
    return combinations(
        data_kind=settings.pick(tuple(_SNR)),
        engine=ENGINES,
        pair=settings.pick(tuple(_PAIRS)),
        seed=(0,) if settings.small else (0, *settings.repeats(8)),
        nlive=(60 if settings.small else 120,),
    )


def _run(case: Case) -> Case:
    return locate_pair([(0, 0, 9, 0.3), (*_PAIRS[case["pair"]], 5, 0.6)], 85, case, _SNR[case["data_kind"]])


def _summarize(table: Table) -> Table:
    def noisy(group: Table) -> np.ndarray:
        return np.asarray(group["inside"][group["seed"] > 0] if group["seed"].max() else group["inside"])

    return grouped(
        table,
        ["data_kind", "engine", "pair"],
        inside_without_noise=lambda group: group["inside"][group["seed"] == 0][0],
        all_inside=lambda group: np.mean(noisy(group) == 4),
        each_inside=lambda group: np.mean(noisy(group)) / 4,
        lon_width=lambda group: np.median(group["lon_width"]),
        lat_width=lambda group: np.median(group["lat_width"]),
    )


def _draw(table: Table, figure: Figure) -> None:
    summary = _summarize(table)
    figure.set_size_inches(10, 4)
    for ax, kind in zip(figure.subplots(1, 2, sharey=True), _SNR, strict=True):
        for index, engine in enumerate(ENGINES):
            rows = where(summary, data_kind=kind, engine=engine)
            ax.bar(np.arange(len(rows)) + 0.4 * index - 0.2, rows["each_inside"], 0.4, label=engine)
            ax.set_xticks(range(len(rows)), rows["pair"])
        ax.axhline(0.683, color="black", linestyle="--", label="calibrated")
        ax.set(title=kind, xlabel="separation (deg)", ylabel="share of coordinates within 1 sigma", ylim=(0, 1))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)


STUDY = Study("Two-spot retrievals (simulated)", _cases, _run, _summarize, _draw)
