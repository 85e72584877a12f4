"""A zone that goes all the way round."""

import astropy.units as u

from ...engines import kinds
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

    kind = kinds.BAND
    lat = latitude()
    width = extent(30, 90)
    contrast = darkness()

    def __init__(
        self,
        lat: u.Quantity | None = None,
        width: u.Quantity | None = None,
        contrast: float | None = None,
        **kwargs: object,
    ) -> None:
        self._setup({"lat": lat, "width": width, "contrast": contrast}, **kwargs)
