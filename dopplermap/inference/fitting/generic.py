"""The prior and likelihood of any astropy model with astropy's ``x, y, weights``."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.time import Time
from numpy.typing import ArrayLike

from ...data.overlay import ModelOverlay
from ...exceptions import DopplermapError
from ...models.base import has_units
from ...models.priors import LogUniformPrior
from ...models.rotator import Rotator, days_of
from ...models.target import as_target
from ...models.ties import Ties
from ...observations.base import lag_correlation
from ...observations.priors import prior_of
from ...sampling.problem import Problem
from ...sampling.space import Dimension, Space
from .exchange import exchangeable_groups

_SMALLEST_SIGMA = 1e-4  # of the data's range, for the prior of a fitted error; data are seldom more precise
_TRIAL_LEVELS = (0.37, 0.61)  # of the priors, at which a shortcut is checked; any that are not special would do


class _Unitless(NamedTuple):
    """A model's ``evaluate`` without units, its ``inputs``, and the ``factors`` that convert its parameters."""

    evaluate: Callable[..., np.ndarray]
    inputs: list[np.ndarray]
    factors: np.ndarray

    def __call__(self, numbers: np.ndarray) -> np.ndarray:
        return self.evaluate(*self.inputs, *(numbers * self.factors))


def _filled(array: ArrayLike, fill: float) -> np.ndarray:
    """Bare numbers, with ``fill`` where the array is masked."""
    return np.where(getattr(array, "mask", False), fill, np.array(getattr(array, "unmasked", array), float))


def has_non_finite(array: ArrayLike | Time) -> bool:
    """Whether any entry that is not masked is NaN or infinite."""
    return not isinstance(array, Time) and not np.isfinite(_filled(array, 0.0)).all()


def _bare_weights(weights: ArrayLike | None, unit: u.UnitBase, shape: tuple[int, ...]) -> np.ndarray:
    if weights is None:
        return np.ones(shape)
    factor = weights.unit.to(unit**-1) if isinstance(weights, u.Quantity) else 1.0
    try:
        return np.broadcast_to(np.abs(_filled(weights, 0.0)) * factor, shape)
    except ValueError:
        raise DopplermapError(f"weights has the shape {np.shape(weights)}, but the values have {shape}.") from None


def _with_finite_entries(array: ArrayLike) -> tuple[ArrayLike, np.ndarray]:
    """An input whose unusable entries repeat a usable one, so that the model can take it, and which were usable."""
    if isinstance(array, Time):
        return array, np.array(True)
    numbers = _filled(array, np.nan)
    finite = np.isfinite(numbers)
    if finite.all() or not finite.any():
        return array, finite
    numbers[~finite] = numbers[finite][0]
    return (numbers * array.unit if isinstance(array, u.Quantity) else numbers), finite


def _check_form(model: Model, arrays: Sequence[ArrayLike]) -> None:
    if not isinstance(model, Model) or len(arrays) != model.n_inputs + 1 or model.n_outputs != 1:
        raise DopplermapError(
            "Call the fitter with a RotatingTarget and its LineProfiles or LightCurve, or with an astropy "
            "model, its inputs and the measured values."
        )
    if len(model) > 1 or model.parameters.size != len(model.param_names):
        raise DopplermapError("Model sets and array parameters cannot be sampled. Fit one model at a time.")
    if not isinstance(model, Rotator) and any(isinstance(array, Time) for array in arrays):
        raise DopplermapError("This model cannot take a Time. Give the time elapsed, such as (time - t0).to(u.h).")


def _prior(model: Model, name: str, days: np.ndarray | None) -> Dimension:
    """The prior of a free parameter of any model. A target's own features have priors by default."""
    if isinstance(model, Rotator) and days is not None:
        return Dimension.of(*prior_of(as_target(model), name, (), days))
    parameter = getattr(model, name)
    return Dimension.of(name, parameter.unit or u.one, parameter.bounds, parameter.prior, 0.0, False)


