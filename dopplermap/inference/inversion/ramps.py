"""How many patterns the channels show, and whether a detector's ramp could have made them."""

import math
from dataclasses import dataclass

import numpy as np

from ...exceptions import warn
from ...models.target import RotatingTarget
from ...observations.channel_modes import Modes, Ramp, needed_ramp
from ...observations.channels import Channels
from .patterns import SMOOTHNESSES, UNSMOOTHED, Spectra, draw_factors, fit_factors

MOST_PATTERNS = 6
_FEWEST_TO_SMOOTH = 11  # channels
_PAST_PEAK = 2.0  # a fall of the log evidence, after which no more patterns are tried
_OUTLASTS = 3.0  # the log Bayes factor that a pattern must keep under a fuller ramp: odds of 20
_FEWEST_TO_DOUBT = 15  # values in a channel; with fewer, a fuller ramp leaves too few modes
_QUOTED_DRAWS = 30  # for an amplitude that is quoted to two figures
_MOST_QUOTED = 6  # bands


@dataclass(frozen=True)
class Answer:
    """Under one ramp: the ``spectra`` at their best smoothness, and the log Bayes factor of each number of patterns."""

    spectra: Spectra
    log_bayes_factors: list[float]

    @classmethod
    def of(cls, channels: Channels, target: RotatingTarget, ramp: Ramp) -> "Answer":
        """Weigh the smoothness, and then the number of patterns."""
        modes = Modes(channels, target, ramp)
        most = min(MOST_PATTERNS, modes.strengths.size, modes.errors.size)
        can_smooth = np.isfinite(channels.wavelength).all() and modes.errors.size >= _FEWEST_TO_SMOOTH
        choices = [Spectra(modes, smoothness) for smoothness in (SMOOTHNESSES if can_smooth else [UNSMOOTHED])]
        trial_counts = {1, min(2, most)}
        spectra = max(choices, key=lambda choice: max(fit_factors(choice, count).bound for count in trial_counts))
        bounds = [fit_factors(spectra, count).bound for count in (0, 1)]
        while len(bounds) <= most and bounds[-1] > max(bounds[:-1]) - _PAST_PEAK:
            bounds.append(fit_factors(spectra, len(bounds)).bound)
        return cls(spectra, [0.0] + [bound - bounds[0] - math.log(len(choices)) for bound in bounds[1:]])

    @property
    def ramp(self) -> Ramp:
        """The ramp that was allowed for."""
        return self.spectra.modes.ramp

    @property
    def patterns(self) -> int:
        """The most likely number."""
        return int(np.argmax(self.log_bayes_factors))

    @property
    def log_bayes_factor(self) -> float:
        """For the most likely number of patterns above zero."""
        return max(self.log_bayes_factors[1:])

    def record(self) -> dict[str, object]:
        """As a map stores it."""
        return {"ramp": self.ramp.label, "patterns": self.patterns, "log_bayes_factor": self.log_bayes_factor}

    def ranges(self, rng: np.random.Generator) -> np.ndarray:
        """Each channel's peak-to-peak change at the observed times, in the mean model."""
        draws = draw_factors(self.spectra, fit_factors(self.spectra, max(self.patterns, 1)), _QUOTED_DRAWS, rng)
        amplitudes = np.mean([draw.curves @ draw.spectra.T for draw in draws], axis=0)
        return np.ptp(self.spectra.modes.curves @ amplitudes, axis=0)


def weigh_ramps(channels: Channels, target: RotatingTarget, ramp: bool | None) -> tuple[Answer, Answer | None]:
    """The answer to map; and the one with a simpler ramp, if that shows a pattern which this one does not."""
    if ramp is not None:
        return Answer.of(channels, target, Ramp.SLOPE_AND_SETTLING if ramp else Ramp.NONE), None
    answer = Answer.of(channels, target, needed_ramp(channels, target))
    if answer.ramp == Ramp.SLOPE_AND_SETTLING or not answer.patterns or channels.counts.min() < _FEWEST_TO_DOUBT:
        return answer, None
    # A ramp too weak to show in itself could still pass for rotation, so the pattern must outlast one.
    careful = Answer.of(channels, target, Ramp.SLOPE if answer.ramp == Ramp.NONE else Ramp.SLOPE_AND_SETTLING)
    if careful.log_bayes_factor >= _OUTLASTS:
        return answer, None
    return careful, answer if answer.log_bayes_factor >= _OUTLASTS else None


def warn_of_both(careful: Answer, plain: Answer, channels: Channels, rng: np.random.Generator) -> None:
    """Say that a ramp cannot be told from a signal, with what each would mean."""
    percents = 100 * plain.ranges(rng)
    sizes = f"{np.median(percents):.2g}% in the median channel"
    if 0 < len(channels.bands) <= _MOST_QUOTED:
        sizes = ", ".join(f"{percent:.2g}% in {band}" for percent, band in zip(percents, channels.bands, strict=True))
    warn(
        f"These data cannot tell a ramp from a signal. If the detector does not drift that way, the surface has a "
        f"pattern, with a log Bayes factor of {plain.log_bayes_factor:.1f} and peak-to-peak changes of {sizes}; "
        f"--no-ramp (ramp=False) maps it. If each wavelength has its own {careful.ramp.label}, as in this map, the "
        f"log Bayes factor is {careful.log_bayes_factor:.1f}. A comparison star or a longer series would decide."
    )
