"""How soon an evolving map loses its likeness to itself.

The prior changes as a random walk does, and precise data set its timescale by how little the surface changes from one
rotation to the next. Spots that grow and fade smoothly are then replaced far sooner than that timescale says.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...maps.evolution import Evolution
from .solution import MapGrid

RENEWAL_ERROR = 2.0  # a factor, to which a few renewals give their time
_FEWEST_RENEWALS = 4.0  # within the data
_LAGS = 30  # steps in the log of the lag


def renewal_time(evolution: Evolution, grid: MapGrid) -> float:
    """The lag in days at which the maps' correlation has fallen to 1/e; infinite if it never does.

    Bands are left out, since they are mostly not measured.
    """
    patterns = evolution.brightness - evolution.brightness.mean(axis=2, keepdims=True)
    patterns = (patterns * np.sqrt(np.cos(grid.lat))[:, None]).reshape(len(patterns), -1)
    products = patterns @ patterns.T
    first, second = np.triu_indices(len(patterns), 1)
    lags = evolution.days[second] - evolution.days[first]
    if not (lags.size and products.any()):
        return math.inf
    powers = np.sqrt(products.diagonal()[first] * products.diagonal()[second])
    steps = np.digitize(lags, np.geomspace(lags.min(), lags.max(), _LAGS))
    last_lag = 0.0
    last_correlation = 1.0
    for step in np.unique(steps):
        pairs = steps == step
        lag = float(lags[pairs].mean())
        correlation = float(products[first[pairs], second[pairs]].sum() / powers[pairs].sum())
        if correlation < 1 / math.e:
            return float(np.interp(1 / math.e, [correlation, last_correlation], [lag, last_lag]))
        last_lag = lag
        last_correlation = correlation
    return math.inf


def is_renewed_sooner(renewal: float, interval: Sequence[float], days: np.ndarray) -> bool:
    """Whether a ``renewal`` time lies clearly below the timescale's ``interval``. One that was given is left alone."""
    is_measured = np.ptp(days) > _FEWEST_RENEWALS * renewal and interval[0] < interval[1]
    return bool(is_measured and RENEWAL_ERROR * renewal < interval[0])
