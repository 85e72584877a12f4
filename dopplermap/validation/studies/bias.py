"""What each engine recovers from the noiseless profiles of a uniform cap on a true sphere."""

import numpy as np
from astropy.table import Table, vstack
from matplotlib.figure import Figure

from ..retrieval import ENGINES, estimates, fit, observe, paper_target
from ..study import Case, Settings, Study, combinations, grouped, where

_AXES = {"radius": (20, 10, 40), "lat": (30, 0, 60), "inclination": (60, 30, 85)}
_BIASES = {"lat_bias": "latitude - truth (deg)", "radius_ratio": "radius / truth", "contrast_ratio": "contrast / truth"}
_CONTRAST = 0.3


def _cases(settings: Settings) -> list[Case]:
    axes = {name: settings.pick(values) for name, values in _AXES.items()}
    return combinations(engine=ENGINES, **axes, nlive=(50 if settings.small else 80,))


def _run(case: Case) -> Case:
    spots = [(40, case["lat"], case["radius"], _CONTRAST)]
    # The errors follow the spot's area, so that every spot is seen about equally well.
    data = observe(paper_target(spots, case["inclination"], "grid"), "profiles", 400 * (20 / case["radius"]) ** 1.5, 0)
    target = paper_target(spots, case["inclination"], case["engine"])
    spot = estimates(fit(target, data, nlive=case["nlive"], seed=1, likelihood="diagonal"))
    biases = {"lon_bias": spot["lon"] - 40, "lat_bias": spot["lat"] - case["lat"], "lat_error": spot["lat_error"]}
    return biases | {"radius_ratio": spot["radius"] / case["radius"], "contrast_ratio": spot["contrast"] / _CONTRAST}


def _summarize(table: Table) -> Table:
    """Medians against each of the three properties, over the other two."""
    medians = {name: lambda group, name=name: np.median(group[name]) for name in ("lon_bias", *_BIASES)}
    parts = [grouped(table, ["engine", axis], **medians) for axis in _AXES]
    for part, axis in zip(parts, _AXES, strict=True):
        part.rename_column(axis, "value")
        part.add_column(axis, 1, "against")
    return vstack(parts)


def _draw(table: Table, figure: Figure) -> None:
    figure.set_size_inches(10, 8)
    grid = figure.subplots(3, 3, sharex="col", sharey="row")
    for axes, (name, label) in zip(grid, _BIASES.items(), strict=True):
        for ax, axis in zip(axes, _AXES, strict=True):
            for engine, marker in zip(ENGINES, "ox", strict=True):
                rows = where(table, engine=engine)
                ax.plot(rows[axis], rows[name], marker, alpha=0.7, label=engine)
            ax.axhline("ratio" in name, color="0.5", linewidth=0.7)
            ax.set(xlabel=f"true {axis} (deg)", ylabel=label)
            ax.label_outer()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)


STUDY = Study("Bias on an exact sphere (simulated)", _cases, _run, _summarize, _draw)
