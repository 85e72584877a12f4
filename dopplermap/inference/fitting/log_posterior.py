"""The prior and the likelihood of a fit, as plain functions of bare numbers."""

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from numpy.typing import ArrayLike

from ...data.lightcurve import LightCurve
from ...data.profiles import LineProfiles
from ...exceptions import DopplermapError
from ...models.blend import Blend
from ...models.lightcurve import LightCurveModel
from ...models.target import RotatingTarget
from ...observations.options import Options
from ...sampling.space import Space
from .blend import BlendProblem
from .contract import Data, check_constraints
from .fitter import DynestyFitter, given_or_made
from .generic import ModelProblem
from .problem import TargetProblem
from .textured import TexturedProblem, problem_for

_SAME_EXPOSURE = 0.01  # relative; files round their exposure times


def _check_agreement(model: LightCurveModel, datasets: Sequence[LineProfiles | LightCurve]) -> None:
    """The data's own exposure and band are used, so the model's must be the same."""
    for name in ("exposure", "band"):
        if getattr(model, name) is not None and all(getattr(dataset, name) is None for dataset in datasets):
            raise DopplermapError(f"The model's {name} would be ignored. Give it to the LightCurve as well.")
    for curve in (dataset for dataset in datasets if isinstance(dataset, LightCurve)):
        if model.band is not None and curve.bands and model.band not in curve.bands:
            raise DopplermapError("The model's band is not the LightCurve's. Make them agree.")
        both_exposed = model.exposure is not None and curve.exposure is not None
        if both_exposed and not u.allclose(model.exposure, curve.exposure, _SAME_EXPOSURE):
            raise DopplermapError("The model's exposure is not the LightCurve's. Make them agree.")


def _problem_of(
    model: Model, data: Sequence[Data], weights: ArrayLike | None, options: Options
) -> TargetProblem | BlendProblem | ModelProblem:
    datasets = [item for item in data if isinstance(item, LineProfiles | LightCurve)]
    if weights is not None and datasets:
        raise DopplermapError("weights go with arrays; LineProfiles and LightCurve carry their own errors.")
    if isinstance(model, Blend):
        return BlendProblem(model, data, options)  # type: ignore[arg-type]  # it refuses arrays
    if isinstance(model, LightCurveModel) and datasets:
        _check_agreement(model, datasets)
        model = model.target
    if not isinstance(model, RotatingTarget) or (not datasets and len(data) > model.n_inputs):
        return ModelProblem(model, data, weights)  # type: ignore[arg-type]  # it refuses data sets
    problem = problem_for(model, data, options)  # type: ignore[arg-type]  # it refuses arrays
    if isinstance(problem, TexturedProblem) and not model.body.features:
        problem.with_blank_prior(1.0)  # no features means featureless; texture alone is reported beside it
    return problem


