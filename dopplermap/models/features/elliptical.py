"""An oval spot."""

import astropy.units as u

from ...engines import kinds
from ..base import Physical
from ..feature import Feature, darkness, extent, latitude, longitude


class EllipticalSpot(Feature):
    """A uniform spot that is an ellipse in great-circle distance and azimuth from its centre.

    Parameters
    ----------
    lon, lat, contrast, **kwargs
        As for `CircularSpot`.
    radius : `~astropy.units.Quantity`
        The semi-major axis.
    axis_ratio : float
        Minor over major axis, at least 0.05. The prior is uniform from 0.2 to 1.
    angle : `~astropy.units.Quantity`
        Direction of the major axis, from north towards growing longitude; 90 degrees by default.
    """

    kind = kinds.ELLIPSE
    lon = longitude()
    lat = latitude()
    radius = extent(20, 90)
    contrast = darkness()
    axis_ratio = Physical(default=0.5, bounds=(0.2, 1.0), limits=(0.05, 1))
    angle = Physical(default=90.0, unit=u.deg)

    def __init__(
        self,
        lon: u.Quantity | None = None,
        lat: u.Quantity | None = None,
        radius: u.Quantity | None = None,
        contrast: float | None = None,
        axis_ratio: float | None = None,
        angle: u.Quantity | None = None,
        **kwargs: object,
    ) -> None:
        values = {"lon": lon, "lat": lat, "radius": radius, "contrast": contrast}
        self._setup(values | {"axis_ratio": axis_ratio, "angle": angle}, **kwargs)
