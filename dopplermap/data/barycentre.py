"""The observatory's motion and light-travel time towards a target."""

from __future__ import annotations

from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._units import KMS
from .times import rough_earth_orientation

if TYPE_CHECKING:
    from astropy.coordinates import EarthLocation, SkyCoord

    from .series import SpectralSeries


def _geometry(
    series: SpectralSeries, coord: SkyCoord | None, location: EarthLocation | None
) -> tuple[SkyCoord | None, EarthLocation | None]:
    from astropy.coordinates import EarthLocation, SkyCoord

    if coord is None and "coord" in series.meta:
        coord = SkyCoord(*series.meta["coord"], unit=u.deg)
    if location is None and "site" in series.meta:
        location = EarthLocation.from_geodetic(*series.meta["site"])
    return coord, location


def _is_barycentric(series: SpectralSeries) -> bool:
    return bool(series.meta.get("barycentric_times", series.times.scale in ("tdb", "tcb")))


def corrections(
    series: SpectralSeries, coord: SkyCoord | None = None, location: EarthLocation | None = None
) -> np.ndarray | None:
    """Each epoch's barycentric correction in km/s: the pipeline's own, unless a place is given; None if unknown."""
    if coord is None and location is None and "pipeline_velocity" in series.meta:
        return np.array(series.meta["pipeline_velocity"])
    if not isinstance(series.times, Time) or (coord is None and "coord" not in series.meta):
        return None
    coord, location = _geometry(series, coord, location)
    if coord is None or location is None:
        return None
    times = Time(series.times.jd1, series.times.jd2, format="jd", scale=series.times.scale, location=location)
    with rough_earth_orientation():
        times = times - times.light_travel_time(coord) if _is_barycentric(series) else times
        return coord.radial_velocity_correction(obstime=times).to_value(KMS)


def arrival_times(series: SpectralSeries, coord: SkyCoord | None, location: EarthLocation | None) -> Time | None:
    """When the light reached the barycentre; None if the times say that already, or the target's place is unknown."""
    from astropy.coordinates import EarthLocation

    coord, location = _geometry(series, coord, location)
    if not isinstance(series.times, Time) or coord is None or _is_barycentric(series):
        return None
    location = EarthLocation.from_geodetic(0, 0) if location is None else location  # good to 0.04 s
    times = Time(series.times.jd1, series.times.jd2, format="jd", scale=series.times.scale, location=location)
    with rough_earth_orientation():
        arrival = times.tdb + times.light_travel_time(coord)
    return Time(arrival.jd1, arrival.jd2, format="jd", scale="tdb")
