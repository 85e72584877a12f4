"""What a data set may say about how it was taken, overriding the target."""

import astropy.units as u
import numpy as np

from .._units import KMS, as_quantity
from ..exceptions import DopplermapError


def as_broadening(value: u.Quantity | None) -> u.Quantity | None:
    """A checked instrument FWHM, or None."""
    if value is None:
        return None
    value = as_quantity(value, KMS, "broadening")
    if value.size != 1 or not 0 <= value.value < np.inf:
        raise DopplermapError(f"broadening must be one velocity that is not negative, not {value}.")
    return value
