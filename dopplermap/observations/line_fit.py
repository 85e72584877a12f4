"""The featureless line that suits the mean profile, with its local line, and all that could be wrong with it.

Bands and caps are allowed for as a random part, so that they do not bend the local line. Errors of the template
are sized by the misfit.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from .._units import KMS
from ..data.localline import LocalLine
from ..data.profiles import LineProfiles
from ..geometry.view import Geometry
from ..linear.priors import ZonalPrior
from .line_model import LineModel, variance_components

ZONAL_DEGREES = 24
# The least size of each kind of error, over the line's height. Simulated lines would allow less; real ones do not.
LEAST_ERRORS = {"even": 0.006, "broad": 0.003, "copies": 0.003, "narrow": 0.001}
# Symmetric errors cannot be told from bands by their shape, so they are taken to be this much larger than the
# asymmetric ones, which can be measured. Wrong widths and depths of a template's lines are mostly symmetric.
_EVEN_OVER_BROAD = 2.0
_LEAST_BANDS = 0.004

_USUAL_WIDTHS = np.array([5.0, 2.0])  # km/s: the Gaussian and the Lorentzian FWHM of a cool star's lines
# Widths of the Gaussian priors: on the log of vsini, rv over vsini, limb darkening, and the logs of the two widths.
_PRIOR_WIDTHS = np.array([0.1, 0.1, 0.15, 1.2, 1.2])
_BODY_PARAMETERS = 3
_LONGEST_STEP = 1.0  # prior widths in one iteration
_MOST_ITERATIONS = 12
_SETTLED = 0.3  # a fall of chi-square
_DERIVATIVE_STEP = 0.01  # prior widths

# A local line departs from any formula: by macroturbulence, a bisector or saturation near its core, and by blends and
# damping wings farther out. Each pair is a size over its peak, and a reach in its FWHM.
_DEPARTURES = ((0.08, 1.0), (0.015, 4.0))
_DEPARTURE_LENGTH = 0.35  # of that reach
_BUMPS = np.linspace(-2, 2, 13)  # in that reach


@dataclass(frozen=True)
class LineFit:
    """The best featureless line. Covariances and models are of the whitened mean.

    Attributes
    ----------
    strength : float
        The factor on a line of unit area.
    centre : ndarray
        The featureless line, about which the errors below lie.
    body_columns, line_columns : ndarray
        Rows: independent errors that come from vsini, rv and limb darkening, and from the local line's shape.
    errors : ndarray
        The covariance of the noise and of the template's errors.
    rv_error, width_error : float
        In km/s: of the line's centre, and of the local line's FWHM with the instrument's.
    """

    geometry: Geometry
    line: LocalLine
    strength: float
    centre: np.ndarray
    body_columns: np.ndarray
    line_columns: np.ndarray
    errors: np.ndarray
    rv_error: float
    width_error: float


def lacks_local_line(profiles: LineProfiles) -> bool:
    """Whether the profiles hold a local line that was not given. A template takes it out of a broadening function."""
    return profiles.kind == "absorption" and profiles.local_line is None


def full_width(offsets: np.ndarray, shape: np.ndarray) -> float:
    """The FWHM of a line that is tabulated at even steps."""
    step = offsets[1] - offsets[0]
    excess = shape - 0.5 * shape.max()
    slope = np.abs(np.gradient(shape)) + np.finfo(float).tiny
    with np.errstate(over="ignore"):
        return float(step * np.clip(0.5 + excess / slope, 0, 1).sum())


class _Fitter:
    """Gauss-Newton steps under a covariance that follows the misfit. Parameters are in units of their priors."""

    def __init__(self, model: LineModel, geometry: Geometry, line: LocalLine | None) -> None:
        self.model = model
        self.start = geometry
        self.given_line = line
        self.count = _PRIOR_WIDTHS.size if line is None else _BODY_PARAMETERS

    def unpack(self, point: np.ndarray) -> tuple[Geometry, LocalLine]:
        start = self.start
        log_vsini, shift, darkening, *log_widths = point * _PRIOR_WIDTHS[: self.count]
        limb = list(start.limb_darkening)
        limb[1 if len(limb) == 4 else 0] += darkening  # the coefficient of mu itself
        geometry = replace(
            start,
            vsini=start.vsini * math.exp(log_vsini),
            rv=start.rv + shift * max(start.vsini, _USUAL_WIDTHS[0]),
            limb_darkening=tuple(limb),
        )
        if self.given_line is not None:
            return geometry, self.given_line
        gaussian, lorentzian = _USUAL_WIDTHS * np.exp(log_widths)
        return geometry, LocalLine(gaussian=gaussian * KMS, lorentzian=lorentzian * KMS)

    def line_at(self, point: np.ndarray) -> np.ndarray:
        return self.model.profile(*self.unpack(point)) @ self.model.root

    def slopes(self, point: np.ndarray) -> np.ndarray:
        here = self.line_at(point)
        steps = _DERIVATIVE_STEP * np.eye(self.count)
        return np.array([self.line_at(point + step) - here for step in steps]) / _DERIVATIVE_STEP

    def departures(self, point: np.ndarray) -> np.ndarray:
        """Rows: independent changes of the local line's shape, as they show in a line of unit area."""
        model = self.model
        geometry, line = self.unpack(point)
        shape = model.shape(geometry, line)
        width = full_width(model.offsets, shape)
        bumps = []
        for size, reach in _DEPARTURES:
            distance = model.offsets / (reach * width)
            envelope = size * shape.max() * np.exp(-0.5 * _BUMPS[:, None] ** 2)
            bumps.append(envelope * np.exp(-(((distance - _BUMPS[:, None]) / _DEPARTURE_LENGTH) ** 2)))
        return model.blurred(model.disk(geometry), np.vstack(bumps)) @ model.root

    def covariances(self, point: np.ndarray, strength: float) -> tuple[np.ndarray, np.ndarray]:
        """Of the noise and the template's errors, and of all else that the fit does not vary."""
        model = self.model
        geometry, line = self.unpack(point)
        line_here = self.line_at(point)
        kinds = model.error_kinds(geometry, line, strength * model.profile(geometry, line).max())
        zonal = strength * model.zonal_changes(geometry, line, ZONAL_DEGREES) @ model.root
        bands, caps = (zonal.T @ ZonalPrior(ZONAL_DEGREES).covariance(has_caps) @ zonal for has_caps in (False, True))
        departures = strength * self.departures(point)
        measured = {name: kinds[name] for name in ("broad", "copies", "narrow")}
        measured |= {"white": np.eye(model.data.size), "bands": bands, "caps": caps, "line": departures.T @ departures}
        least = LEAST_ERRORS | {"white": 1.0, "bands": _LEAST_BANDS, "caps": _LEAST_BANDS, "line": 1.0}
        variances = variance_components(
            np.array(list(measured.values())),
            np.array([least[name] for name in measured]) ** 2,
            model.data - strength * line_here,
            np.column_stack([line_here, *self.slopes(point)]),
        )
        sized = {name: variance * measured[name] for name, variance in zip(measured, variances, strict=True)}
        even = max(LEAST_ERRORS["even"] ** 2, _EVEN_OVER_BROAD**2 * variances[0]) * kinds["even"]
        errors = even + sized["broad"] + sized["copies"] + sized["narrow"] + sized["white"]
        return errors, sized["bands"] + sized["caps"] + sized["line"]

    def cost(self, point: np.ndarray, factor: np.ndarray) -> tuple[float, float]:
        """Chi-square with the priors, and the best strength."""
        line, data = solve_triangular(factor, np.column_stack([self.line_at(point), self.model.data]), lower=True).T
        strength = float(line @ data / max(line @ line, np.finfo(float).tiny))
        return float(np.sum((data - strength * line) ** 2) + point @ point), strength

    def descend(self, point: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, float]:
        """The best point under one covariance, and its strength."""
        factor = np.linalg.cholesky(covariance)
        cost, strength = self.cost(point, factor)
        for _ in range(_MOST_ITERATIONS):
            line = self.line_at(point)
            columns = np.column_stack([*(strength * self.slopes(point)), line, self.model.data - strength * line])
            whitened = solve_triangular(factor, columns, lower=True)
            design = np.vstack([whitened[:, :-1], np.eye(self.count, self.count + 1)])
            step = np.linalg.lstsq(design, np.append(whitened[:, -1], -point), rcond=None)[0][:-1]
            step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
            before = cost
            for share in (1.0, 0.3, 0.1):
                trial_cost, trial_strength = self.cost(point + share * step, factor)
                if trial_cost < cost:
                    point = point + share * step
                    cost = trial_cost
                    strength = trial_strength
                    break
            if cost > before - _SETTLED:
                break
        return point, strength

    def _centre_and_width(self, point: np.ndarray) -> np.ndarray:
        geometry, line = self.unpack(point)
        return np.array([geometry.rv, full_width(self.model.offsets, self.model.shape(geometry, line))])

    def errors(self, point: np.ndarray, slopes: np.ndarray, covariance: np.ndarray) -> list[float]:
        """Of the line's centre and of the local width. The last of the ``slopes`` is that of the strength."""
        information = slopes @ np.linalg.solve(covariance, slopes.T) + np.diag([1.0] * self.count + [1e-6])
        here = self._centre_and_width(point)
        gradients = np.array([self._centre_and_width(point + 0.1 * step) - here for step in np.eye(self.count)]) / 0.1
        return np.sqrt(np.einsum("ik,ij,jk->k", gradients, np.linalg.inv(information)[:-1, :-1], gradients)).tolist()


