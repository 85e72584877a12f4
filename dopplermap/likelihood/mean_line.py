"""A quick fit of the mean line profile, to centre the default priors of vsini and rv."""

import numpy as np
from scipy.optimize import minimize

from ..data.localline import LocalLine, gaussian_sigma, line_shape
from ..data.normal import CONTINUUM
from ..data.profiles import LineProfiles, normal_equations_of
from ..engines import layout as at
from ..engines.limb import intensity, limb_law
from ..engines.velocity_bins import FWHM
from ..models.target import RotatingTarget


def mean_line(profiles: LineProfiles, target: RotatingTarget) -> tuple[float, float]:
    """The vsini and rv of the featureless profile that is most like the mean; fixed ones keep their value."""
    equations, velocity = normal_equations_of(profiles), profiles.velocity.value
    matrix, data = equations.project(CONTINUUM)
    matrix, data = matrix.sum(axis=0), data.sum(axis=(0, 2)) * np.sign(equations.gain)
    params, line = target.body.engine_params(target.parameters, profiles.band), profiles.local_line or LocalLine()
    sigma = max(np.hypot(params[at.BROADENING] / FWHM, gaussian_sigma(line)), np.median(np.diff(velocity)))
    angle = np.pi * (np.arange(100) + 0.5) / 100
    mu = np.sin(angle)[:, None] * np.sin(angle)
    slices = np.sum(intensity(limb_law(params), mu) * mu, axis=1) * np.sin(angle)
    offsets = np.linspace(-2, 2, 4001) * np.ptp(velocity)
    shape = line_shape(line, offsets, sigma)
    start, free = params[[at.VSINI, at.RV]], np.array([not target.vsini.fixed, not target.rv.fixed])

    def misfit(trial: np.ndarray) -> float:
        vsini, rv = np.where(free, trial, start)
        model = np.interp(velocity[:, None] - rv - vsini * np.cos(angle), offsets, shape, 0, 0) @ slices
        return -(model @ data) / np.sqrt(max(model @ matrix @ model, 1e-300))

    first = min((np.array([start[0], rv]) for rv in np.linspace(velocity[0], velocity[-1], 21)), key=misfit)
    simplex = first + 0.2 * start[0] * np.eye(3, 2)
    vsini, rv = np.where(
        free, minimize(misfit, first, method="Nelder-Mead", options={"initial_simplex": simplex}).x, start
    )
    return abs(float(vsini)), float(rv)
