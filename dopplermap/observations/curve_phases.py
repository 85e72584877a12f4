"""A long light curve of a surface that only turns, read from a table of one rotation."""

import numpy as np

from ..engines.jit import kernel
from ..engines.quadrature import exposure_instants
from ..engines.scenes import Scenes

PHASES = 1024  # with straight lines between them, harmonic m is off by 5e-6 m**2 of its size
_PHASES = np.arange(PHASES + 1) / PHASES
_ONE_INSTANT = np.ones(1)


class PhaseTable:
    """For exposures at ``days`` that are short against the ``shortest`` period. The curve is smooth over ``step``.

    An exposure smears the curve in proportion to its squared length. So the curve is tabulated for no exposure and
    for the longest, and each point lies between the two.
    """

    def __init__(self, days: np.ndarray, exposure: np.ndarray, shortest: float, step: float) -> None:
        self._days = days
        self._step = step
        longest = float(exposure.max()) / shortest  # in rotations
        self._smearing = (exposure / longest) ** 2 if longest else exposure
        self._smeared = exposure_instants(_PHASES, np.full(_PHASES.size, longest), 1.0, step)

    def light_curves(self, scenes: Scenes) -> np.ndarray:
        """Scenes x exposures. The scenes must `~Scenes.only_turn`."""
        turning = scenes.by_phase()
        sharp = turning.light_curves(_PHASES[:, None], _ONE_INSTANT, self._step)
        smeared = turning.light_curves(*self._smeared, self._step)
        return _read(sharp, smeared - sharp, scenes.periods, self._days, self._smearing)


@kernel
def _read(
    sharp: np.ndarray, smear: np.ndarray, periods: np.ndarray, days: np.ndarray, smearing: np.ndarray
) -> np.ndarray:
    curves = np.empty((periods.size, days.size))
    for scene in range(periods.size):
        frequency = 1 / periods[scene]
        for point in range(days.size):
            turns = days[point] * frequency
            position = PHASES * (turns - np.floor(turns))
            before = np.uint64(min(int(position), PHASES - 1))
            after = before + np.uint64(1)
            share = smearing[point] * frequency**2
            first = sharp[scene, before] + share * smear[scene, before]
            second = sharp[scene, after] + share * smear[scene, after]
            curves[scene, point] = first + (position - before) * (second - first)
    return curves
