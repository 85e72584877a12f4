"""How strongly a feature shows for its contrast.

The data fix the product of the two far better than either, which makes a thin, curved sheet of the posterior.
A sampler does better with that product in place of the contrast.
"""

import numpy as np

from ..engines import layout as at
from ..engines.compiled import light_curves

_PHASES = 0.5 * (np.arange(8)[:, None] + 0.5) / 8


def amplitude(rows: np.ndarray, feature: int, general: bool | None, photometric: bool = True) -> np.ndarray:
    """For each parameter array, the scatter over a rotation of one feature's light curve at unit contrast.

    Line profiles alone resolve more than that, and follow the feature's area.
    """
    start = at.BODY_SIZE + feature * at.ROW_SIZE
    if not photometric:
        return 0.49 * np.sin(np.minimum(rows[:, start + at.RADIUS], 0.5 * np.pi)) ** 2 + 1e-6
    alone = np.hstack([rows[:, : at.BODY_SIZE], rows[:, start : start + at.ROW_SIZE]])
    alone[:, at.BODY_SIZE + np.array([at.LON, at.CONTRAST, at.DRIFT, at.LIFETIME])] = 0.0, 1.0, 0.0, 0.0
    alone[:, [at.WAVELENGTH, at.SHEAR]] = 0.0
    alone[:, at.PERIOD] = np.maximum(alone[:, at.BODY_SIZE + at.WAVENUMBER], 1.0)
    flux = light_curves(np.ascontiguousarray(alone), _PHASES, np.ones(1), 0.3, general)
    return np.minimum(np.sqrt(flux.var(axis=1) + 1e-12), 0.49)
