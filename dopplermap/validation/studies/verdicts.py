"""The full set of checks on Luhman 16B, and on its featureless companion as a control."""

from pathlib import Path

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure

from ...inference.checks.check import check
from ...inference.checks.verdict import STRONG
from ...io.readers.templates import read_template
from ..luhman import DEFAULTS, data_folder, luhman_problem
from ..study import Case, Settings, Study


def _cases(settings: Settings) -> list[Case]:
    sizes = {"nlive": 30, "injections": 0} if settings.small else {"nlive": 500, "injections": 12}
    both: tuple[Case, ...] = {"star": "b"}, {"star": "a", "period": 7.0}
    stars = settings.pick(both)
    return [DEFAULTS | star | {"trials": 200, "data": data_folder(settings)} | sizes for star in stars]


def _run(case: Case) -> Case:
    others = sorted((Path(case["data"]) / case["star"]).glob("template_*.ecsv"))
    sizes = {name: case[name] for name in ("nlive", "trials", "injections")}
    checked = check(
        *luhman_problem(case), templates=list(map(read_template, others)), seed=1, jobs=1, progress=False, **sizes
    )
    lat = next(row for row in checked.errors if row["parameter"] == "lat_0")
    row = {"verdict": checked.verdict, "log_bayes_factor": checked.fit.log_bayes_factor}
    row["with_noise_fitted"] = checked.refits["log_bayes_factor"][checked.refits["kind"] == "noise"][0]
    row |= {"false_alarm_probability": checked.false_alarm_probability, "lat": lat["median"]}
    row |= {
        f"lat_{name}": lat[name] for name in ("statistical", "systematic", "epochs", "orders", "noise", "templates")
    }
    return row | {
        "text": " ".join(checked.sentences + checked.warnings),
        "nulls": checked.null_trials["log_bayes_factor"],
    }


def _summarize(table: Table) -> Table:
    return table["star", *table.colnames[table.colnames.index("verdict") : table.colnames.index("text")]]


def _draw(table: Table, figure: Figure) -> None:
    figure.set_size_inches(9, 3.6)
    for ax, row in zip(figure.subplots(1, len(table), squeeze=False)[0], table, strict=True):
        ax.hist(np.asarray(row["nulls"]), 25, color="0.6", label="null trials")
        ax.axvline(STRONG, color="0.3", linestyle=":")
        ax.axvline(row["log_bayes_factor"], color="C3", label="the data")
        ax.set(title=f"Luhman 16{row['star'].upper()}: {row['verdict']}", xlabel="log Bayes factor", ylabel="trials")
    figure.axes[0].legend(loc="upper center")


STUDY = Study("Is it real? Luhman 16B and 16A", _cases, _run, _summarize, _draw)
