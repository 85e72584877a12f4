"""The seasons of a long campaign, and where the spots lay in each."""

import math

import numpy as np

from ...linear.posterior import Mixture
from .solution import MapGrid

_SEASONAL_GAP = 45.0  # days: longer than the Moon or the weather keeps a star from view, and shorter than the Sun does
_YEAR = 365.25
_SIGNIFICANT = 4.0  # standard deviations; a map has a few hundred independent places, so chance seldom reaches this
_ONE_SIGMA = (15.865, 50, 84.135)  # percentiles


def seasons_of(days: np.ndarray) -> list[np.ndarray]:
    """Rising ``days``, parted at long gaps. A stretch of more than a year is cut into equal parts."""
    seasons = []
    for stretch in np.split(days, np.flatnonzero(np.diff(days) > _SEASONAL_GAP) + 1):
        edges = np.linspace(stretch[0], stretch[-1], max(math.ceil(np.ptp(stretch) / _YEAR), 1) + 1)
        seasons += np.split(stretch, np.searchsorted(stretch, edges[1:-1]))
    return seasons


def middle_of(season: np.ndarray) -> float:
    """The time of its middle epoch."""
    return float(season[season.size // 2])


def spots_of(moments: Mixture, draws: np.ndarray, grid: MapGrid) -> dict[str, float]:
    """The share of the surface that is spotted, and the spots' mean latitude, with errors from the ``draws``.

    A place is spotted if it is at least half as dark as the darkest. Without a significant spot there is no answer.
    Places where such a spot would not be significant are left out, since their draws are mostly the prior's.
    """
    depth = -moments.mean.min()
    is_seen = _SIGNIFICANT * np.sqrt(moments.variance) < depth
    if not is_seen.flat[moments.mean.argmin()]:
        return {}
    ring_areas = np.cos(grid.lat) / np.cos(grid.lat).sum()
    spotted = ring_areas * np.mean(is_seen & (draws < -0.5 * depth), axis=2)  # draws x latitudes
    shares = spotted.sum(axis=1)
    latitudes = spotted[shares > 0] @ np.degrees(grid.lat) / shares[shares > 0]
    record = {}
    for name, values in (("spotted_share", shares), ("latitude_deg", latitudes)):
        low, median, high = np.percentile(values, _ONE_SIGMA).tolist()
        record[name] = median
        record[f"{name}_error"] = 0.5 * (high - low)
    return record
