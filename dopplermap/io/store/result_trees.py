"""ASDF nodes for maps and fit results."""

import astropy.units as u

from ...data.overlay import ModelOverlay
from ...inference.fitting.result import FitResult
from ...maps.evolution import Evolution, FieldEvolution
from ...maps.field import COMPONENTS, FieldMap
from ...maps.information import Information
from ...maps.spectral import Folded, SpectralMap
from ...maps.stored import StoredMap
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
FIELD_CONVENTIONS = {name: CONVENTIONS[name] for name in ("longitude", "latitude", "velocity", "uncertainty")} | {
    "axes": "each component[lat, lon] in gauss, at the pixel centres lat and lon, in degrees",
    "components": "radial is outwards, azimuthal is along the rotation (towards greater lon), meridional is northwards",
    "stokes_v": "V = -4.6686e-12 * wavelength[nm] * lande * c * B[G] * dI/dv, for the field B towards the observer",
}
SPECTRAL_CONVENTIONS = CONVENTIONS | {
    "axes": "brightness[wavelength, lat, lon], at the pixel centres lat and lon, in degrees",
    "brightness": "1 is the surface's mean at that wavelength; the data give longitudes, not latitudes",
}
_MAP_ARRAYS = ("brightness", "uncertainty", "sensitivity", "texture")
_MAP_SCALARS = ("target", "log_evidence", "log_bayes_factor")
_RESULT_NUMBERS = ("log_evidence", "log_evidence_error", "log_bayes_factor", "log_likelihood")


def _shared_to_tree(value: SurfaceMap | FieldMap | FitResult) -> Node:
    comparisons = [trees.without_none(trees.plain(vars(part), "comparison")) for part in value.comparisons]
    return {
        "samples": trees.table_to_tree(value.samples),
        "comparisons": comparisons,
        "meta": trees.plain(value.meta, "meta"),
    }


def _shared_from_tree(node: Node) -> Node:
    comparisons = [ModelOverlay(**trees.restored(part)) for part in node["comparisons"]]
    samples = trees.table_from_tree(node.get("samples"))
    return {"samples": samples, "comparisons": comparisons, "meta": trees.restored(node["meta"])}


def surface_map_to_tree(surface: SurfaceMap) -> Node:
    """A map."""
    node = _placed(surface, CONVENTIONS)
    node |= {name: getattr(surface, name) for name in (*_MAP_ARRAYS, *_MAP_SCALARS)}
    node["resolution"] = trees.quantity_to_tree(surface.resolution)
    node["coefficients"] = trees.table_to_tree(surface.coefficients)
    node["evolution"] = surface.evolution and surface.evolution._asdict()
    node["information"] = surface.information and surface.information._asdict()
    return trees.without_none(node | _shared_to_tree(surface))


def surface_map_from_tree(node: Node) -> SurfaceMap:
    """The inverse of `surface_map_to_tree`."""
    fields = {name: trees.array(node.get(name)) for name in _MAP_ARRAYS}
    fields |= {name: trees.array(node[name]) * u.deg for name in ("lon", "lat")}
    fields |= {name: node.get(name) for name in _MAP_SCALARS}
    fields["resolution"] = trees.quantity_from_tree(node.get("resolution"))
    fields["coefficients"] = trees.table_from_tree(node.get("coefficients"))
    fields["evolution"] = Evolution(**trees.restored(node["evolution"])) if "evolution" in node else None
    fields["information"] = Information(**trees.restored(node["information"])) if "information" in node else None
    return SurfaceMap(**fields, **_shared_from_tree(node))


def fit_result_to_tree(result: FitResult) -> Node:
    """A fit's result."""
    node = {name: getattr(result, name) for name in ("model", *_RESULT_NUMBERS)}
    node["summary"] = trees.table_to_tree(result.summary())
    node["texture"] = result.texture_draws()
    return node | _shared_to_tree(result)


def fit_result_from_tree(node: Node) -> FitResult:
    """The inverse of `fit_result_to_tree`."""
    fields = {name: node[name] for name in ("model", *_RESULT_NUMBERS)}
    fields["_texture"] = trees.restored(node.get("texture", {}))
    return FitResult(**fields, _summary=trees.table_from_tree(node["summary"]), **_shared_from_tree(node))


def _placed(value: StoredMap, conventions: dict[str, str]) -> Node:
    """What every kind of map has. ``t0`` and the conventions are repeated for readers without dopplermap."""
    node = {"conventions": conventions, "lon": value.lon.to_value(u.deg), "lat": value.lat.to_value(u.deg)}
    return node | {
        "target": value.target,
        "t0": trees.standard_time_to_tree(value.t0),
        "log_bayes_factor": value.log_bayes_factor,
    }


def field_map_to_tree(field: FieldMap) -> Node:
    """A magnetic map."""
    node = {name + end: getattr(field, name + end).to_value(u.G) for name in COMPONENTS for end in ("", "_uncertainty")}
    node |= {"coefficients": trees.table_to_tree(field.coefficients), "log_evidence": field.log_evidence}
    node["evolution"] = field.evolution and field.evolution._asdict()
    return trees.without_none(_placed(field, FIELD_CONVENTIONS) | node | _shared_to_tree(field))


def field_map_from_tree(node: Node) -> FieldMap:
    """The inverse of `field_map_to_tree`."""
    values = [trees.array(node[name]) for name in COMPONENTS] * u.G
    errors = [trees.array(node[f"{name}_uncertainty"]) for name in COMPONENTS] * u.G
    fields: Node = {name: node.get(name) for name in _MAP_SCALARS} | _shared_from_tree(node)
    fields["coefficients"] = trees.table_from_tree(node.get("coefficients"))
    fields["evolution"] = FieldEvolution(**trees.restored(node["evolution"])) if "evolution" in node else None
    return FieldMap(values[0], values[1], values[2], uncertainties=errors, **fields)


def spectral_map_to_tree(cube: SpectralMap) -> Node:
    """A cube. Its mean and error follow from the draws, and are repeated for readers without dopplermap."""
    node = {
        name: getattr(cube, name).astype("float32") for name in ("brightness", "uncertainty", "patterns", "weights")
    }
    node |= {name: trees.quantity_to_tree(getattr(cube, name)) for name in ("wavelength", "mean_flux")}
    node |= {
        "bands": list(cube.bands),
        "folded": cube.folded and cube.folded._asdict(),
        "meta": trees.plain(cube.meta, "meta"),
    }
    return trees.without_none(_placed(cube, SPECTRAL_CONVENTIONS) | node)


def spectral_map_from_tree(node: Node) -> SpectralMap:
    """The inverse of `spectral_map_to_tree`."""
    fields: Node = {name: trees.quantity_from_tree(node[name]) for name in ("wavelength", "mean_flux")}
    fields |= {name: trees.restored(node[name]) for name in ("patterns", "weights", "log_bayes_factor", "meta")}
    folded = Folded(**trees.restored(node["folded"])) if "folded" in node else None
    return SpectralMap(**fields, bands=node.get("bands", ()), target=node.get("target"), folded=folded)