class ModelProblem(Problem):
    """Gaussian errors of ``1 / weights``; without weights, one fitted ``sigma`` for all points."""

    def __init__(self, model: Model, arrays: Sequence[ArrayLike], weights: ArrayLike | None) -> None:
        _check_form(model, arrays)
        self.model = model.copy()
        self.tied = [name for name in model.param_names if model.tied[name]]
        self.free = [name for name in model.param_names if not (model.fixed[name] or model.tied[name])]
        self.unit = getattr(arrays[-1], "unit", None)
        self._take_data(arrays[:-1], arrays[-1], weights)
        self.space = self._space(fits_sigma=weights is None)
        self._ties = Ties(self.model, self.free, self.space)
        self._unitless = self._checked_unitless()

    def _take_data(self, inputs: Sequence[ArrayLike], measured: ArrayLike, weights: ArrayLike | None) -> None:
        values = _filled(measured, np.nan)
        bare_weights = _bare_weights(weights, self.unit or u.one, values.shape)
        self.use = np.isfinite(values) & np.isfinite(bare_weights) & (bare_weights != 0)
        self.inputs: list[u.Quantity] = []
        for array, finite in map(_with_finite_entries, inputs):
            self.inputs.append(array)
            if not finite.all():
                self.use &= finite
        self.values = values[self.use]
        self.weights = bare_weights[self.use]
        if not self.values.size:
            raise DopplermapError("No point has a finite value and a weight other than zero.")
        if isinstance(self.model, Rotator):
            if isinstance(self.inputs[0], Time) and self.model.t0 is None:
                self.model.t0 = self.inputs[0].min()
            self.inputs[0] = days_of(self.model, self.inputs[0]) * u.day
        elif not has_units(self.model) and not self.model.input_units:  # as astropy's own fitters do
            self.inputs = [array.value if isinstance(array, u.Quantity) else array for array in self.inputs]

    def _space(self, fits_sigma: bool) -> Space:
        days = self.inputs[0].value if isinstance(self.model, Rotator) else None
        dimensions = [_prior(self.model, name, days) for name in self.free]
        groups = exchangeable_groups(as_target(self.model), dimensions) if isinstance(self.model, Rotator) else []
        if fits_sigma:
            spread = max(np.ptp(self.values), 1e-12)
            prior = LogUniformPrior(_SMALLEST_SIGMA * spread, spread)
            dimensions.append(Dimension.from_prior("sigma", self.unit or u.one, prior))
        return Space(dimensions, groups)

    def _with_units(self, numbers: np.ndarray) -> np.ndarray:
        self.model.parameters = numbers
        output = self.model(*self.inputs)
        return output.to_value(self.unit) if isinstance(output, u.Quantity) and self.unit else np.asarray(output)

    def _stripped(self) -> _Unitless:
        units = self.model.input_units or {}
        pairs = zip(self.model.inputs, self.inputs, strict=True)
        inputs = {name: u.Quantity(array).to(units[name]) if name in units else array for name, array in pairs}
        model = self.model.copy()
        model.parameters = np.ones(model.parameters.size)  # each then becomes its own factor
        if has_units(model):
            stripped = model.without_units_for_data(**inputs, **{model.outputs[0]: 1 * (self.unit or u.one)})
            model = stripped[0] if isinstance(stripped, tuple) else stripped
        return _Unitless(model.evaluate, [np.array(array, float) for array in inputs.values()], model.parameters.copy())

    def _checked_unitless(self) -> _Unitless | None:
        """A way to evaluate without units, which is many times faster, if it gives the same numbers."""
        trials = [self._numbers(self.space(np.full(len(self.space), level))) for level in _TRIAL_LEVELS]
        try:
            unitless = self._stripped()
            for numbers in trials:
                expected = self._with_units(numbers)
                if not np.allclose(unitless(numbers), expected, rtol=1e-9, atol=1e-12 * np.ptp(expected)):
                    return None
        except (TypeError, ValueError, AttributeError, KeyError, IndexError, NotImplementedError):
            return None
        return unitless

    def _numbers(self, theta: np.ndarray) -> np.ndarray:
        return self._ties(np.asarray(theta, float)[None])[0]

    def _predict(self, theta: np.ndarray) -> np.ndarray:
        evaluate = self._with_units if self._unitless is None else self._unitless
        return np.broadcast_to(evaluate(self._numbers(theta)), self.use.shape)[self.use]

    def _weights(self, theta: np.ndarray) -> np.ndarray:
        return self.weights / theta[-1] if len(theta) > len(self.free) else self.weights

    def __call__(self, theta: np.ndarray) -> float:
        """The log-likelihood."""
        weights = self._weights(theta)
        with np.errstate(all="ignore"):
            whitened = (self.values - self._predict(theta)) * weights
            total = np.log(weights).sum() - 0.5 * (whitened @ whitened + weights.size * np.log(2 * np.pi))
        return float(total) if np.isfinite(total) else -np.inf

    def fitted(self, theta: np.ndarray) -> Model:
        """A copy of the model at ``theta``."""
        model = self.model.copy()
        model.parameters = self._numbers(theta)
        return model

    def compare(self, samples: np.ndarray) -> list[ModelOverlay]:
        """The data beside the model of the first of ``samples``."""
        model = self._predict(samples[0])
        error = 1 / self._weights(samples[0])
        whitened = (self.values - model) / error
        index = np.arange(model.size, dtype=float)
        chi2 = float(whitened @ whitened)
        return [
            ModelOverlay("points", "", index, self.values, model, error, chi2, model.size, lag_correlation(whitened))
        ]
