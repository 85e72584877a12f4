"""A round spot that fades outwards."""

from ...engines import kinds
from ..feature import Feature, darkness, extent, latitude, longitude
from .circular import CircularSpot


class GaussianSpot(Feature):
    """A spot whose darkness is ``contrast * exp(-(d / radius)**2 / 2)`` at a great-circle distance ``d``.

    Parameters
    ----------
    lon, lat, contrast, **kwargs
        As for `CircularSpot`.
    radius : `~astropy.units.Quantity`
        The Gaussian's sigma. The prior is uniform from 0 to 60 degrees.
    """

    kind = kinds.GAUSSIAN
    lon = longitude()
    lat = latitude()
    radius = extent(15, 60)
    contrast = darkness()

    __init__ = CircularSpot.__init__
