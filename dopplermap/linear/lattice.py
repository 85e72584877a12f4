"""The sum of a slow, peaked function over a lattice that is too large to try in full."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from .._progress import long_step
from .weights import log_sum

Place = tuple[int, ...]

_HOPELESS = 8.0  # a fall of the log, past which an axis is not followed
_TRIED_SHARE = 0.8  # of the sum that is to come from places that were tried
_MOST_EXTRA = 12  # places that are tried for that


def _moved(place: Place, axis: int, index: int) -> Place:
    return (*place[:axis], index, *place[axis + 1 :])


def explore_lattice(
    log_value: Callable[[Place], float], sizes: Sequence[int], start: Place
) -> tuple[dict[Place, float], float]:
    """The values at the places that were tried, and the log of the function's mean over the whole lattice.

    It climbs to the peak and follows each axis from there. Other places are predicted as the product of the axes'
    effects, and the heaviest of them are tried as well.
    """
    with long_step("weighing priors", sum(sizes) + _MOST_EXTRA) as bar:

        def counted(place: Place) -> float:
            bar.update()
            return log_value(place)

        return _explore(counted, sizes, start)


def _explore(
    log_value: Callable[[Place], float], sizes: Sequence[int], start: Place
) -> tuple[dict[Place, float], float]:
    tried = {start: log_value(start)}
    peak = None
    while peak != (best := max(tried, key=tried.__getitem__)):
        peak = best
        for axis, direction in itertools.product(range(len(sizes)), (-1, 1)):
            for index in range(peak[axis] + direction, sizes[axis] if direction > 0 else -1, direction):
                place = _moved(peak, axis, index)
                if place not in tried:
                    tried[place] = log_value(place)
                if tried[place] < tried[peak] - _HOPELESS:
                    break
    assert peak is not None
    logs = np.full(sizes, tried[peak])
    for axis, size in enumerate(sizes):
        effects = np.array([tried.get(_moved(peak, axis, index), -np.inf) - tried[peak] for index in range(size)])
        logs += effects.reshape([-1 if other == axis else 1 for other in range(len(sizes))])
    for place in sorted(np.ndindex(*sizes), key=lambda place: -logs[place])[:_MOST_EXTRA]:
        if log_sum(np.array(list(tried.values()))) > log_sum(logs.ravel()) + np.log(_TRIED_SHARE):
            break
        if place not in tried:
            logs[place] = tried[place] = log_value(place)
    return tried, float(log_sum(logs.ravel()) - np.log(logs.size))
