"""How often intervals hold the truth. A rank is the share of a posterior that lies below the true value."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from astropy.table import Table

from ..sampling.labels import unwrap, wrap

LEVELS = (0.6827, 0.95)


def rank(samples: Any, truth: float, turn: float = 0.0) -> float:
    """The rank of ``truth`` among samples, which repeat after ``turn`` unless that is zero."""
    values = unwrap(np.array(samples, float), turn)
    return float(np.mean(values < (values.mean() + wrap(truth - values.mean(), turn) if turn else truth)))


def shares(ranks: Any) -> dict[str, float]:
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
            rows += [{key: group[key][0], "parameter": name, "runs": ranks.size} | shares(ranks)] if ranks.size else []
    return Table(rows)


def draw_coverage(ax: Any, columns: Mapping[str, Any], title: str = "") -> None:
    """The share of intervals that hold the truth against their level, for each column of ranks."""
    levels, count = np.linspace(0, 1, 101), len(next(iter(columns.values())))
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


def draw_groups(table: Table, figure: Any, key: str, names: Sequence[str]) -> None:
    """`draw_coverage` for each value of ``key``."""
    groups = list(table.group_by(key).groups)
    figure.set_size_inches(1.5 + 4 * len(groups), 4.2)
    for ax, group in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups, strict=True):
        draw_coverage(ax, {name: group[name] for name in names}, f"{key}: {group[key][0]}")
