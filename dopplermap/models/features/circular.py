"""A round spot with a sharp edge."""

import astropy.units as u

from ...engines import kinds
from ..feature import Feature, darkness, extent, latitude, longitude


class CircularSpot(Feature):
    """A spherical cap of uniform contrast.

    Parameters
    ----------
    lon, lat : `~astropy.units.Quantity`
        The centre. Longitude 0 faces the observer at ``t0``. The prior is uniform on the sphere.
    radius : `~astropy.units.Quantity`
        Angular radius along the surface. The prior is uniform from 0 to 90 degrees.
    contrast : float
        The share of light removed: 1 is black, negative is bright. The prior is uniform from -1 to 1.
    **kwargs
        ``fixed``, ``bounds``, ``tied``, ``prior`` and ``name``, as in astropy. With ``lifetime``, and
        optionally ``peak_time`` since ``t0``, any feature grows and decays: its contrast is multiplied
        by ``exp(-((t - peak_time) / lifetime)**2 / 2)``.

    Examples
    --------
    >>> import astropy.units as u
    >>> spot = CircularSpot(lon=0 * u.deg, lat=20 * u.deg, radius=30 * u.deg, contrast=0.1)
    >>> spot([0, 90] * u.deg, 0 * u.deg)
    array([0.1, 0. ])
    """

    kind = kinds.CIRCLE
    lon = longitude()
    lat = latitude()
    radius = extent(20, 90)
    contrast = darkness()

    def __init__(
        self,
        lon: u.Quantity | None = None,
        lat: u.Quantity | None = None,
        radius: u.Quantity | None = None,
        contrast: float | None = None,
        **kwargs: object,
    ) -> None:
        self._setup({"lon": lon, "lat": lat, "radius": radius, "contrast": contrast}, **kwargs)
