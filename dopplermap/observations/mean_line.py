"""What the mean line profile says of vsini, rv, the limb darkening and the broadening.

No template is right, and a steady band or polar cap changes the mean line too. Both are allowed for as a smooth,
random error whose size is found from the misfit, so the errors do not shrink to nothing as the data improve.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from ..data.localline import LocalLine
from ..data.profiles import LineProfiles, learned_template_of, normal_equations_of
from ..geometry.view import Geometry
from ..models.target import RotatingTarget
from . import causes
from .base import packing_for
from .line_fit import LEAST_ERRORS, fit_line, full_width, lacks_local_line
from .line_model import LineModel, variance_components
from .rest_frame import in_rest_frame

MEAN_LINE_PARAMETERS = ("vsini", "rv", "broadening", "limb_darkening")
MOST_UNEXPLAINED = 0.3  # of the mean line's chi-square; a poor template of the right line leaves under half of that
LINE_CAUSES = (causes.VELOCITIES, causes.TEMPLATE, causes.TELLURICS, causes.MEDIUM, causes.SECOND_STAR)
_LEAST_SIGNAL = 6.0  # sigmas of a line, whose place and width were searched for
_FLOORS = {"vsini": 0.012, "rv": 0.004}  # of vsini: structure that mimics a change of these leaves no misfit
_FLOOR_WITH_FEATURES = 0.4  # the share of that which is left once the fitted features are taken out
_LIMB_WIDTH = 0.25  # of the loose prior on a coefficient of limb darkening
_BROADENING_WIDTH = 0.3  # of that on the broadening, in vsini
_VELOCITY_WIDTH = 3.0  # of those on vsini and rv, in vsini
_FIRST_MISFIT = 0.02  # of the line, before the misfit is known
_FEW_ERRORS = 4  # against the priors, the misfit counts as this many independent errors


class MeanLine(NamedTuple):
    """The fitted ``values`` and ``errors`` by name, and the mean profile: its ``model``, and the data ``observed``.

    ``is_line`` says whether the data hold a line that the model explains.
    """

    values: dict[str, float]
    errors: dict[str, float]
    velocity: np.ndarray
    observed: np.ndarray
    model: np.ndarray
    is_line: bool


def unexplained_share(data: np.ndarray, line: np.ndarray) -> float:
    """The share of a whitened mean line's chi-square, beyond its noise, that the best multiple of ``line`` leaves."""
    strength = max(line @ data, 0) / max(line @ line, np.finfo(float).tiny)
    misfit = data - strength * line
    return float((misfit @ misfit - misfit.size) / (data @ data))


def _limb_index(name: str) -> int:
    return 0 if name == "limb_darkening" else int(name[-1]) - 1


def _values_of(geometry: Geometry, names: Sequence[str]) -> np.ndarray:
    limb = geometry.limb_darkening
    return np.array([limb[_limb_index(name)] if name.startswith("limb") else getattr(geometry, name) for name in names])


def _with_values(geometry: Geometry, names: Sequence[str], values: np.ndarray) -> Geometry:
    limb = list(geometry.limb_darkening)
    others = {}
    for name, value in zip(names, values.tolist(), strict=True):
        if name.startswith("limb"):
            limb[_limb_index(name)] = value
        else:
            others[name] = value if name == "rv" else abs(value)
    return replace(geometry, limb_darkening=tuple(limb), **others)


