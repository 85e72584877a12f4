"""The table of a posterior's parameters."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import astropy.units as u
import numpy as np
from astropy.table import QTable, Row

from ...models.blend import MEMBERS
from ...observations.priors import TURNS
from ...sampling.labels import unwrap, wrap
from ...sampling.space import Dimension

_ONE_SIGMA = (15.865, 50, 84.135)
_COLUMNS = {
    "parameter": str,
    "median": float,
    "minus": float,
    "plus": float,
    "best": float,
    "unit": str,
    "constrained": bool,
    "note": str,
}
_AT_PRIOR = "left at its prior"
# These decide only which notes a reader gets, and were set by eye on simulated and published fits.
_LIKE_THE_PRIOR = 0.2  # the Kolmogorov distance between posterior and prior
_EDGE_WIDTH = 0.5  # standard deviations from a prior's end, within which
_EDGE_SHARE = 0.15  # so many of the samples lie if they press against it
_BETTER_THAN_MEAN_LINE = 0.5  # a posterior's width over that measurement's, below which other data give most of it
_POLE = 89.99
_MINOR_HEMISPHERE = 0.15  # the share of samples that leaves a hemisphere possible
_OFF_EQUATOR = 12  # degrees, within which the hemisphere is of no interest
_LOOSE_SIZE = 0.1  # the scatter of a size's logarithm, above which
_TRADE_OFF = -0.8  # such a correlation with the contrast's logarithm matters
_RIDGE = ("lat", "radius", "contrast")


def _distance_from_prior(dimension: Dimension, samples: np.ndarray) -> float:
    shares = np.sort(dimension.cdf(samples))
    return float(np.abs(shares - np.linspace(0, 1, shares.size)).max())


def _presses_on_edge(dimension: Dimension, values: np.ndarray) -> bool:
    """No noise at all, and a spot at the pole, are possible values and no fault of the prior."""
    if dimension.wraps_at:
        return False
    ends = dimension.ends
    if dimension.name.startswith(("jitter", "gp_", "line_noise")):
        ends = ends[1:]
    elif dimension.name.startswith("lat_"):
        ends = ends[np.abs(ends) < _POLE]
    return any(np.mean(np.abs(values - end) < _EDGE_WIDTH * values.std()) > _EDGE_SHARE for end in ends)


def _is_in_both_hemispheres(latitudes: np.ndarray) -> bool:
    northern = np.mean(latitudes > 0)
    return bool(min(northern, 1 - northern) > _MINOR_HEMISPHERE and np.median(np.abs(latitudes)) > _OFF_EQUATOR)


def _belongs_to(name: str, role: str, feature: str) -> bool:
    """Whether ``name`` is that feature's parameter, in any band."""
    return name.split("_")[:2] == [role, feature]


def _trades_with_contrast(size: str, samples: Mapping[str, np.ndarray]) -> bool:
    def log(name: str) -> np.ndarray:
        return np.log(np.abs(samples[name]) + 1e-12)

    contrasts = [name for name in samples if _belongs_to(name, "contrast", size.split("_")[1])]
    is_loose = log(size).std() > _LOOSE_SIZE
    return is_loose and any(np.corrcoef(log(size), log(contrast))[0, 1] < _TRADE_OFF for contrast in contrasts)


def _on_a_ridge(name: str, names: Iterable[str]) -> bool:
    """Whether ``name`` is the latitude, size or contrast of a spot that has all three free."""
    role, _, rest = name.partition("_")
    feature = rest.partition("_")[0]
    return role in _RIDGE and all(any(_belongs_to(other, needed, feature) for other in names) for needed in _RIDGE)


def _notes(dimension: Dimension, samples: Mapping[str, np.ndarray], photometry_only: bool) -> list[str]:
    """What a reader should know before quoting this parameter."""
    name = dimension.name
    if "the mean line" in dimension.description:  # this prior is itself a measurement
        # A transit's shadow can measure vsini far better.
        is_better = (
            dimension.measured is not None and samples[name].std() < _BETTER_THAN_MEAN_LINE * dimension.measured[1]
        )
        return ["from the mean line and the changes" if is_better else "from the mean line"]
    if _distance_from_prior(dimension, samples[name]) < _LIKE_THE_PRIOR:
        return [_AT_PRIOR]
    notes = []
    if _presses_on_edge(dimension, samples[name]):
        notes.append("against its prior's edge")
    if name.startswith("lat_") and _is_in_both_hemispheres(samples[name]):
        notes.append("hemisphere undetermined")
    if name.startswith(("radius_", "width_")) and _trades_with_contrast(name, samples):
        notes.append("trades off against contrast")
    # A light curve fixes little more than their product, and the rest rests on the shape assumed for the spot.
    if photometry_only and _on_a_ridge(name, samples):
        notes.append("degenerate in photometry alone")
    return notes


def _member_of(name: str) -> tuple[str, str]:
    """The start of a name that says which target of a blend it belongs to, or nothing; and the rest."""
    prefix = next((f"{member}_" for member in MEMBERS if name.startswith(f"{member}_")), "")
    return prefix, name.removeprefix(prefix)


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
    for dimension, peak, turn in zip(dimensions, best, turns, strict=True):
        low, median, high = np.percentile(unwrap(columns[dimension.name], turn), _ONE_SIGMA)
        errors = (median - low, high - median)
        if turn == 360:
            median, peak = wrap(np.array([median, peak]), turn)
        elif turn:
            median %= turn
        prefix, name = _member_of(dimension.name)
        own_columns = {key.removeprefix(prefix): column for key, column in columns.items()}
        notes = _notes(replace(dimension, name=name), own_columns, photometry_only)
        rows.append(
            (dimension.name, median, *errors, peak, str(dimension.unit), notes != [_AT_PRIOR], "; ".join(notes))
        )
    return QTable(rows=rows or None, names=list(_COLUMNS), dtype=list(_COLUMNS.values()))


def turn_of(name: str, unit: u.UnitBase | str | None) -> float:
    """The degrees after which a parameter repeats, or zero."""
    name = _member_of(name)[1]
    return TURNS.get(name, TURNS.get(name.split("_")[0], 0.0)) if unit == "deg" else 0.0


def plain_samples(samples: QTable) -> dict[str, np.ndarray]:
    """The columns of single numbers without their units, and with each angle in one piece."""
    columns = {name: samples[name] for name in samples.colnames if samples[name].ndim == 1}
    return {name: unwrap(np.array(column, float), turn_of(name, column.unit)) for name, column in columns.items()}


def decimals(error: float) -> int:
    """The decimal places that show two digits of ``error``."""
    return max(1 - math.floor(math.log10(error)), 0) if 0 < error < math.inf else 3


def decimals_of(row: Row) -> int:
    """The decimal places that show two digits of the smaller error in a summary's row."""
    return decimals(min(row["minus"], row["plus"]))


def rounded(row: Row) -> tuple[str, ...]:
    """The median, plus and minus of a summary's row, rounded to two digits of the smaller error."""
    return tuple(f"{row[name]:z.{decimals_of(row)}f}" for name in ("median", "plus", "minus"))


def format_estimate(row: Row) -> str:
    """A summary's row as text."""
    return "{} +{} -{} {}".format(*rounded(row), row["unit"]).rstrip()


def estimate_rows(summary: Iterable[Row]) -> list[dict[str, str]]:
    """A summary's rows, for a reader."""
    return [{"parameter": row["parameter"], "estimate": format_estimate(row), "note": row["note"]} for row in summary]
