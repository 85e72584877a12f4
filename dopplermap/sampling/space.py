"""The sampled parameters and their priors."""

from dataclasses import dataclass, field

import astropy.units as u
import numpy as np
from scipy.special import expit, log_expit, logit

from ..exceptions import DopplermapError

UNIFORM, SPHERE, TABULATED = range(3)
LOGIT_REACH = 18.0  # a tabulated prior runs over this many logits either side of its median: 5.5 sigma of a Gaussian
Bounds = tuple[float | None, float | None]

_LOGITS = np.linspace(-LOGIT_REACH, LOGIT_REACH, 4097)  # between which a Gaussian's quantiles are good to 1e-5 sigma
_LEVELS = expit(_LOGITS)
_LEAST_MASS = 1e-6  # of a prior within its bounds; less is taken for a mistake of units
_MEASUREMENT_REACH = 5  # sigmas, over which a prior times a measurement is tabulated
_MEASUREMENT_BINS = 400
_PRIOR_FORMS = (
    "A prior is one of dopplermap's, a frozen scipy.stats distribution, or a function that maps [0, 1] to "
    "the parameter (an inverse CDF, not a density)."
)


def _quantiles(prior: object, unit: u.UnitBase, levels: np.ndarray) -> np.ndarray:
    """Of a `Prior`, an object with ``ppf``, or a function from [0, 1] to the parameter."""
    distribution = prior.distribution(unit) if hasattr(prior, "distribution") else prior
    if hasattr(distribution, "ppf"):
        return np.asarray(distribution.ppf(levels), float)
    if not callable(distribution):
        raise TypeError(f"it is a {type(prior).__name__}")
    values = map(distribution, levels)
    return np.array([value if isinstance(value, float) else u.Quantity(value, unit).value for value in values])