class _Measurement:
    """Unweighted least squares with loose priors, and errors from the covariance that the misfit shows.

    Weighting by that covariance would lean on the line's edges, which no local line gets right.
    """

    def __init__(self, model: LineModel, geometry: Geometry, line: LocalLine, names: Sequence[str]) -> None:
        self.model = model
        self.line = line
        self.names = names
        self.start = self.geometry = geometry
        reach = max(geometry.vsini, model.step)
        local_width = full_width(model.offsets, model.shape(geometry, line))
        widths = {"vsini": _VELOCITY_WIDTH * reach, "rv": _VELOCITY_WIDTH * reach}
        widths["broadening"] = _BROADENING_WIDTH * max(reach, local_width)
        self.widths = np.array([widths.get(name, _LIMB_WIDTH) for name in names])

    def fitted(self) -> tuple[np.ndarray, float]:
        """The whitened line of unit area, and its best strength."""
        line = self.model.profile(self.geometry, self.line) @ self.model.root
        return line, float(line @ self.model.data / max(line @ line, np.finfo(float).tiny))

    def _misfit(self, step: np.ndarray, scale: float) -> np.ndarray:
        self.geometry = _with_values(self.start, self.names, _values_of(self.start, self.names) + step * self.widths)
        line, strength = self.fitted()
        return np.append((self.model.data - strength * line) / scale, step)

    def solve(self) -> np.ndarray:
        """Move the geometry to the best fit, and return the parameters' errors."""
        model = self.model
        size = model.data.size
        count = len(self.names)
        scale = max(_FIRST_MISFIT * float(np.linalg.norm(model.data)), 1.0)
        for is_last in (False, True):
            # From 1 and not from 0, since the steps of the derivatives are relative.
            solution = least_squares(
                lambda point, scale=scale: self._misfit(point - 1, scale),
                np.ones(count),
                ftol=1e-5,
                diff_step=1e-4,
                max_nfev=40,
            )
            misfit = scale * self._misfit(solution.x - 1, scale)[:size]
            if not is_last:
                scale = max(math.sqrt(max(misfit @ misfit - size, 0) / _FEW_ERRORS), 0.2 * scale, 1.0)
        line, strength = self.fitted()
        height = strength * model.profile(self.geometry, self.line).max()
        kinds = np.array([*model.error_kinds(self.geometry, self.line, height).values(), np.eye(size)])
        least = np.array([*LEAST_ERRORS.values(), 1.0]) ** 2
        variances = variance_components(kinds, least, misfit, np.column_stack([line, solution.jac[:size]]))
        covariance = block_diag(np.tensordot(variances, kinds, 1) / scale**2, np.eye(count))
        gains = np.linalg.pinv(solution.jac)
        return self.widths * np.sqrt(np.einsum("ij,jk,ik->i", gains, covariance, gains))


def fit_mean_line(
    profiles: LineProfiles, target: RotatingTarget, names: Sequence[str], features: np.ndarray | None = None
) -> MeanLine:
    """Fit those of the parameters ``names`` that shape the mean of ``profiles``; the rest keep their values.

    ``features`` is what fitted features add to the whitened mean.
    """
    profiles = in_rest_frame(profiles, target)
    packing = packing_for(profiles, target, profiles.band)
    names = [name for name in names if name.startswith(MEAN_LINE_PARAMETERS) and not packing.settings.overrides(name)]
    model = LineModel(profiles.velocity.value, normal_equations_of(profiles))
    if features is not None:
        model.data = model.data - features
    line = profiles.local_line or LocalLine()
    geometry = model.located(packing.scenes(target.parameters).geometry, line, "vsini" in names, "rv" in names)
    varied = list(names)
    if lacks_local_line(profiles):
        line = fit_line(model, geometry, None).line
        if names and "broadening" not in names:  # it stands for the error of that line's width
            varied.append("broadening")
    measurement = _Measurement(model, geometry, line, varied)
    errors = measurement.solve()[: len(names)] if names else np.empty(0)
    geometry = measurement.geometry
    floor = geometry.vsini * (1 if features is None else _FLOOR_WITH_FEATURES)
    errors = np.hypot(errors, [_FLOORS.get(name, 0.0) * floor for name in names])
    if "vsini" in names:  # the mean line only repeats the vsini that a template was learned with
        index = names.index("vsini")
        errors[index] = math.hypot(errors[index], learned_template_of(profiles).get("vsini_error_kms", 0.0))
    observed = np.nanmean(profiles.values.value, axis=0)
    fitted, strength = measurement.fitted()
    is_strong = strength * np.linalg.norm(fitted) > _LEAST_SIGNAL
    shown = strength * model.profile(geometry, line) / model.gain
    return MeanLine(
        values=dict(zip(names, _values_of(geometry, names).tolist(), strict=True)),
        errors=dict(zip(names, errors.tolist(), strict=True)),
        velocity=model.velocity,
        observed=observed,
        model=shown + np.nanmean(observed - shown),
        is_line=bool(is_strong and unexplained_share(model.data, fitted) <= MOST_UNEXPLAINED),
    )


def measured_by_mean_line(
    data: Sequence[object], target: RotatingTarget, names: Sequence[str]
) -> dict[str, tuple[float, float]]:
    """Each parameter's value and error from all the profiles in ``data``, whose templates' errors may be alike."""
    if not any(name.startswith(MEAN_LINE_PARAMETERS) for name in names):
        return {}
    fits = [fit_mean_line(dataset, target, names) for dataset in data if isinstance(dataset, LineProfiles)]
    measured = {}
    for name in names:
        if pairs := [(fit.values[name], fit.errors[name]) for fit in fits if name in fit.values]:
            values, errors = np.transpose(pairs)
            mean = np.average(values, weights=errors**-2)
            scatter = math.sqrt(np.average((values - mean) ** 2, weights=errors**-2))
            measured[name] = float(mean), math.hypot(errors.min(), scatter)
    return measured
