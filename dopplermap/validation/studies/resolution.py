"""The paper's grid of separations between two equal spots: without noise, and with it for each seed asked for."""

from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.patches import Patch

from ..retrieval import ENGINES, locate_pair
from ..study import Case, Settings, Study, combinations, grouped, where

_COLORS = {"pass": "#8fc6e8", "blend": "#f0e442", "fail": "#e69f75"}
_PANEL = ["seed", "data_kind", "engine", "inclination"]


def _cases(settings: Settings) -> list[Case]:
    steps = settings.pick((60, 45, 30, 15, 0))
    return combinations(
        seed=range(1 + (settings.seeds or 0)),
        data_kind=settings.pick(("profiles", "light curve")),
        engine=ENGINES,
        inclination=settings.pick((60, 30)),
        delta_lon=steps,
        delta_lat=steps,
        nlive=(60 if settings.small else 80,),
    )


def _run(case: Case) -> Case:
    return locate_pair(
        [(0, 0, 20, 0.3), (case["delta_lon"], case["delta_lat"], 20, 0.3)], case["inclination"], case, 100
    )


def _summarize(table: Table) -> Table:
    counts = {name: lambda group, name=name: np.sum(group["verdict"] == name) for name in _COLORS}
    widths = {name: lambda group, name=name: np.median(group[name]) for name in ("lon_width", "lat_width")}
    return grouped(table, _PANEL, **counts, **widths)


def _draw(table: Table, figure: Any) -> None:
    panels = _summarize(table)[:16]
    columns = min(len(panels), 4)
    rows = len(panels) // columns
    figure.set_size_inches(3.2 * columns + 1, 3 * rows + 1)
    for ax, panel in zip(figure.subplots(rows, columns, squeeze=False).flat, panels, strict=False):
        for row in where(table, **{key: panel[key] for key in _PANEL}):
            ax.bar(row["delta_lon"], 14, 14, row["delta_lat"] - 7, color=_COLORS[row["verdict"]])
            text = f"{row['lon_width']:.1f}\n{row['lat_width']:.1f}"
            ax.text(row["delta_lon"], row["delta_lat"], text, ha="center", va="center", fontsize=7)
        noise = "noisy" if panel["seed"] else "no noise"
        ax.set_title(f"{panel['data_kind']}, {panel['engine']}, i = {panel['inclination']}, {noise}", fontsize=8)
        ax.set(xticks=range(0, 61, 15), yticks=range(0, 61, 15))
    figure.supxlabel("separation in longitude (deg); cells give the 1 sigma widths in longitude and latitude (deg)")
    figure.supylabel("separation in latitude (deg)")
    figure.legend(
        handles=[Patch(color=color, label=name) for name, color in _COLORS.items()], loc="outside right upper"
    )


STUDY = Study("Resolution grid (simulated)", _cases, _run, _summarize, _draw)