def describe_prior(prior: object) -> str:
    """A prior in words that are the same in every run."""
    if hasattr(prior, "distribution"):
        return repr(prior)
    if hasattr(prior, "dist") and hasattr(prior, "args") and hasattr(prior, "kwds"):
        return f"scipy.stats.{prior.dist.name}{prior.args}{prior.kwds or ''}"
    return getattr(prior, "__name__", type(prior).__name__)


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
    def of(
        cls, name: str, unit: u.UnitBase, bounds: Bounds, prior: object, turn: float, on_sphere: bool
    ) -> "Dimension":
        """The ``prior`` within ``bounds``; without one, uniform in the parameter or ``on_sphere``."""
        if prior is not None:
            return cls.from_prior(name, unit, prior, bounds)
        low, high = bounds
        if low is None or high is None:
            raise DopplermapError(f"{name} is free but has no range. Give it two bounds or a prior, or fix it.")
        return cls.sphere(name, low, high) if on_sphere else cls.uniform(name, unit, low, high, turn)

    @classmethod
    def uniform(cls, name: str, unit: u.UnitBase, low: float, high: float, turn: float = 0.0) -> "Dimension":
        """A uniform prior, which wraps if it spans a whole ``turn``."""
        if not -np.inf < low < high < np.inf:
            raise DopplermapError(f"The bounds of {name}, ({low}, {high}), leave no range. Widen them, or fix it.")
        wraps = bool(turn) and high - low >= turn * (1 - 1e-9)
        ends = np.array([low, low + turn if wraps else high])
        description = f"uniform from {low:g} to {high:g} {unit}".strip()
        return cls(name, unit, UNIFORM, ends, description, wraps_at=turn if wraps else 0.0)

    @classmethod
    def sphere(cls, name: str, low: float, high: float) -> "Dimension":
        """A latitude that is uniform in area."""
        ends = np.sin(np.radians(cls.uniform(name, u.deg, low, high).values))
        return cls(name, u.deg, SPHERE, ends, f"uniform on the sphere from {low:g} to {high:g} deg")

    @classmethod
    def from_prior(cls, name: str, unit: u.UnitBase, prior: object, bounds: Bounds = (None, None)) -> "Dimension":
        """A `Prior`, an object with ``ppf``, or a function from [0, 1] to the parameter, cut at ``bounds``."""
        try:
            values = _quantiles(prior, unit, _LEVELS)
        except Exception as error:  # the user's own code
            raise DopplermapError(f"The prior of {name} cannot be used ({error}). {_PRIOR_FORMS}") from error
        if not (np.all(np.diff(values) >= 0) and -np.inf < values[0] < values[-1] < np.inf):
            raise DopplermapError(f"The prior of {name} does not rise steadily from 0 to 1. {_PRIOR_FORMS}")
        low = 0.0 if bounds[0] is None else np.interp(bounds[0], values, _LEVELS, 0, 1)
        high = 1.0 if bounds[1] is None else np.interp(bounds[1], values, _LEVELS, 0, 1)
        if not high - low > _LEAST_MASS:
            raise DopplermapError(f"The prior of {name} lies outside its bounds {bounds} {unit}. Check their units.")
        if (low, high) != (0, 1):
            levels = np.clip(low + (high - low) * _LEVELS, _LEVELS[0], _LEVELS[-1])
            values = np.clip(_quantiles(prior, unit, levels), *bounds)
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
        uniform = np.sin(np.radians(samples)) if self.kind == SPHERE else samples
        share = (uniform - self.values[0]) / np.ptp(self.values)
        return share % 1 if self.wraps_at else share

    def log_density(self, samples: np.ndarray) -> np.ndarray:
        """Of the prior that `ppf` draws from, for each unit of the parameter; minus infinity beyond its `ends`."""
        low, high = self.ends
        inside = (samples >= low) & (samples <= high)
        samples = np.where(inside, samples, 0.5 * (low + high))
        if self.kind == TABULATED:
            logits = np.interp(samples, self.values, _LOGITS)
            right = np.searchsorted(self.values, np.minimum(samples, np.nextafter(high, low)), side="right")
            slopes = (_LOGITS[1] - _LOGITS[0]) / (self.values[right] - self.values[right - 1])
            logs = log_expit(logits) + log_expit(-logits) + np.log(slopes)
        elif self.kind == SPHERE:
            logs = np.log(np.radians(np.cos(np.radians(samples))) / np.ptp(self.values))
        else:
            logs = -np.log(high - low)
        return np.where(inside, logs, -np.inf)

    def times_normal(self, mean: float, sigma: float, source: str) -> "Dimension":
        """The prior, multiplied by a measurement from ``source``."""
        low, high = self.ends
        centre = float(np.clip(mean, low, high))
        reach = _MEASUREMENT_REACH * sigma
        edges = np.linspace(max(low, centre - reach), min(high, centre + reach), _MEASUREMENT_BINS + 1)
        logs = -0.5 * ((0.5 * (edges[1:] + edges[:-1]) - mean) / sigma) ** 2
        mass = np.append(0, np.cumsum((np.diff(self.cdf(edges)) + 1e-300) * np.exp(logs - logs.max())))
        description = f"{self.description}, times {mean:.4g} +- {sigma:.2g} from {source}"
        quantiles = np.interp(_LEVELS, mass / mass[-1], edges)
        return Dimension(self.name, self.unit, TABULATED, quantiles, description, measured=(mean, sigma))

    def matches(self, other: "Dimension") -> bool:
        """Whether the two priors are the same."""
        return self.kind == other.kind and np.array_equal(self.values, other.values)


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
        self._sorted_axes = [group[:, 0] for group in self.groups] if self.sorts else []
        self.periodic = np.array([float(dimension.wraps_at > 0) for dimension in self.dimensions])
        for axes in self._sorted_axes:
            self.periodic[axes] = 0.0

    def __len__(self) -> int:
        return len(self.dimensions)

    def __call__(self, cube: np.ndarray) -> np.ndarray:
        """The prior transform, of one point or of rows. Sorting features leaves the evidence unchanged."""
        shares = np.array(cube, dtype=float).T
        for axes in self._sorted_axes:
            ceiling = 1.0
            for rank in range(len(axes), 0, -1):  # the largest of so many uniform numbers below the ceiling
                ceiling = ceiling * shares[axes[rank - 1]] ** (1 / rank)
                shares[axes[rank - 1]] = ceiling
        for axis, dimension in enumerate(self.dimensions):
            shares[axis] = dimension.ppf(shares[axis])
        return shares.T

    def cdf(self, thetas: np.ndarray) -> np.ndarray:
        """For rows of parameters, the share of each one's own prior that lies below it."""
        return np.transpose([dimension.cdf(thetas[:, axis]) for axis, dimension in enumerate(self.dimensions)])

    def log_measured(self, thetas: np.ndarray) -> np.ndarray:
        """The log-likelihood, but for a constant, of the measurements that the priors hold."""
        total = np.zeros(thetas.shape[:-1])
        for axis, dimension in enumerate(self.dimensions):
            if dimension.measured:
                mean, sigma = dimension.measured
                total -= 0.5 * ((thetas[..., axis] - mean) / sigma) ** 2
        return total


class UnitSpace(Space):
    """The unit cube as its own space, for a problem that transforms its points itself."""

    def __init__(self, periodic: np.ndarray) -> None:
        super().__init__([Dimension.uniform("", u.one, 0.0, 1.0, turn) for turn in periodic])

    def __call__(self, cube: np.ndarray) -> np.ndarray:
        """A copy."""
        return np.array(cube, dtype=float)
