"""One spot against two, on a simulation of the paper's two-spot solution for the HST light curve."""

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ... import simulate
from ...models.target import RotatingTarget
from ..retrieval import ENGINES, NUMERICAL, fit, paper_target
from ..study import Case, Settings, Study, combinations, grouped, where

_SPOTS = [(119.30, -27.20, 34.86, 0.28), (231.68 - 360, 47.19, 28.20, -0.14)]  # the paper's table 1
# The paper gives no cadence or errors. These are five orbits of 96 minutes, each in view for half.
_TIMES = (96 * np.arange(5)[:, None] + 4 * np.arange(12)).ravel() * u.min


def _cases(settings: Settings) -> list[Case]:
    noise = settings.pick((0.002, 0.005, 0.01))
    return combinations(
        engine=("exact",) if settings.small else ENGINES,
        noise=noise,
        seed=settings.repeats(4),
        nlive=(60 if settings.small else 150,),
    )


def _run(case: Case) -> Case:
    def target(count: int, engine: str) -> RotatingTarget:
        return paper_target(_SPOTS[:count], 70, engine, period=5.05 * u.h)

    curve = simulate.light_curve(target(2, NUMERICAL[case["engine"]]), _TIMES, snr=1 / case["noise"], seed=case["seed"])
    one, two = (fit(target(count, case["engine"]), curve, nlive=case["nlive"], seed=case["seed"]) for count in (1, 2))
    return {"delta_log_evidence": two.log_evidence - one.log_evidence, "delta_bic": one.bic - two.bic}


def _summarize(table: Table) -> Table:
    return grouped(
        table,
        ["engine", "noise"],
        delta_log_evidence=lambda group: np.median(group["delta_log_evidence"]),
        evidence_picks_two=lambda group: np.mean(group["delta_log_evidence"] > 0),
        delta_bic=lambda group: np.median(group["delta_bic"]),
        bic_picks_two=lambda group: np.mean(group["delta_bic"] > 0),
    )


def _draw(table: Table, figure: Figure) -> None:
    figure.set_size_inches(9, 4)
    axes = figure.subplots(1, 2)
    for ax, name, label in zip(axes, ("delta_log_evidence", "delta_bic"), ("log evidence", "BIC"), strict=True):
        for engine, marker in zip(ENGINES, "ox", strict=True):
            rows = where(table, engine=engine)
            ax.plot(100 * rows["noise"], rows[name], marker, label=engine)
        ax.axhline(0, color="0.5", linewidth=0.7)
        ax.set(xlabel="noise (%)", ylabel=f"gain in {label} with two spots", yscale="symlog")
        ax.set_ylim(min(table[name].min(), 0) * 2 - 1, max(table[name].max(), 14) * 2)
    axes[0].axhline(13.8, color="black", linestyle="--", label="paper, real data")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


STUDY = Study("One spot or two in a simulated HST light curve", _cases, _run, _summarize, _draw)
