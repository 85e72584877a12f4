"""A zone that goes all the way round."""

from typing import Any

from ...engines import layout as at
from ..feature import Feature, darkness, extent, latitude


class Band(Feature):
    """A zone of uniform contrast between two latitudes.

    A band that does not evolve looks the same at every phase, so only the mean line profile shows it.

    Parameters
    ----------
    lat : `~astropy.units.Quantity`
        Latitude of the middle.
    width : `~astropy.units.Quantity`
        Full width; what would lie past a pole is left out. The prior is uniform from 0 to 90 degrees.
    contrast, **kwargs
        As for `CircularSpot`.
    """

    kind = at.BAND
    lat, width, contrast = latitude(), extent(30, 90), darkness()

    def __init__(self, lat: Any = None, width: Any = None, contrast: Any = None, **kwargs: Any) -> None:
        self._setup({"lat": lat, "width": width, "contrast": contrast}, **kwargs)