def fit_line(model: LineModel, geometry: Geometry, line: LocalLine | None) -> LineFit:
    """Fit the mean line, starting from ``geometry``. Without a local ``line``, a Voigt one is fitted too."""
    fitter = _Fitter(model, geometry, line)
    point = np.zeros(fitter.count)
    identity = np.eye(model.data.size)
    # At first the misfit counts as white noise of a few per cent of the line.
    point, strength = fitter.descend(point, identity * max(1e-4 * model.data @ model.data, 1.0))
    for _ in range(2):
        errors, others = fitter.covariances(point, strength)
        point, strength = fitter.descend(point, errors + others)
    slopes = strength * fitter.slopes(point)
    line_here = strength * fitter.line_at(point)
    line_columns = np.vstack([slopes[_BODY_PARAMETERS:], strength * fitter.departures(point)])
    rv_error, width_error = fitter.errors(point, np.vstack([slopes, line_here]), errors + others)
    best_geometry, best_line = fitter.unpack(point)
    return LineFit(
        geometry=best_geometry,
        line=best_line,
        strength=strength,
        centre=line_here - point @ slopes,
        body_columns=slopes[:_BODY_PARAMETERS],
        line_columns=line_columns,
        errors=errors,
        rv_error=rv_error,
        width_error=width_error,
    )
