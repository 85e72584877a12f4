"""The sampled parameters and their priors."""

from dataclasses import dataclass, field
from typing import Any

import astropy.units as u
import numpy as np
from scipy.special import expit, logit

from ..exceptions import DopplermapError

UNIFORM, SPHERE, TABULATED = range(3)
LOGIT_REACH = 18.0  # a tabulated prior runs over this many logits either side of its median

_LOGITS = np.linspace(-LOGIT_REACH, LOGIT_REACH, 4097)
_LEVELS = expit(_LOGITS)
Bounds = tuple[float | None, float | None]


@dataclass
class Dimension:
    """One sampled parameter. ``values`` are its prior's ends, or its quantiles at `_LEVELS`."""

    name: str
    unit: u.UnitBase
    kind: int
    values: np.ndarray
    description: str
    wraps_at: float = 0.0  # the range, if the prior covers a whole turn
    measured: tuple[float, float] | None = None  # the mean and sigma of a measurement that is part of the prior

    @classmethod
    def of(cls, name: str, unit: u.UnitBase, bounds: Any, prior: Any, turn: float, on_sphere: bool) -> "Dimension":
        """The ``prior`` within ``bounds``; without one, uniform in the parameter or ``on_sphere``."""
        if prior is not None:
            return cls.from_prior(name, unit, prior, bounds)
        return cls.sphere(name, *bounds) if on_sphere else cls.uniform(name, unit, bounds[0], bounds[1], turn)

    @classmethod
    def uniform(cls, name: str, unit: u.UnitBase, low: float, high: float, turn: float = 0.0) -> "Dimension":
        """A uniform prior, which wraps if it spans a whole ``turn``."""
        if not -np.inf < low < high < np.inf:
            raise DopplermapError(f"The bounds of {name}, ({low}, {high}), leave no range. Widen them, or fix it.")
        wraps = bool(turn) and high - low >= turn * (1 - 1e-9)
        ends = np.array([low, low + turn if wraps else high])
        return cls(name, unit, UNIFORM, ends, f"uniform from {low:g} to {high:g} {unit}".strip(), turn * wraps)

    @classmethod
    def sphere(cls, name: str, low: float, high: float) -> "Dimension":
        """A latitude that is uniform in area."""
        ends = np.sin(np.radians(cls.uniform(name, u.deg, low, high).values))
        return cls(name, u.deg, SPHERE, ends, f"uniform on the sphere from {low:g} to {high:g} deg")

    @classmethod
    def from_prior(cls, name: str, unit: u.UnitBase, prior: Any, bounds: Bounds = (None, None)) -> "Dimension":
        """A `Prior`, an object with ``ppf``, or a function from [0, 1] to the parameter, cut at ``bounds``."""
        distribution = prior.distribution(unit) if hasattr(prior, "distribution") else prior

        def quantiles(levels: np.ndarray) -> np.ndarray:
            if hasattr(distribution, "ppf"):
                return np.asarray(distribution.ppf(levels), float)
            return np.array(
                [v if isinstance(v, float) else u.Quantity(v, unit).value for v in map(distribution, levels)]
            )

        try:
            values = quantiles(_LEVELS)
        except Exception as error:  # the user's own code
            raise DopplermapError(f"The prior of {name} cannot be used ({error}). {_PRIOR_FORMS}") from error
        if not (np.all(np.diff(values) >= 0) and -np.inf < values[0] < values[-1] < np.inf):
            raise DopplermapError(f"The prior of {name} does not rise steadily from 0 to 1. {_PRIOR_FORMS}")
        low = 0.0 if bounds[0] is None else np.interp(bounds[0], values, _LEVELS, 0, 1)
        high = 1.0 if bounds[1] is None else np.interp(bounds[1], values, _LEVELS, 0, 1)
        if not high - low > 1e-6:
            raise DopplermapError(f"The prior of {name} lies outside its bounds {bounds} {unit}. Check their units.")
        if (low, high) != (0, 1):
            values = np.clip(quantiles(np.clip(low + (high - low) * _LEVELS, *_LEVELS[[0, -1]])), *bounds)
        return cls(name, unit, TABULATED, values, f"{describe_prior(prior)} from {values[0]:.4g} to {values[-1]:.4g}")

    @property
    def ends(self) -> np.ndarray:
        """The least and the greatest value."""
        return np.degrees(np.arcsin(self.values)) if self.kind == SPHERE else self.values[[0, -1]]

    def ppf(self, shares: np.ndarray) -> np.ndarray:
        """The values below which these ``shares`` of the prior lie."""
        if self.kind == TABULATED:
            return np.interp(logit(shares), _LOGITS, self.values)
        values = self.values[0] + shares * (self.values[1] - self.values[0])
        return np.degrees(np.arcsin(values)) if self.kind == SPHERE else values

    def cdf(self, samples: np.ndarray) -> np.ndarray:
        """The prior's cumulative distribution."""
        if self.kind == TABULATED:
            return np.interp(samples, self.values, _LEVELS)
        x = np.sin(np.radians(samples)) if self.kind == SPHERE else samples
        share = (x - self.values[0]) / np.ptp(self.values)
        return share % 1 if self.wraps_at else share

    def times_normal(self, mean: float, sigma: float, source: str) -> "Dimension":
        """The prior, multiplied by a measurement from ``source``."""
        low, high = self.ends
        centre = float(np.clip(mean, low, high))
        values = np.linspace(max(low, centre - 5 * sigma), min(high, centre + 5 * sigma), 401)
        logs = -0.5 * ((0.5 * (values[1:] + values[:-1]) - mean) / sigma) ** 2
        mass = np.append(0, np.cumsum((np.diff(self.cdf(values)) + 1e-300) * np.exp(logs - logs.max())))
        text = f"{self.description}, times {mean:.4g} +- {sigma:.2g} from {source}"
        quantiles = np.interp(_LEVELS, mass / mass[-1], values)
        return Dimension(self.name, self.unit, TABULATED, quantiles, text, measured=(mean, sigma))

    def matches(self, other: "Dimension") -> bool:
        """Whether the two priors are the same."""
        return self.kind == other.kind and np.array_equal(self.values, other.values)


