"""Even grids of longitude and latitude. Angles are in degrees."""

from typing import NamedTuple

import astropy.units as u
import numpy as np

from .._units import as_positive, as_value
from ..exceptions import DopplermapError
from ..geometry.rotation import project

MOST_PIXELS = 30_000_000  # 240 MB a layer
_SAME_ANGLE = 1e-6  # degrees; above the rounding of a conversion from radians
_EVENNESS = 1e-3  # of a step; lets through coordinates that were printed with a few digits


def wrapped(lon: np.ndarray | float) -> np.ndarray:
    """Longitudes in [-180, 180)."""
    return (np.asarray(lon) + 180) % 360 - 180


def grid(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes, in degrees, of the centres of even pixels over the sphere."""
    if rows * columns > MOST_PIXELS or min(rows, columns) < 2:
        raise DopplermapError(f"A map has 2 x 2 to {MOST_PIXELS} pixels, not {rows} x {columns}.")
    lon = 360 * (np.arange(columns) + 0.5) / columns - 180
    lat = 180 * (np.arange(rows) + 0.5) / rows - 90
    return lon, lat


def grid_for(resolution: u.Quantity) -> tuple[np.ndarray, np.ndarray]:
    """`grid` for pixels of about this size."""
    rows = round(180 / as_positive(resolution, u.deg, "resolution"))
    return grid(rows, 2 * rows)


class SortedGrid(NamedTuple):
    """Ascending pixel centres, and the index that puts an array in their order."""

    lon: np.ndarray
    lat: np.ndarray
    order: tuple[np.ndarray, ...]


def sorted_grid(shape: tuple[int, ...], lon: u.Quantity | None, lat: u.Quantity | None) -> SortedGrid:
    """Check and sort the coordinates of an array of this shape. Those left out are `grid`'s."""
    default_lon, default_lat = grid(*shape)
    lon = default_lon if lon is None else wrapped(as_value(lon, u.deg, "lon"))
    lat = default_lat if lat is None else as_value(lat, u.deg, "lat")
    if (lat.shape, lon.shape) != (shape[:1], shape[1:]):
        raise DopplermapError(f"brightness has the shape {shape}, but lat x lon is {lat.size} x {lon.size}.")

    rows = np.argsort(lat)
    columns = np.argsort(lon, kind="stable")
    columns = columns[np.diff(lon[columns], prepend=-np.inf) > _SAME_ANGLE]  # a grid from 0 to 360 has one twice
    lon = lon[columns]
    lat = lat[rows]

    goes_round = np.allclose(np.diff(lon), 360 / lon.size, rtol=_EVENNESS)
    is_even = np.allclose(np.diff(lat), np.ptp(lat) / (lat.size - 1), rtol=_EVENNESS) and lat[0] < lat[-1]
    if not (goes_round and is_even and np.abs(lat).max() <= 90 + _SAME_ANGLE):
        raise DopplermapError(
            "lon must go evenly round the sphere, and lat be evenly spaced within 90 deg. Regrid the map."
        )
    return SortedGrid(lon, lat, np.ix_(rows, columns))


def unit_vectors(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The points at these angles, which broadcast, with x, y and z along the last axis."""
    lon, lat = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def in_view(lat: np.ndarray, inclination: float) -> np.ndarray:
    """Which latitudes ever face the observer."""
    return (lat > -inclination) & (lat < 180 - inclination)


def latitude_weights(lon: np.ndarray, lat: np.ndarray, inclination: float) -> np.ndarray:
    """How much light each latitude sends the observer over a rotation, on any scale."""
    _, _, mu = project(np.radians(lon), np.radians(lat)[:, None], np.radians(inclination))
    return np.cos(np.radians(lat)) * np.maximum(mu, 0).sum(axis=1)


def _overlaps(low: np.ndarray, high: np.ndarray, start: float, stop: float) -> np.ndarray:
    return np.maximum(np.minimum(high, stop) - np.maximum(low, start), 0)


def _ends(angles: u.Quantity, name: str) -> np.ndarray:
    ends = as_value(angles, u.deg, name)
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] == ends[1]:
        raise DopplermapError(f"{name} must be the two ends of a range, such as [30, 60] * u.deg, not {angles}.")
    return ends


def box_weights(lon: np.ndarray, lat: np.ndarray, lons: u.Quantity | None, lats: u.Quantity | None) -> np.ndarray:
    """Each pixel's share of the area between the latitudes ``lats``, and eastwards between the longitudes ``lons``."""
    south, north = (-90.0, 90.0) if lats is None else np.sort(_ends(lats, "lat"))
    if south < -90 or north > 90:
        raise DopplermapError(f"lat must lie from -90 to 90 deg, not {lats}.")
    half_row = 0.5 * (lat[1] - lat[0])
    bottoms = np.sin(np.radians(np.maximum(lat - half_row, -90)))
    tops = np.sin(np.radians(np.minimum(lat + half_row, 90)))
    heights = _overlaps(bottoms, tops, np.sin(np.radians(south)), np.sin(np.radians(north)))
    if not heights.any():
        raise DopplermapError(f"This map has no pixel within the latitudes {lats}.")

    west, east = (0.0, 360.0) if lons is None else _ends(lons, "lon")
    span = (east - west) % 360 or 360
    step = 360 / lon.size
    starts = (lon - 0.5 * step - west) % 360
    widths = _overlaps(starts, starts + step, 0, span) + _overlaps(starts, starts + step, 360, 360 + span)
    return np.outer(heights / heights.sum(), widths / widths.sum())
