"""A wave within a zone."""

import astropy.units as u

from ...engines import kinds
from ...exceptions import DopplermapError
from ..base import Physical
from ..feature import Feature, darkness, extent, latitude, longitude


class Wave(Feature):
    """A band whose darkness is ``contrast * cos(wavenumber * (lon - drift * t) - phase)``.

    Parameters
    ----------
    lat, width, **kwargs
        As for `Band`.
    contrast : float
        The amplitude. The prior is uniform from 0 to 1, since the phase carries the sign.
    wavenumber : int
        Crests round the band, from 1 to 50. It cannot be fitted: compare models instead.
    phase : `~astropy.units.Quantity`
        The phase at longitude 0 and ``t0``.
    drift : `~astropy.units.Quantity`
        Angular speed against the rotation at that latitude; positive is prograde. It starts fixed.
    """

    kind = kinds.WAVE
    lat = latitude()
    width = extent(30, 90)
    contrast = darkness(lowest=0.0)
    wavenumber = Physical(default=1, fixed=True, limits=(1, 50))
    phase = longitude()
    drift = Physical(default=0.0, unit=u.deg / u.h, fixed=True)

    def __init__(
        self,
        lat: u.Quantity | None = None,
        width: u.Quantity | None = None,
        contrast: float | None = None,
        wavenumber: int | None = None,
        phase: u.Quantity | None = None,
        drift: u.Quantity | None = None,
        **kwargs: object,
    ) -> None:
        values = {"lat": lat, "width": width, "contrast": contrast}
        self._setup(values | {"wavenumber": wavenumber, "phase": phase, "drift": drift}, **kwargs)
        if self.wavenumber.value % 1:
            raise DopplermapError(f"wavenumber must be a whole number for the wave to close, not {wavenumber}.")
