"""What dopplermap's models need of astropy beyond its documented interface. A test checks each name."""

from collections.abc import Iterable

import numpy as np
from astropy.modeling import Parameter


def values_of(parameters: Iterable[Parameter]) -> np.ndarray:
    """Their bare values. Asking each for its ``value`` would make a short light curve a fifth slower."""
    return np.array([parameter._value.item() for parameter in parameters])
