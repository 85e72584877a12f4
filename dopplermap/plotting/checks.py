"""The checks of a detection."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..exceptions import DopplermapError
from ..inference.checks.detect import Detection
from ..inference.checks.result import CheckResult
from ..inference.checks.verdict import STRONG
from ..maps.surface import SurfaceMap
from .canvas import MARK, MODEL, Margins, new_figure, new_grid

_GOLDEN = 0.618  # steps by this share spread any number of dots evenly over a row
_LINEAR_UP_TO = 60  # a log Bayes factor past which the threshold would be lost on a linear axis
_KINDS = {
    "epochs": "one epoch out",
    "orders": "one order out",
    "templates": "other template",
    "noise": "noise fitted",
    "seed": "other seed",
}


def _strips(ax: Axes, groups: dict[str, list[float]], bayes: float, title: str) -> None:
    """One row of dots for each group of log Bayes factors."""
    groups = {name: values for name, values in groups.items() if values}
    for row, values in enumerate(groups.values()):
        spread = (np.arange(len(values)) * _GOLDEN + 0.5) % 1 - 0.5
        ax.plot(values, row + 0.55 * spread, "o", color="0.25", markersize=3.5, alpha=0.65, markeredgewidth=0)
    ax.axvline(STRONG, color="0.4", linestyle=":", label=f"threshold of {STRONG:g}")
    ax.axvline(bayes, color=MARK, label="the data")
    ax.set_yticks(range(len(groups)), list(groups))
    ax.set_ylim(len(groups) - 0.5, -0.5)
    ax.set_title(title, loc="left", fontsize=10)


def _finish(
    figure: Figure, ax: Axes, place: Literal["upper right", "outside upper right"] = "outside upper right"
) -> Figure:
    if ax.get_xlim()[1] > _LINEAR_UP_TO:
        ax.set_xscale("symlog", linthresh=10, subs=list(range(2, 10)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.autoscale(axis="x")
    ax.set_xlabel("log Bayes factor against a featureless surface")
    figure.legend(*ax.get_legend_handles_labels(), ncols=3, loc=place, frameon=False)
    return figure


def plot_detection(detection: Detection | SurfaceMap, figure: Figure | None = None) -> Figure:
    """Draw the evidence for a rotating surface, beside that with time reversed and that of each null trial.

    Parameters
    ----------
    detection : `~dopplermap.Detection` or `~dopplermap.SurfaceMap`
        The test, or a map from the command line, which holds one.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    record = getattr(detection, "record", None) or getattr(detection, "meta", {}).get("detection")
    if not isinstance(record, dict) or "reversed_log_bayes_factor" not in record:
        raise DopplermapError("This holds no test for rotation. Run dopplermap detect, or dm.detect.")
    figure, axes = new_grid(figure, 8, 2.6, (1, 1), Margins(left=1.1, top=0.65))
    ax = axes[0, 0]
    _strips(ax, record["null_trials"], record["log_bayes_factor"], f"null trials; verdict: {record['verdict']}")
    if record["has_profiles"]:
        ax.axvline(record["reversed_log_bayes_factor"], color=MODEL, linestyle="--", label="with time reversed")
    return _finish(figure, ax, "upper right")


def plot_check(check: CheckResult | SurfaceMap, figure: Figure | None = None) -> Figure:
    """Draw the log Bayes factors of the null trials, the refits and the injections, beside the fit's own.

    Parameters
    ----------
    check : `~dopplermap.CheckResult` or `~dopplermap.SurfaceMap`
        The checks, or a map that holds them.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    record = getattr(check, "record", None) or getattr(check, "meta", {}).get("check")
    if not isinstance(record, dict):
        raise DopplermapError("This holds no checks. Run dopplermap check, or dm.check.")

    def logs(table: str, key: str, value: str | float) -> list[float]:
        return [row["log_bayes_factor"] for row in record[table] if row[key] == value]

    factors = sorted({row["factor"] for row in record["injections"]})
    panels = {
        "null trials": {method: logs("null_trials", "method", method) for method in ("shuffled", "resampled")},
        "refits": {name: logs("refits", "kind", kind) for kind, name in _KINDS.items()},
        "injections": {f"contrast x {factor:g}": logs("injections", "factor", factor) for factor in factors},
    }
    panels = {title: groups for title, groups in panels.items() if any(groups.values())}
    heights = [sum(map(bool, groups.values())) + 0.3 for groups in panels.values()]
    figure = new_figure(figure, 8, 1.7 + 0.42 * sum(heights))
    axes = figure.subplots(len(panels), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for ax, (title, groups) in zip(axes, panels.items(), strict=True):
        bayes = (check.fit if isinstance(check, CheckResult) else check).log_bayes_factor
        if "detection" in record and (title == "null trials" or not record["errors"]):  # these assume no shape
            bayes = record["detection"]["log_bayes_factor"]
        _strips(ax, groups, bayes, title)
    return _finish(figure, ax)
