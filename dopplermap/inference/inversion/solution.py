"""What a method of mapping offers, and the mixing of several of its answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...linear.posterior import Mixture
from ...observations.base import Observation, Rows


class MapGrid(NamedTuple):
    """The longitudes and latitudes of the map that is returned, in radians."""

    lon: np.ndarray
    lat: np.ndarray


@dataclass
class Summary:
    """A solution's log evidence, and that of a featureless surface, with all else that a map records of it."""

    log_evidence: float
    log_featureless: float
    hyperparameters: dict[str, float]
    noise: dict[str, list[float]]


class Solution(Protocol):
    """The surface of one body, as its departure from a brightness of 1."""

    @property
    def summary(self) -> Summary:
        """Its evidence, and its most likely settings."""

    @property
    def measured(self) -> float:
        """How many numbers of the surface the data measure."""

    def signals(self) -> list[Rows]:
        """What the mean surface adds to each observation."""

    def moments(self, grid: MapGrid, time: float | None = None) -> Mixture:
        """Latitudes x longitudes. The resolution is worked out only if no ``time`` is given."""

    def draws(self, grid: MapGrid, count: int, rng: np.random.Generator, time: float | None = None) -> np.ndarray:
        """Draws x latitudes x longitudes."""

    def harmonics(self) -> np.ndarray | None:
        """The mean surface's harmonics from degree 1, if the method has any."""


class Method(Protocol):
    """A prior on the surface, and the way to solve with it."""

    def solve(self, observations: Sequence[Observation], numbers: np.ndarray) -> Solution:
        """For the values ``numbers`` of all the target's parameters."""


def noise_record(observations: Sequence[Observation], settings: Sequence[int]) -> dict[str, list[float]]:
    """For each noise parameter, its value in every observation that has it. ``settings`` are the turning blocks'."""
    record: dict[str, list[float]] = {}
    block = 0
    for observation in observations:
        for name, values in observation.noise.description(settings[block]).items():
            record.setdefault(name, []).extend(values)
        block += observation.block_counts[0]
    return record
