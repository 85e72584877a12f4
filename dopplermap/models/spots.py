"""Spots: features with a centre."""

from typing import Any

import astropy.units as u

from ..engines import layout as at
from .base import Physical
from .feature import Feature, darkness, extent, latitude, longitude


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

    _kind = at.CIRCLE
    lon, lat, radius, contrast = longitude(), latitude(), extent(20, 90), darkness()

    def __init__(
        self, lon: Any = None, lat: Any = None, radius: Any = None, contrast: Any = None, **kwargs: Any
    ) -> None:
        self._setup({"lon": lon, "lat": lat, "radius": radius, "contrast": contrast}, **kwargs)


class GaussianSpot(Feature):
    """A spot whose darkness is ``contrast * exp(-(d / radius)**2 / 2)`` at a great-circle distance ``d``.

    Parameters
    ----------
    lon, lat, contrast, **kwargs
        As for `CircularSpot`.
    radius : `~astropy.units.Quantity`
        The Gaussian's sigma. The prior is uniform from 0 to 60 degrees.
    """

    _kind = at.GAUSSIAN
    lon, lat, radius, contrast = longitude(), latitude(), extent(15, 60), darkness()

    __init__ = CircularSpot.__init__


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

    _kind = at.ELLIPSE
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
