"""An oval spot."""

from typing import Any

import astropy.units as u

from ...engines import layout as at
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

    kind = at.ELLIPSE
    lon, lat, radius, contrast = longitude(), latitude(), extent(20, 90), darkness()
    axis_ratio = Physical(default=0.5, bounds=(0.2, 1.0), limits=(0.05, 1))
    angle = Physical(default=90.0, unit=u.deg)

    def __init__(
        self,
        lon: Any = None,
        lat: Any = None,
        radius: Any = None,
        contrast: Any = None,
        axis_ratio: Any = None,
        angle: Any = None,
        **kwargs: Any,
    ) -> None:
        values = {"lon": lon, "lat": lat, "radius": radius, "contrast": contrast}
        self._setup(values | {"axis_ratio": axis_ratio, "angle": angle}, **kwargs)
