"""The prior and likelihood of any astropy model with astropy's ``x, y, weights``."""

from collections.abc import Callable, Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.time import Time

from ...data.overlay import ModelOverlay
from ...exceptions import DopplermapError
from ...models.base import vary
from ...models.priors import LogUniformPrior
from ...models.rotator import Rotator, days_of
from ...models.target import as_target
from ...observations.base import lag_correlation
from ...observations.priors import prior_of
from ...sampling.problem import Problem
from ...sampling.space import Dimension, Space
from .exchange import exchangeable_groups


def _dimension(model: Model, name: str) -> Dimension:
    parameter = getattr(model, name)
    unit = parameter.unit or u.one
    if parameter.prior is not None:
        return Dimension.from_prior(name, unit, parameter.prior, parameter.bounds)
    if None in parameter.bounds:
        raise DopplermapError(f"{name} is free but has no range. Give it two bounds or a prior, or fix it.")
    return Dimension.uniform(name, unit, *parameter.bounds)


class ModelProblem(Problem):
    """Gaussian errors of ``1 / weights``; without weights, one fitted ``sigma`` for all points."""

    def __init__(self, model: Model, arrays: Sequence[Any], weights: Any) -> None:
        if not isinstance(model, Model) or len(arrays) != model.n_inputs + 1 or model.n_outputs != 1:
            raise DopplermapError(
                "Call the fitter with a RotatingTarget and its LineProfiles or LightCurve, or with an astropy "
                "model, its inputs and the measured values."
            )
        if len(model) > 1 or model.parameters.size != len(model.param_names):
            raise DopplermapError("Model sets and array parameters cannot be sampled. Fit one model at a time.")
        self.model, (*self.inputs, values) = model.copy(), arrays
        self.tied = [name for name in model.param_names if model.tied[name]]
        self.free = [name for name in model.param_names if not (model.fixed[name] or model.tied[name])]
        self.unit = getattr(values, "unit", None)
        values = np.where(getattr(values, "mask", False), np.nan, np.array(getattr(values, "unmasked", values), float))
        inverse = 1.0 if weights is None else getattr(weights, "unmasked", weights)
        if isinstance(inverse, u.Quantity):
            inverse = inverse.to_value((self.unit or u.one) ** -1)
        inverse = np.broadcast_to(np.where(getattr(weights, "mask", False), 0.0, inverse), values.shape)
        if not model._has_units and not model.input_units:  # as astropy's own fitters do
            self.inputs = [x.value if isinstance(x, u.Quantity) else x for x in self.inputs]
        self.use = np.isfinite(values + inverse) & (inverse != 0)
        self.values, self.weights = values[self.use], np.abs(inverse[self.use])
        if not self.values.size:
            raise DopplermapError("No point has a finite value and a weight other than zero.")

        groups = []
        if isinstance(model, Rotator):
            if isinstance(self.inputs[0], Time) and model.t0 is None:
                self.model.t0 = self.inputs[0].min()
            self.inputs[0] = days_of(self.model, self.inputs[0]) * u.day
            target = as_target(self.model)
            dimensions = [Dimension.of(*prior_of(target, name, (), self.inputs[0].value)) for name in self.free]
            groups = exchangeable_groups(target, dimensions)
        else:
            dimensions = [_dimension(model, name) for name in self.free]
        if weights is None:
            spread = max(np.ptp(self.values), 1e-12)
            dimensions.append(Dimension.from_prior("sigma", self.unit or u.one, LogUniformPrior(1e-4 * spread, spread)))
        self.space = Space(dimensions, groups)
        self._indices = [model.param_names.index(name) for name in self.free]
        self._start = self.model.parameters.copy()
        self._bare = self._without_units()

    def _with_units(self, numbers: np.ndarray) -> np.ndarray:
        self.model.parameters = numbers
        output = self.model(*self.inputs)
        return output.to_value(self.unit) if isinstance(output, u.Quantity) and self.unit else np.asarray(output)

    def _without_units(self) -> tuple[Callable[..., Any], list[np.ndarray], np.ndarray] | None:
        """A way to evaluate without units, which is many times faster, if it gives the same numbers."""
        try:
            units = self.model.input_units or {}
            pairs = zip(self.model.inputs, self.inputs, strict=True)
            inputs = [u.Quantity(x).to(units[name]) if name in units else x for name, x in pairs]
            bare, factors = self.model, np.ones(self._start.size)
            if self.model._has_units:
                probe = self.model.copy()
                probe.parameters = factors
                data = dict(zip(probe.inputs, inputs, strict=True)) | {probe.outputs[0]: 1 * (self.unit or u.one)}
                bare = probe.without_units_for_data(**data)
                bare = bare[0] if isinstance(bare, tuple) else bare
                factors = bare.parameters.copy()
            plain = [np.asarray(getattr(x, "value", x), float) for x in inputs]
            for level in (0.37, 0.61):
                numbers = self._numbers(self.space(np.full(len(self.space), level)))
                expected = self._with_units(numbers)
                if not np.allclose(
                    bare.evaluate(*plain, *(numbers * factors)), expected, 1e-9, 1e-12 * np.ptp(expected)
                ):
                    return None
        except (TypeError, ValueError, AttributeError, KeyError, IndexError, NotImplementedError):
            return None
        return bare.evaluate, plain, factors

    def _numbers(self, theta: np.ndarray) -> np.ndarray:
        if self.tied:
            return vary(self.model, self.free, theta)
        numbers = self._start.copy()
        numbers[self._indices] = theta[: len(self.free)]
        return numbers

    def _predict(self, theta: np.ndarray) -> np.ndarray:
        numbers = self._numbers(theta)
        if self._bare is None:
            output = self._with_units(numbers)
        else:
            output = self._bare[0](*self._bare[1], *(numbers * self._bare[2]))
        return np.broadcast_to(output, self.use.shape)[self.use]

    def _weights(self, theta: np.ndarray) -> np.ndarray:
        return self.weights / theta[-1] if len(theta) > len(self.free) else self.weights

    def __call__(self, theta: np.ndarray) -> float:
        """The log-likelihood."""
        weights = self._weights(theta)
        with np.errstate(all="ignore"):
            residual = (self.values - self._predict(theta)) * weights
            total = np.log(weights).sum() - 0.5 * (residual @ residual + weights.size * np.log(2 * np.pi))
        return float(total) if np.isfinite(total) else -np.inf

    def fitted(self, theta: np.ndarray) -> Model:
        """A copy of the model at ``theta``."""
        model = self.model.copy()
        model.parameters = self._numbers(theta)
        return model

    def compare(self, samples: np.ndarray) -> list[ModelOverlay]:
        """The data beside the model of the first of ``samples``."""
        model, error = self._predict(samples[0]), 1 / self._weights(samples[0])
        residual = (self.values - model) / error
        index, chi2 = np.arange(model.size, dtype=float), float(residual @ residual)
        return [
            ModelOverlay("points", "", index, self.values, model, error, chi2, model.size, lag_correlation(residual))
        ]
