"""What the likelihood of one data set has in common with any other's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._units import KMS, days_since
from ..data.overlay import ModelOverlay
from ..engines import layout as at
from ..engines.compiled import generality
from ..engines.observe import Engine
from ..models.body import limb_coefficients
from ..models.target import RotatingTarget
from .options import Options

Engines = Sequence[Engine] | None  # one for each parameter array; None is the compiled engine for all


class Free(NamedTuple):
    """A sampled parameter: its ``prior`` within ``bounds``, or else uniform, perhaps over a ``turn`` or a sphere."""

    name: str
    unit: u.UnitBase
    bounds: Any = (None, None)
    prior: Any = None
    turn: float = 0.0
    on_sphere: bool = False


@dataclass
class Context:
    """A target being fitted. ``varied`` names its parameters that change, each with its range if free."""

    target: RotatingTarget
    options: Options
    varied: dict[str, Any] = field(default_factory=dict)

    def span(self, name: str) -> tuple[float, float]:
        """The range that a parameter can take, in the engines' unit."""
        value, given = getattr(self.target, name).value, self.varied.get(name)
        ends = np.array([value, value] if given is None else given)
        if given is None and name in self.varied:  # tied, so only a guess is possible
            ends += np.array([-0.5, 0.5]) * (self.target.vsini.value if name == "rv" else abs(value))
        low, high = ends * self.target.body.origins[name].scale
        return float(low), float(high)


class Values(NamedTuple):
    """A data set's data or model: what changes with time, one row a time, and the mean line profile if there is one."""

    varying: np.ndarray
    mean: np.ndarray


def own_settings(data: Any, band: str | None) -> dict[int, float]:
    """The slots of the parameter array that a data set fills in place of the target."""
    own: dict[int, float] = {}
    limb = data.limb_darkening.get(band) if isinstance(data.limb_darkening, dict) else data.limb_darkening
    if limb is not None:
        law = limb_coefficients(limb)
        own = {at.LAW: law.size} | dict(enumerate(np.pad(law, (0, 4 - law.size)), at.LIMB))
    if getattr(data, "broadening", None) is not None:
        own[at.BROADENING] = data.broadening.to_value(KMS)
    return own


class DataLikelihood:
    """One data set, in one band, against a target.

    Attributes
    ----------
    params : ndarray
        The engines' parameter array at the target's starting values, with the data set's own settings.
    slots : ndarray
        Rows of (index of a target's parameter, slot, scale) for those that the data set does not override.
    noise : dict
        For each noise parameter's slot, its prior.
    size : int
        How many independent numbers the data hold.
    """

    instants: np.ndarray
    weights: np.ndarray
    size: int

    def __init__(self, data: Any, context: Context, band: str | None, label: str) -> None:
        target = context.target
        self.data, self.band, self.label = data, band, label
        self.days = days_since(data.time, target.t0)
        self.exposure = np.zeros(len(data)) if data.exposure is None else data.exposure.to_value(u.day)
        self.params, self.noise = target.body.engine_params(target.parameters, band), dict[int, Free]()
        own = own_settings(data, band)
        self.params[list(own)] = list(own.values())
        slots = target.body.slots(band)
        self.general = generality(self.params, "shear" in context.varied and hasattr(data, "velocity"))
        self.slots = slots[~np.isin(slots[:, 1], list(own))]

    def noise_name(self, name: str) -> str:
        """A noise parameter's name, which tells data sets apart."""
        return f"{name}_{self.label}" if self.label else name

    def log_likelihoods(self, rows: np.ndarray, engines: Engines = None) -> np.ndarray:
        """The log-likelihood of each parameter array in ``rows``."""
        raise NotImplementedError

    def residuals(self, rows: np.ndarray, engines: Engines = None) -> np.ndarray:
        """The data minus the model of each parameter array in ``rows``, in the form that a noise model takes."""
        raise NotImplementedError

    def blank(self, params: np.ndarray) -> np.ndarray:
        """The `residuals` of a featureless surface, as one row."""
        return self.residuals(params[None, : at.BODY_SIZE].copy())

    def as_varying(self, residual: np.ndarray) -> np.ndarray:
        """One row like those of `residuals`, in the form of `values`."""
        return residual

    def compare(self, params: np.ndarray, engine: Engine, texture: Any = 0.0) -> ModelOverlay:
        """The data beside the model, to which ``texture`` adds in the form of `values`."""
        raise NotImplementedError

    @property
    def values(self) -> Values:
        """The data."""
        raise NotImplementedError

    def expected(self, params: np.ndarray, engine: Engine) -> Values:
        """The data without their noise, if the model is right."""
        raise NotImplementedError

    def holding(self, values: Values) -> Self:
        """The same observation with other data."""
        raise NotImplementedError

    def whiten(self, varying: np.ndarray) -> np.ndarray:
        """Residuals in units of the stated noise, in which rows can be exchanged."""
        raise NotImplementedError

    def colour(self, white: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`."""
        raise NotImplementedError

    def draw_noise(self, params: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Noise as the likelihood has it, fitted parts included."""
        raise NotImplementedError


def first_time(data: tuple[Any, ...]) -> Time | None:
    """The earliest date in any data set."""
    dates = [dataset.time.min() for dataset in data if isinstance(dataset.time, Time)]
    return min(dates) if dates else None


def lag_correlation(residuals: np.ndarray) -> float:
    """The correlation between consecutive rows."""
    return float(np.sum(residuals[1:] * residuals[:-1]) / max(np.sum(residuals**2), 1e-300))


def extra_noise_prior(error: float, most: float) -> Callable[[float], float]:
    """Flat from zero to about the stated ``error``, and log-uniform from there to ``most``.

    A prior that stayed log-uniform would end in a long, thin neck of values that all mean no extra noise.
    The sampler fills that neck too slowly, and the evidence then scatters by far more than its error.
    """

    def modified_jeffreys(level: float) -> float:
        return error * math.expm1(level * math.log1p(most / error))

    return modified_jeffreys
