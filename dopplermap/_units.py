"""Unit checks at the edge of the package. Inside, everything is in days, km/s and radians."""

import astropy.units as u
import numpy as np
from astropy.constants import c
from astropy.time import Time, TimeDelta

from .exceptions import DopplermapError

KMS = u.km / u.s
LIGHT_SPEED = float(c.to_value(KMS))


def as_quantity(value: object, unit: u.UnitBase, name: str) -> u.Quantity:
    """Return ``value`` as a plain Quantity in its own unit, which must be equivalent to ``unit``."""
    if isinstance(value, TimeDelta):
        value = value.to(u.day)
    try:
        quantity = u.Quantity(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise DopplermapError(f"{name} must be a number with a unit such as '{unit}', not {value!r}.") from error
    if quantity.unit.is_equivalent(unit):
        return quantity
    if unit == u.one:
        raise DopplermapError(f"{name} is a pure number, but has the unit '{quantity.unit}'. Leave it out.")
    has = "no unit" if quantity.unit == u.one else f"the unit '{quantity.unit}'"
    raise DopplermapError(f"{name} has {has}. Give it a unit of {unit.physical_type}, such as '{unit}'.")


def as_value(value: object, unit: u.UnitBase, name: str) -> np.ndarray:
    """Return ``value`` as a plain array in ``unit``."""
    if isinstance(value, u.Quantity) and type(value) is u.Quantity and value.dtype == float:  # spared a copy
        if value.unit is unit:
            return value.view(np.ndarray)
        if value.unit.is_equivalent(unit):
            return np.asarray(value.to_value(unit))
    return np.asarray(as_quantity(value, unit, name).to_value(unit))


def as_positive(value: object, unit: u.UnitBase, name: str) -> float:
    """Return one finite, positive number in ``unit``."""
    number = as_value(value, unit, name)
    if number.size != 1 or not 0 < number.item() < np.inf:
        raise DopplermapError(f"{name} must be one positive number, not {value}.")
    return number.item()


def days_since(time: Time | u.Quantity, t0: Time | None, name: str = "time") -> np.ndarray:
    """Days from ``t0`` to ``time``; a Quantity already counts from ``t0``."""
    if not isinstance(time, Time):
        return as_value(time, u.day, name)
    if t0 is None:
        raise DopplermapError(
            f"{name} is a Time, but the target has no t0 to count from. "
            "Set t0 on the target, or give the time elapsed as a Quantity."
        )
    return np.asarray((time - t0).to_value(u.day))
