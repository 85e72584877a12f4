"""What widens a magnetic map's errors beyond its linear model: a free geometry, and the field's calibration."""

from collections.abc import Callable
from dataclasses import dataclass, field

import astropy.units as u
import numpy as np

from ...models.target import RotatingTarget
from ..free_geometry import FreeGeometry, LogEvidence
from .bodies import SAMPLES, groups_of

_CALIBRATION = 0.05  # the relative error of the whole field, from those of the local line's depth and width


@dataclass
class FieldBodies:
    """The best ``target``, and the parameters of ``others`` that stand for a free geometry's posterior.

    ``columns`` are that posterior's samples, in equal runs of which each goes with one of the others.
    """

    target: RotatingTarget
    others: list[np.ndarray] = field(default_factory=list)
    columns: dict[str, u.Quantity] = field(default_factory=dict)
    log_share: float = 0.0

    def columns_for(self, count: int) -> dict[str, u.Quantity]:
        """The samples, repeated to go with ``count`` draws of the field."""
        return {name: np.repeat(values, count // SAMPLES) for name, values in self.columns.items()}


def sample_bodies(
    geometry: FreeGeometry, evidence_near: Callable[[np.ndarray], LogEvidence], rng: np.random.Generator
) -> FieldBodies:
    """Sample the free parameters, given a quick evidence that is good near any values of them."""
    sampled = geometry.sample(evidence_near, (), SAMPLES, rng)
    sampled.warn()
    groups = groups_of(geometry.names, sampled.samples)
    others = [geometry.numbers(sampled.samples[rows[rows.size // 2]]) for rows in groups]
    columns = geometry.columns(sampled.samples[np.concatenate(groups)])
    return FieldBodies(geometry.fitted(sampled), others, columns, sampled.log_share)


def calibration_factors(count: int, rng: np.random.Generator) -> np.ndarray:
    """A factor on each of ``count`` draws, which is the same within a mirrored pair, and 1 on average."""
    factors = np.exp(_CALIBRATION * rng.standard_normal(count // 2)).repeat(2)
    return factors / factors.mean()
