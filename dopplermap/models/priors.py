"""Priors that carry units and can be stored in a file."""

from dataclasses import dataclass
from typing import Protocol

import astropy.units as u
import numpy as np
import scipy  # its subpackages load on first use
from numpy.typing import ArrayLike

from .._units import KMS, as_positive, as_value
from ..exceptions import DopplermapError

_INCLINATION_BINS = 1800  # of 0.05 degrees, far finer than any measurement of vsini can tell apart
_MOST_SIGMAS = 5  # by which vsini may exceed the equatorial speed before that counts as a mistake


class Distribution(Protocol):
    """What is used of a frozen `scipy.stats` distribution."""

    def ppf(self, shares: ArrayLike, /) -> np.ndarray:
        """The values below which these shares lie."""

    def cdf(self, values: ArrayLike, /) -> np.ndarray:
        """The shares that lie below these values."""


class Prior:
    """A prior that can express itself in any unit equivalent to its parameter's."""

    def distribution(self, unit: u.UnitBase) -> Distribution:
        """An object with ``ppf`` and ``cdf`` for numbers in ``unit``."""
        raise NotImplementedError


def _number(value: u.Quantity | float, unit: u.UnitBase, name: str) -> float:
    return float(as_value(value, unit, name) if isinstance(value, u.Quantity) else value)


@dataclass(frozen=True)
class NormalPrior(Prior):
    """A Gaussian prior, cut off at the parameter's bounds.

    Parameters
    ----------
    mean, sigma : `~astropy.units.Quantity` or float
        Bare numbers are in the parameter's unit.
    """

    mean: u.Quantity | float
    sigma: u.Quantity | float

    def __post_init__(self) -> None:
        as_positive(getattr(self.sigma, "value", self.sigma), u.one, "A NormalPrior's sigma")

    def distribution(self, unit: u.UnitBase) -> Distribution:
        """The scipy distribution for numbers in ``unit``."""
        return scipy.stats.norm(_number(self.mean, unit, "The prior's mean"), _number(self.sigma, unit, "Its sigma"))


@dataclass(frozen=True)
class LogUniformPrior(Prior):
    """A prior that is uniform in the logarithm.

    Parameters
    ----------
    low, high : `~astropy.units.Quantity` or float
        Its positive ends. Bare numbers are in the parameter's unit.
    """

    low: u.Quantity | float
    high: u.Quantity | float

    def __post_init__(self) -> None:
        if not 0 * self.low < self.low < self.high:
            raise DopplermapError(f"A LogUniformPrior needs 0 < low < high, not {self.low} and {self.high}.")

    def distribution(self, unit: u.UnitBase) -> Distribution:
        """The scipy distribution for numbers in ``unit``."""
        return scipy.stats.loguniform(*(_number(end, unit, "The prior's end") for end in (self.low, self.high)))


@dataclass(frozen=True, kw_only=True)
class InclinationPrior(Prior):
    """What vsini, period and radius say about an isotropically oriented axis, from 0 to 90 degrees.

    The true equatorial speed is marginalised, since it and vsini are not independent (Masuda & Winn 2020).

    Parameters
    ----------
    vsini, vsini_error : `~astropy.units.Quantity`
        The measured projected speed and its standard error.
    period : `~astropy.units.Quantity`
        The rotation period, taken as exact.
    radius, radius_error : `~astropy.units.Quantity`
        The body's radius and its standard error.
    """

    vsini: u.Quantity
    vsini_error: u.Quantity
    period: u.Quantity
    radius: u.Quantity
    radius_error: u.Quantity

    def __post_init__(self) -> None:
        self.distribution(u.deg)

    def distribution(self, unit: u.UnitBase) -> Distribution:
        """A finely binned scipy distribution for numbers in ``unit``."""
        rate = 2 * np.pi / as_positive(self.period, u.s, "period")
        speed = rate * as_positive(self.radius, u.km, "radius")
        speed_error = rate * as_positive(self.radius_error, u.km, "radius_error")
        vsini = as_positive(self.vsini, KMS, "vsini")
        error = as_positive(self.vsini_error, KMS, "vsini_error")
        edges = np.linspace(0, 0.5 * np.pi, _INCLINATION_BINS + 1)
        sine = np.sin(0.5 * (edges[1:] + edges[:-1]))
        spread = np.hypot(error, speed_error * sine)
        if vsini - speed > _MOST_SIGMAS * spread[-1]:
            raise DopplermapError(
                f"vsini is {vsini:.3g} km/s, but this radius and period give an equatorial speed of only "
                f"{speed:.3g} km/s. Check all three."
            )
        density = sine * scipy.stats.norm.pdf(vsini, speed * sine, spread)
        return scipy.stats.rv_histogram((density, u.rad.to(unit, edges)), density=True)
