"""Peaks of an evidence along the frequency of rotation, in turns a day."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._progress import each_of
from ..models.target import RotatingTarget

_FIRST_STEP = 0.03  # turns over the data's span
_MOST_ROUNDS = 6
_LONGEST_MOVE = 1.5  # steps
_SHORT_MOVE = 0.6
_SAME_WIDTH = 0.05  # the relative change between two rounds; the height is then good to 0.1


class Peak(NamedTuple):
    """The top of a peak, and the standard deviation of a Gaussian with its curvature."""

    frequency: float
    width: float
    height: float

    @property
    def log_area(self) -> float:
        """Its integral over the frequency."""
        return self.height + math.log(math.sqrt(2 * math.pi) * self.width)


def with_period(target: RotatingTarget, days: float) -> np.ndarray:
    """The values of all the target's parameters, with another period."""
    numbers = np.array(target.parameters)
    numbers[target.param_names.index("period")] = days / target.body.origins["period"].scale
    return numbers


def refine_peak(
    log_evidence: Callable[[float], float], start: float, span: float, ends: tuple[float, float] = (0.0, math.inf)
) -> Peak:
    """Climb by parabolas from a ``start`` near the top, for data that ``span`` so many days."""
    centre = start
    step = _FIRST_STEP / span
    width = step
    height = -math.inf
    for _ in each_of(range(_MOST_ROUNDS), "closing in on a period"):
        step = min(step, 0.3 * centre)
        below, middle, above = (log_evidence(centre + offset) for offset in (-step, 0.0, step))
        bend = 2 * middle - below - above
        slope = 0.5 * (above - below)
        earlier_width = width
        if bend > 0:
            move = float(np.clip(slope / bend, -_LONGEST_MOVE, _LONGEST_MOVE))
            width = min(step / math.sqrt(bend), 1 / span)
        else:
            move = math.copysign(_LONGEST_MOVE, slope)
            width = min(3 * step, 1 / span)
        is_near = abs(move) < _SHORT_MOVE
        height = middle + 0.5 * slope * move if is_near else max(below, middle, above)
        centre = float(np.clip(centre + move * step, *ends))
        # In superb data the peak is a parabola over many widths, so the steps need not shrink to its own.
        is_parabola = bend > 0 and abs(width / earlier_width - 1) < _SAME_WIDTH and abs(move) * step < 2 * width
        if is_near and (is_parabola or 0.5 * width < step < 3 * width):
            break
        step = float(np.clip(1.5 * width, step / 5, 2 * step))
    return Peak(centre, width, height)
