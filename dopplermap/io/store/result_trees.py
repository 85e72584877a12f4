"""ASDF nodes for maps and fit results."""

from typing import Any

import astropy.units as u

from ...data.overlay import ModelOverlay
from ...fitting.result import FitResult
from ...maps.surface import SurfaceMap
from . import trees
from .trees import Node

CONVENTIONS = {
    "axes": "brightness[lat, lon], at the pixel centres lat and lon, in degrees",
    "brightness": "1 is the photosphere and 0 is black; a feature's contrast is the brightness it removes",
    "longitude": "lon = 0 faces the observer at t0; a point is L = lon + 360 deg * (t - t0) / period past the meridian",
    "latitude": "the north pole faces the observer at inclination 0",
    "velocity": "rv + vsini * cos(lat) * sin(L); redshift is positive",
    "uncertainty": "the posterior's standard deviation",
}
_MAP_ARRAYS = ("brightness", "uncertainty", "sensitivity")
_MAP_SCALARS = ("target", "log_evidence", "log_bayes_factor")
_RESULT_NUMBERS = ("log_evidence", "log_evidence_error", "log_bayes_factor", "log_likelihood")


def _shared_to_tree(value: Any) -> Node:
    comparisons = [trees.without_none(trees.plain(vars(part), "comparison")) for part in value.comparisons]
    return {
        "samples": trees.table_to_tree(value.samples),
        "comparisons": comparisons,
        "meta": trees.plain(value.meta, "meta"),
    }


def _shared_from_tree(node: Node) -> dict[str, Any]:
    comparisons = [ModelOverlay(**trees.restored(part)) for part in node["comparisons"]]
    samples = trees.table_from_tree(node.get("samples"))
    return {"samples": samples, "comparisons": comparisons, "meta": trees.restored(node["meta"])}


def surface_map_to_tree(surface: SurfaceMap) -> Node:
    """A map. ``t0`` and the conventions are repeated for readers without dopplermap."""
    node = {"conventions": CONVENTIONS, "lon": surface.lon.to_value(u.deg), "lat": surface.lat.to_value(u.deg)}
    node |= {name: getattr(surface, name) for name in (*_MAP_ARRAYS, *_MAP_SCALARS)}
    node |= {"resolution": trees.quantity_to_tree(surface.resolution), "t0": trees.time_to_tree(surface.t0)}
    node["coefficients"] = trees.table_to_tree(surface.coefficients)
    return trees.without_none(node | _shared_to_tree(surface))


def surface_map_from_tree(node: Node) -> SurfaceMap:
    """The inverse of `surface_map_to_tree`."""
    fields = {name: trees.array(node.get(name)) for name in _MAP_ARRAYS}
    fields |= {name: trees.array(node[name]) * u.deg for name in ("lon", "lat")}
    fields |= {name: node.get(name) for name in _MAP_SCALARS}
    fields["resolution"] = trees.quantity_from_tree(node.get("resolution"))
    fields["coefficients"] = trees.table_from_tree(node.get("coefficients"))
    return SurfaceMap(**fields, **_shared_from_tree(node))


def fit_result_to_tree(result: FitResult) -> Node:
    """A fit's result."""
    node = {name: getattr(result, name) for name in ("model", *_RESULT_NUMBERS)}
    return node | {"summary": trees.table_to_tree(result.summary())} | _shared_to_tree(result)


def fit_result_from_tree(node: Node) -> FitResult:
    """The inverse of `fit_result_to_tree`."""
    fields = {name: node[name] for name in ("model", *_RESULT_NUMBERS)}
    return FitResult(**fields, _summary=trees.table_from_tree(node["summary"]), **_shared_from_tree(node))
