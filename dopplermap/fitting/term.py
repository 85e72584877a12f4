"""What the likelihood of one data set has in common with any other's."""

from dataclasses import dataclass, field
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._units import KMS, days_since
from ..engines import layout as at
from ..engines.observe import Engine
from ..maps.comparison import Comparison
from ..models.body import limb_coefficients
from ..models.target import RotatingTarget
from .options import Options
from .space import Dimension


@dataclass
class Context:
    """A target being fitted. ``varied`` names its parameters that change, each with its prior if free."""

    target: RotatingTarget
    options: Options
    varied: dict[str, Dimension | None] = field(default_factory=dict)

    def span(self, name: str) -> tuple[float, float]:
        """The range that a parameter can take, in the engines' unit."""
        value, dimension = getattr(self.target, name).value, self.varied.get(name)
        ends = np.array([value, value]) if dimension is None else dimension.ends
        if dimension is None and name in self.varied:  # tied, so only a guess is possible
            ends += np.array([-0.5, 0.5]) * (self.target.vsini.value if name == "rv" else abs(value))
        low, high = ends * self.target._body.origins[name].scale
        return float(low), float(high)


class Term:
    """One data set, in one band, against a target.

    Attributes
    ----------
    state : ndarray
        The engines' state at the target's starting values, with the data set's own settings.
    slots : ndarray
        Rows of (index of a target's parameter, slot, scale) for those that the data set does not override.
    noise : dict
        For each noise parameter's slot, its dimension.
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
        self.state, self.noise = target._body.state(target.parameters, band), dict[int, Dimension]()
        own: dict[int, float] = {}
        limb = data.limb_darkening.get(band) if isinstance(data.limb_darkening, dict) else data.limb_darkening
        if limb is not None:
            law = limb_coefficients(limb)
            own = {at.LAW: law.size} | dict(enumerate(np.pad(law, (0, 4 - law.size)), at.LIMB))
        if getattr(data, "broadening", None) is not None:
            own[at.BROADENING] = data.broadening.to_value(KMS)
        self.state[list(own)] = list(own.values())
        slots = target._body.slots(band)
        self.slots = slots[~np.isin(slots[:, 1], list(own))]

    def noise_name(self, name: str) -> str:
        """A noise parameter's name, which tells data sets apart."""
        return f"{name}_{self.label}" if self.label else name

    def fields(self) -> list[np.ndarray]:
        """The arrays of this term's block, from its scalars on."""
        raise NotImplementedError

    def log_likelihood(self, state: np.ndarray, engine: Engine) -> float:
        """The log-likelihood with any engine."""
        raise NotImplementedError

    def compare(self, state: np.ndarray, engine: Engine) -> Comparison:
        """The data beside the model."""
        raise NotImplementedError


def first_time(data: tuple[Any, ...]) -> Time | None:
    """The earliest date in any data set."""
    dates = [dataset.time.min() for dataset in data if isinstance(dataset.time, Time)]
    return min(dates) if dates else None


def lag_correlation(residuals: np.ndarray) -> float:
    """The correlation between consecutive rows."""
    return float(np.sum(residuals[1:] * residuals[:-1]) / max(np.sum(residuals**2), 1e-300))
