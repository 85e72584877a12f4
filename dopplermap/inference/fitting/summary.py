"""The table of a posterior's parameters."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import QTable

from ...observations.priors import TURNS
from ...sampling.labels import unwrap, wrap
from ...sampling.space import Dimension

_ONE_SIGMA = (15.865, 50, 84.135)
_LIKE_THE_PRIOR = 0.2  # Kolmogorov distance between posterior and prior


def _distance_from_prior(dimension: Dimension, samples: np.ndarray) -> float:
    shares = np.sort(dimension.cdf(samples))
    return float(np.abs(shares - np.linspace(0, 1, shares.size)).max())


def _notes(dimension: Dimension, samples: dict[str, np.ndarray]) -> list[str]:
    """What a reader should know before quoting this parameter."""
    name, values = dimension.name, samples[dimension.name]
    if "the mean line" in dimension.description:  # this prior is itself a measurement
        return ["from the mean line"]
    if _distance_from_prior(dimension, values) < _LIKE_THE_PRIOR:
        return ["left at its prior"]
    notes = []
    # No noise at all, and a spot at the pole, are possible values and no fault of the prior.
    ends = dimension.ends[1:] if name.startswith(("jitter", "gp_", "line_noise")) else dimension.ends
    ends = ends[np.abs(ends) < 89.99] if name.startswith("lat_") else ends
    if not dimension.wraps_at and any(np.mean(np.abs(values - end) < 0.5 * values.std()) > 0.15 for end in ends):
        notes.append("against its prior's edge")
    if name.startswith("lat_") and 0.15 < np.mean(values > 0) < 0.85 and np.median(np.abs(values)) > 12:
        notes.append("hemisphere undetermined")
    if name.startswith(("radius_", "width_")):
        prefix = "contrast_" + name.split("_")[1]
        contrasts = (v for other, v in samples.items() if other == prefix or other.startswith(prefix + "_"))
        logs = (np.log(np.abs([values, contrast]) + 1e-12) for contrast in contrasts)
        if np.std(np.log(values + 1e-12)) > 0.1 and any(np.corrcoef(pair)[0, 1] < -0.8 for pair in logs):
            notes.append("trades off against contrast")
    return notes


def _on_a_ridge(name: str, names: Sequence[str]) -> bool:
    """Whether ``name`` is the latitude, size or contrast of a spot that has all three free."""
    role, _, rest = name.partition("_")
    spot, roles = rest.partition("_")[0], ("lat", "radius", "contrast")
    return role in roles and all(any(f"{other}_".startswith(f"{each}_{spot}_") for other in names) for each in roles)


def summarize(
    samples: np.ndarray,
    best: np.ndarray,
    dimensions: Sequence[Dimension],
    turns: Sequence[float],
    photometry_only: bool,
) -> QTable:
    """One row a parameter; angles with a ``turn`` get circular statistics."""
    columns = {dimension.name: column for dimension, column in zip(dimensions, samples.T, strict=True)}
    rows = []
    for dimension, top, turn in zip(dimensions, best, turns, strict=True):
        low, median, high = np.percentile(unwrap(columns[dimension.name], turn), _ONE_SIGMA)
        shown = wrap(np.array([median, top]), turn) if turn == 360 else (median % turn if turn else median, top)
        notes = _notes(dimension, columns)
        constrained = notes != ["left at its prior"]
        # A light curve fixes little more than their product, and the rest rests on the shape assumed for the spot.
        if photometry_only and constrained and _on_a_ridge(dimension.name, list(columns)):
            notes.append("degenerate in photometry alone")
        row = shown[0], median - low, high - median, shown[1], str(dimension.unit)
        rows.append((dimension.name, *row, constrained, "; ".join(notes)))
    names = ("parameter", "median", "minus", "plus", "best", "unit", "constrained", "note")
    return QTable(rows=rows or None, names=names, dtype=(str, float, float, float, float, str, bool, str))


def turn_of(name: str, unit: Any) -> float:
    """The degrees after which a parameter repeats, or zero."""
    return TURNS.get(name.split("_")[0], 0.0) * (unit == "deg")


def plain_samples(samples: QTable) -> dict[str, np.ndarray]:
    """The columns of single numbers without their units, and with each angle in one piece."""
    columns = {name: samples[name] for name in samples.colnames if samples[name].ndim == 1}
    return {name: unwrap(np.array(column, float), turn_of(name, column.unit)) for name, column in columns.items()}


def decimals(error: float) -> int:
    """The decimal places that show two digits of ``error``."""
    return max(1 - math.floor(math.log10(error)), 0) if 0 < error < math.inf else 3


def rounded(row: Any) -> tuple[str, ...]:
    """The median, plus and minus of a summary's row, rounded to two digits of the smaller error."""
    digits = decimals(min(row["minus"], row["plus"]))
    return tuple(f"{row[name]:z.{digits}f}" for name in ("median", "plus", "minus"))


def format_estimate(row: Any) -> str:
    """A summary's row as text."""
    return "{} +{} -{} {}".format(*rounded(row), row["unit"]).rstrip()


def estimate_rows(summary: Any) -> list[dict[str, str]]:
    """A summary's rows, for a reader."""
    return [{"parameter": row["parameter"], "estimate": format_estimate(row), "note": row["note"]} for row in summary]
