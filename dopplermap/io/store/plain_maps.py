"""A map that other software wrote as a plain ASDF tree of ``lon``, ``lat`` and ``brightness``."""

from collections.abc import Mapping

import astropy.units as u
import numpy as np

from ..._units import as_value
from ...exceptions import DopplermapError, warn
from ...maps.surface import SurfaceMap
from .trees import Node, Stored

_REQUIRED = ("lon", "lat", "brightness")
_USUAL_MEDIAN = (0.3, 3.0)  # beyond these, the values are more likely temperatures, fluxes or departures from 1


def is_plain_map(node: object) -> bool:
    """Whether a node has the three entries."""
    return isinstance(node, Mapping) and all(name in node for name in _REQUIRED)


def _numbers(node: Node, name: str) -> u.Quantity:
    entry = node[name]
    try:
        if np.ma.is_masked(entry[...] if hasattr(entry, "shape") else entry):
            raise DopplermapError(f"its {name} has masked values. Fill them in.")
        return u.Quantity(entry if isinstance(entry, u.Quantity) else np.array(entry, dtype=float), dtype=float)
    except DopplermapError:
        raise
    except (TypeError, ValueError) as error:
        raise DopplermapError(f"its {name} is not an array of numbers.") from error


def _axis(mesh: u.Quantity, name: str) -> tuple[u.Quantity, int | None]:
    """The distinct values of a coordinate, and the axis along which they run if it was given for every pixel."""
    if mesh.ndim == 1:
        return mesh, None
    if mesh.ndim == 2 and np.all(mesh == mesh[:1]):
        return mesh[0], 1
    if mesh.ndim == 2 and np.all(mesh == mesh[:, :1]):
        return mesh[:, 0], 0
    raise DopplermapError(f"its {name} is not that of a grid of latitudes and longitudes. Regrid the map.")


def _relative(brightness: Stored) -> np.ndarray:
    values = as_value(brightness, u.one, "brightness")
    median = np.median(values)
    if np.isfinite(median) and not _USUAL_MEDIAN[0] < median < _USUAL_MEDIAN[1]:
        warn(f"The map's median is {median:.3g}, but a brightness is relative to a photosphere of 1. Rescale the map.")
    return values


def map_from_plain_tree(node: Node) -> SurfaceMap:
    """The map, with its ``uncertainty`` if it has one. Angles without a unit are degrees, unless they span a turn."""
    lon, lon_axis = _axis(_numbers(node, "lon"), "lon")
    lat, _ = _axis(_numbers(node, "lat"), "lat")
    bare_unit = u.rad if lon.unit == u.one and np.ptp(lon.value) <= 2 * np.pi + 1e-6 else u.deg
    lon, lat = (angles * bare_unit if angles.unit == u.one else angles for angles in (lon, lat))

    brightness = _relative(_numbers(node, "brightness"))
    uncertainty = _numbers(node, "uncertainty") if node.get("uncertainty") is not None else None
    is_transposed = lon_axis == 0 or (lon.size != lat.size and brightness.shape == (lon.size, lat.size))
    if is_transposed:
        brightness = brightness.T
        uncertainty = None if uncertainty is None else uncertainty.T
    return SurfaceMap(brightness, lon, lat, uncertainty)