_PRIOR_FORMS = (
    "A prior is one of dopplermap's, a frozen scipy.stats distribution, or a function that maps [0, 1] to "
    "the parameter (an inverse CDF, not a density)."
)


def describe_prior(prior: Any) -> str:
    """A prior in words that are the same in every run."""
    if hasattr(prior, "distribution"):
        return repr(prior)
    if hasattr(prior, "dist") and hasattr(prior, "kwds"):
        return f"scipy.stats.{prior.dist.name}{prior.args}{prior.kwds or ''}"
    return getattr(prior, "__name__", type(prior).__name__)


@dataclass
class Space:
    """All sampled parameters.

    Each of ``groups`` holds exchangeable features: one row of dimension indices a feature. With
    ``sorts``, they are sampled in the order of their first column.
    """

    dimensions: list[Dimension]
    groups: list[np.ndarray] = field(default_factory=list)
    sorts: bool = True

    def __post_init__(self) -> None:
        self.periodic = np.array([float(dimension.wraps_at > 0) for dimension in self.dimensions])
        for group in self.groups * self.sorts:
            self.periodic[group[:, 0]] = 0.0

    def __len__(self) -> int:
        return len(self.dimensions)

    def __call__(self, cube: np.ndarray) -> np.ndarray:
        """The prior transform, of one point or of rows. Sorting features leaves the evidence unchanged."""
        shares = np.array(cube, dtype=float).T
        for group in self.groups * self.sorts:
            for rank in range(len(group), 0, -1):
                shares[group[rank - 1, 0]] **= 1 / rank
                shares[group[rank - 1, 0]] *= shares[group[rank, 0]] if rank < len(group) else 1
        for axis, dimension in enumerate(self.dimensions):
            shares[axis] = dimension.ppf(shares[axis])
        return shares.T

    def log_measured(self, thetas: np.ndarray) -> Any:
        """The log-likelihood, but for a constant, of the measurements that the priors hold."""
        known = [(axis, *each.measured) for axis, each in enumerate(self.dimensions) if each.measured]
        return sum(-0.5 * ((thetas[..., axis] - mean) / sigma) ** 2 for axis, mean, sigma in known)


@dataclass
class UnitSpace:
    """The unit cube as its own space, for a problem that transforms its points itself."""

    periodic: np.ndarray

    def __len__(self) -> int:
        return self.periodic.size

    def __call__(self, cube: np.ndarray) -> np.ndarray:
        """A copy."""
        return np.array(cube, dtype=float)
