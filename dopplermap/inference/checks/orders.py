"""Each order's own evidence. A surface shows in all the orders that have lines, and most faults in one."""

from collections.abc import Mapping

from ...data.profiles import LineProfiles
from ...exceptions import recording, warn
from ...linear.shape import Shape
from ...models.target import RotatingTarget
from ...observations.base import Context
from ...observations.datasets import observations_of
from ...observations.options import Options
from ..surface import weigh_blank
from .verdict import MODERATE, STRONG


def order_evidence(
    target: RotatingTarget, profiles: LineProfiles, options: Options, shapes: list[Shape]
) -> dict[int, float]:
    """Each order's log Bayes factor for a rotating surface of these ``shapes``; empty unless there are several."""
    if profiles.source is None:
        return {}
    operator, series = profiles.source
    evidence = {}
    with recording(muted=True):  # the whole has warned already
        orders = operator.by_order(series, band=profiles.band, local_line=profiles.local_line)
        if len(orders) < 2:
            return {}
        for number, part in orders.items():
            observations = observations_of([part], Context(target, options))
            evidence[number] = float(weigh_blank(observations, target.parameters, shapes)[0].log_bayes_factor[0])
    return evidence


def warn_of_lone_order(evidence: Mapping[int, float]) -> None:
    """Warn if one order is convincing, and all the others together are not."""
    strongest = max(evidence, key=evidence.__getitem__)
    others = sum(value for number, value in evidence.items() if number != strongest)
    if evidence[strongest] >= STRONG and others < MODERATE:
        warn(
            f"The evidence rests on order {strongest} alone. Unless that order has by far the strongest lines, it may "
            "be a fault of its wavelengths, telluric lines or template. Mask it (--mask) and try again."
        )
