"""How often intervals hold the truth. A rank is the share of a posterior that lies below the true value."""

from collections.abc import Mapping, Sequence

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..sampling.labels import unwrap, wrap

LEVELS = (0.6827, 0.95)


def rank(samples: ArrayLike, truth: float, turn: float = 0.0) -> float:
    """The rank of ``truth`` among samples, which repeat after ``turn`` unless that is zero."""
    values = unwrap(np.array(samples, float), turn)
    if turn:
        truth = float(values.mean() + wrap(truth - values.mean(), turn))
    return float(np.mean(values < truth))


def spot_ranks(samples: Table, spot: Sequence[float] | np.ndarray, prefix: str = "") -> dict[str, float]:
    """The ranks of a spot's true longitude, latitude, radius and contrast among the first feature's samples."""
    turns = {"lon": 360.0, "lat": 0.0, "radius": 0.0, "contrast": 0.0}
    pairs = zip(turns.items(), spot, strict=True)
    return {prefix + name: rank(samples[f"{name}_0"], truth, turn) for (name, turn), truth in pairs}


def shares(ranks: ArrayLike) -> dict[str, float]:
    """The share of the central intervals of each level that hold the truth."""
    return {
        f"inside_{100 * level:.0f}": float(np.mean(np.abs(np.asarray(ranks) - 0.5) < level / 2)) for level in LEVELS
    }


def coverage_table(table: Table, key: str, names: Sequence[str]) -> Table:
    """One row for each value of ``key`` and each column of ranks. NaN is a run that gave no value."""
    rows = []
    for group in table.group_by(key).groups:
        for name in names:
            ranks = np.asarray(group[name], float)
            ranks = ranks[np.isfinite(ranks)]
            if ranks.size:
                rows.append({key: group[key][0], "parameter": name, "runs": ranks.size} | shares(ranks))
    return Table(rows)


def draw_coverage(ax: Axes, columns: Mapping[str, np.ndarray], title: str = "") -> None:
    """The share of intervals that hold the truth against their level, for each column of ranks."""
    levels = np.linspace(0, 1, 101)
    count = len(next(iter(columns.values())))
    band = 2 * np.sqrt(levels * (1 - levels) / count)
    ax.fill_between(levels, levels - band, levels + band, color="0.85", label="2 binomial errors")
    for name, ranks in columns.items():
        ranks = np.asarray(ranks, float)
        if (ranks := ranks[np.isfinite(ranks)]).size:
            ax.plot(levels, np.mean(np.abs(ranks - 0.5) <= levels[:, None] / 2, axis=1), label=name)
    ax.set(title=title, xlabel="credible level", ylim=(0, 1))
    if ax is ax.figure.axes[0]:
        ax.set_ylabel("share of intervals that hold the truth")
        ax.legend()


def draw_groups(table: Table, figure: Figure, key: str, names: Sequence[str]) -> None:
    """`draw_coverage` for each value of ``key``."""
    groups = list(table.group_by(key).groups)
    figure.set_size_inches(1.5 + 4 * len(groups), 4.2)
    for ax, group in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups, strict=True):
        draw_coverage(ax, {name: group[name] for name in names}, f"{key}: {group[key][0]}")