class LogPosterior:
    """The prior and the likelihood that `DynestyFitter` samples, for emcee, nautilus or an optimiser.

    Each method takes bare numbers in the order of ``names`` and in ``units``: one point, or rows of points, which
    is many times faster. Calling the object gives the log of the prior times the likelihood.

    Parameters
    ----------
    model : `RotatingTarget`, `Blend` or any fittable astropy model
        It is copied, with its constraints and priors.
    *data
        Any number of `LineProfiles` and `LightCurve`; or astropy's ``x, y`` or ``x, y, z``.
    weights : array-like, optional
        With astropy's form: one over the standard errors. Without them, one error is a parameter.
    fitter : `DynestyFitter`, optional
        Whose settings of the likelihood to use.
    **options
        Or those settings themselves, such as ``texture``, ``jitter`` and ``mode``, with the fitter's defaults.

    Attributes
    ----------
    names : tuple of str
        The model's free parameters, and then those of the noise that are not marginalised.
    units : tuple of `~astropy.units.Unit`
        Theirs.
    bounds : `~numpy.ndarray`
        For each parameter, the least and the greatest value of its prior.
    periodic : list of int
        The indices of the angles whose prior covers a whole turn.

    Examples
    --------
    >>> import astropy.units as u
    >>> import dopplermap as dm
    >>> spot = dm.CircularSpot(0 * u.deg, 0 * u.deg, 20 * u.deg, 0.3)
    >>> target = dm.RotatingTarget(spot, inclination=85 * u.deg, period=5 * u.h)
    >>> curve = dm.simulate.light_curve(target, [0, 1, 2, 3, 4] * u.h, snr=500, seed=1)
    >>> posterior = dm.LogPosterior(target, curve, jitter=False)
    >>> posterior.names
    ('lon_0', 'lat_0', 'radius_0', 'contrast_0')
    >>> posterior([0, 0, 20, 0.3]) > posterior([90, 0, 20, 0.3])
    True
    """

    def __init__(
        self,
        model: Model,
        *data: Data,
        weights: ArrayLike | None = None,
        fitter: DynestyFitter | None = None,
        **options: object,
    ) -> None:
        if unknown := options.keys() - {field.name for field in fields(Options)}:
            raise DopplermapError(f"{min(unknown)} is no setting of the likelihood. Leave it out.")
        check_constraints(model)
        self.problem = _problem_of(model, data, weights, given_or_made(fitter, options).options)
        dimensions = self.problem.space.dimensions
        self._space = Space(dimensions)  # which does not sort identical features
        self.names: tuple[str, ...] = tuple(dimension.name for dimension in dimensions)
        self.units: tuple[u.UnitBase, ...] = tuple(dimension.unit for dimension in dimensions)
        self.bounds: np.ndarray = np.reshape([dimension.ends for dimension in dimensions], (-1, 2))
        self.periodic: list[int] = np.flatnonzero(self._space.periodic).tolist()

    def __repr__(self) -> str:
        return f"<LogPosterior of {', '.join(self.names) or 'no parameter'}>"

    def _rows(self, values: ArrayLike) -> np.ndarray:
        if isinstance(values, u.Quantity):
            raise DopplermapError("LogPosterior takes bare numbers, in the order of its names and in its units.")
        array = np.array(values, float)
        if array.ndim not in (1, 2) or array.shape[-1] != len(self.names):
            raise DopplermapError(
                f"Give {len(self.names)} numbers ({', '.join(self.names)}) or rows of them, not shape {array.shape}."
            )
        return np.atleast_2d(array)

    @cached_property
    def allowed_share(self) -> float:
        """The share of the prior whose surfaces are nowhere darker than black, from 10,000 draws.

        The fitter's prior holds only those. Divide another sampler's evidence by this share to compare the two.
        """
        return self.problem.allowed_share(np.random.default_rng(0))

    def prior_transform(self, cube: ArrayLike) -> np.ndarray:
        """The parameters at a point of the unit cube. Uniform points give draws from the prior."""
        rows = self._rows(cube)
        if not np.all((rows >= 0) & (rows <= 1)):
            raise DopplermapError("prior_transform takes numbers from 0 to 1.")
        return self._space(rows).reshape(np.shape(cube))

    def log_prior(self, values: ArrayLike) -> float | np.ndarray:
        """The log density of the prior that `prior_transform` draws from; minus infinity outside ``bounds``."""
        rows = self._rows(values)
        total = np.zeros(len(rows))
        for dimension, column in zip(self._space.dimensions, rows.T, strict=True):
            total += dimension.log_density(column)
        return total if np.ndim(values) == 2 else float(total[0])

    def log_likelihood(self, values: ArrayLike) -> float | np.ndarray:
        """The full log-likelihood, with texture, noise and nuisance terms marginalised as the settings ask.

        It is minus infinity for a surface that is darker than black, and outside ``bounds``, except that a periodic
        angle may have any value.
        """
        rows = self._rows(values)
        low, high = self.bounds.T
        with np.errstate(invalid="ignore"):
            rows[:, self.periodic] = (low + (rows - low) % (high - low))[:, self.periodic]
        inside = np.all((rows >= low) & (rows <= high), axis=1)
        logs = np.full(len(rows), -np.inf)
        if inside.any():
            logs[inside] = self.problem.full_log_likelihoods(rows[inside])
        return logs if np.ndim(values) == 2 else float(logs[0])

    def __call__(self, values: ArrayLike) -> float | np.ndarray:
        """The log of the prior times the likelihood."""
        return self.log_prior(values) + self.log_likelihood(values)

    def model_at(self, values: ArrayLike) -> Model:
        """A copy of the target or model at one point, with its ties followed."""
        rows = self._rows(values)
        if len(rows) != 1:
            raise DopplermapError("model_at takes one point, not rows of them.")
        return self.problem.fitted(rows[0])
