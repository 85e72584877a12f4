"""One judgement of every result: whether the model fits, the map is physical, and a prior is at its edge.

A *fault* makes the result's numbers meaningless, so they are not printed. A *caution* leaves them standing.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..data.overlay import ModelOverlay
from ..exceptions import warn
from ..linear.grid import Evidence, ModelGrid
from ..linear.priors import AMPLITUDES
from ..observations import causes
from ..observations.base import Finding, Observation
from .surface import blank_residuals, split_signal

_NEGATIVE_SIGMAS = 2.0
_FAR_BELOW_BLACK = -0.3  # a linear map of a black spot overshoots by less than this
_UNPHYSICAL_CAUSES = (causes.PERIOD, causes.VELOCITIES, causes.TRANSITS, causes.SECOND_STAR, causes.TOO_DARK)
_BODY_EDGES = ("period", "vsini", "rv", "shear")  # whose bounds are a guess, unlike those of a contrast or an angle


@dataclass
class Judgement:
    """What is wrong with a result."""

    findings: list[Finding] = field(default_factory=list)

    @classmethod
    def of_fit(cls, observations: Sequence[Observation], overlays: Sequence[ModelOverlay]) -> Judgement:
        """From how well a model follows each observation."""
        pairs = zip(observations, overlays, strict=True)
        return cls([finding for observation, overlay in pairs for finding in observation.findings(overlay)])

    @classmethod
    def of_texture(
        cls, observations: Sequence[Observation], numbers: np.ndarray, grid: ModelGrid, evidence: Evidence
    ) -> Judgement:
        """From how well the most likely turning surface of a ``grid`` follows each observation."""
        residuals = blank_residuals(observations, numbers)
        turning = grid.most_likely(residuals.turning, evidence.best.settings).posterior.signal
        signals = split_signal(observations, turning, [np.zeros(rows.shape[1]) for rows in residuals.steady])
        overlays = [
            observation.compare(observation.packing.scenes(numbers).featureless(), signal)
            for observation, signal in zip(observations, signals, strict=True)
        ]
        return cls.of_fit(observations, overlays)

    def add_map(self, brightness: np.ndarray, error: np.ndarray, amplitude: float | None) -> None:
        """Judge a free-form map. ``amplitude`` is its prior's most likely one, if the evidence chose it."""
        if np.any(brightness + _NEGATIVE_SIGMAS * error < 0) or brightness.min() < _FAR_BELOW_BLACK:
            text = f"The map's brightness falls to {brightness.min():.2f}, which is darker than black."
            self.findings.append(Finding(text, _UNPHYSICAL_CAUSES))
        elif amplitude is not None and amplitude >= AMPLITUDES[-1]:
            self.findings.append(
                Finding(
                    "The map needs the greatest contrast that its prior allows, so its features may be too faint. "
                    "Check the period, or try --method spots."
                )
            )

    def add_edges(self, names: Sequence[str]) -> None:
        """Note the parameters whose posterior lies against a bound."""
        if names := [name for name in names if name in _BODY_EDGES]:
            self.findings.append(
                Finding(
                    f"The posterior lies against a bound of {', '.join(names)}, so the best value may lie beyond it. "
                    "Widen the bounds, or leave the value out so that it is measured."
                )
            )

    @property
    def faults(self) -> list[str]:
        """What makes the numbers meaningless."""
        return [finding.text for finding in self.findings if finding.causes]

    @property
    def is_sound(self) -> bool:
        """Whether the numbers can be quoted."""
        return not self.faults

    def sentences(self) -> list[str]:
        """The faults with their likely causes, as one; and then each caution."""
        cautions = [finding.text for finding in self.findings if not finding.causes]
        if self.is_sound:
            return cautions
        likely = dict.fromkeys(cause for finding in self.findings for cause in finding.causes)
        return [f"The fit is poor. {' '.join(self.faults)} The likely causes are {'; '.join(likely)}.", *cautions]

    def record(self) -> dict[str, object]:
        """As a result stores it."""
        return {"is_sound": self.is_sound, "sentences": self.sentences()}

    def report(self) -> dict[str, object]:
        """Warn of each finding, and return the `record`."""
        for sentence in self.sentences():
            warn(sentence)
        return self.record()
