"""ASDF nodes for features, targets and priors."""

from __future__ import annotations

from collections.abc import Mapping

import astropy.units as u
import numpy as np
import scipy  # its subpackages load on first use
from astropy.modeling import Model, Parameter

from ...exceptions import DopplermapError, warn
from ...models import features, priors
from ...models.blend import Blend
from ...models.companion import Companion, Ephemeris, companion_from
from ...models.feature import FEATURES, Feature
from ...models.lightcurve import LightCurveModel
from ...models.pixels import PixelSurface, StoredShape
from ...models.target import RotatingTarget
from ..extension import NAMES
from . import trees
from .trees import Node

_PRIORS = {c.__name__: c for c in (priors.NormalPrior, priors.LogUniformPrior, priors.InclinationPrior)}


def prior_to_tree(prior: priors.Prior) -> Node:
    """One of our priors."""
    return {"type": type(prior).__name__, "arguments": {k: trees.quantity_to_tree(v) for k, v in vars(prior).items()}}


def prior_from_tree(node: Node) -> priors.Prior:
    """The inverse of `prior_to_tree`."""
    return _PRIORS[node["type"]](**{k: trees.quantity_from_tree(v) for k, v in node["arguments"].items()})


def _scipy_family(name: object) -> scipy.stats.rv_continuous | None:
    family = getattr(scipy.stats, str(name), None)
    return family if isinstance(family, scipy.stats.rv_continuous) else None


def _parameter_to_tree(parameter: Parameter) -> Node:
    node = {"name": parameter.name, "value": float(parameter.value), "fixed": bool(parameter.fixed)}
    node["unit"] = None if parameter.unit is None else parameter.unit.to_string()
    node["bounds"] = [None if end is None else float(end) for end in parameter.bounds]
    node["std"] = None if parameter.std is None else float(parameter.std)
    prior = parameter.prior
    lost = []
    family = getattr(prior, "dist", None)
    family_name = getattr(family, "name", "")
    if type(prior) in _PRIORS.values():
        node["prior"] = prior
    elif family is not None and type(_scipy_family(family_name)) is type(family):
        node["scipy_prior"] = trees.plain({"family": family_name, "args": prior.args, "kwds": prior.kwds}, "prior")
    elif prior is not None:
        lost.append("prior")
        warn(f"The prior of {parameter.name} is code, which is not stored. Use a dopplermap or scipy.stats prior.")
    if parameter.tied:
        lost.append("tie")
        node["fixed"] = True
        warn(f"The tie of {parameter.name} is code, which is not stored. It is written as fixed at its present value.")
    return trees.without_none(node | {"not_stored": lost or None})


def _values(nodes: list[Node]) -> dict[str, u.Quantity | float]:
    return {n["name"]: u.Quantity(n["value"], n["unit"]) if "unit" in n else n["value"] for n in nodes}


def _restore(model: Model, nodes: list[Node], names: list[str] | None = None) -> None:
    if [node["name"] for node in nodes] != (names or list(model.param_names)):
        raise DopplermapError("its parameters do not match its features.")
    for node, value in zip(nodes, _values(nodes).values(), strict=True):
        setattr(model, node["name"], value)
        parameter = getattr(model, node["name"])
        parameter.fixed = node["fixed"]
        parameter.bounds = tuple(node["bounds"])
        parameter.std = node.get("std")
        parameter.prior = node.get("prior")
        if isinstance(spec := node.get("scipy_prior"), Mapping):
            if (family := _scipy_family(spec["family"])) is None:
                raise DopplermapError(f"the prior of {node['name']}, {spec['family']!r}, is not in scipy.stats.")
            parameter.prior = family(*spec["args"], **spec["kwds"])
        for lost in node.get("not_stored", ()):
            warn(f"{node['name']} had a {lost} that could not be stored. Set it again before a fit.")


def _model_to_tree(model: Model) -> Node:
    parameters = [_parameter_to_tree(getattr(model, name)) for name in model.param_names]
    meta = trees.plain(model.meta, "meta") or None
    return trees.without_none(
        {"type": type(model).__name__, "name": model.name, "meta": meta, "parameters": parameters}
    )


def feature_to_tree(feature: Feature) -> Node:
    """A spot, band or wave."""
    return _model_to_tree(feature)


def feature_from_tree(node: Node) -> Feature:
    """The inverse of `feature_to_tree`."""
    feature = getattr(features, node["type"])(
        **_values(node["parameters"]), name=node.get("name"), meta=trees.restored(node.get("meta"))
    )
    _restore(feature, node["parameters"])
    return feature


def shape_to_tree(shape: StoredShape) -> Node:
    """A feature whose class is not dopplermap's."""
    return _model_to_tree(shape) | {"type": shape.shape_name, "picture": shape.picture}


def shape_from_tree(node: Node) -> Model:
    """The feature itself if its class is defined and draws the stored picture, else that picture."""
    values = _values(node["parameters"])
    if (known := FEATURES.get(node["type"])) is not None and set(known.param_names) == set(values):
        feature = known(**values)
        if np.allclose(StoredShape.of(feature).picture.brightness, node["picture"].brightness, atol=1e-6):
            return feature
    return StoredShape(node["type"], values, node["picture"])


def _storable(model: Model) -> Model:
    """The model if ASDF knows its class, else its picture."""
    is_known = f"{type(model).__module__}.{type(model).__name__}" in NAMES
    return model if is_known or type(model).__module__.startswith("astropy.") else StoredShape.of(model)


def pixel_surface_to_tree(surface: PixelSurface) -> Node:
    """A map used as a target's surface."""
    return {"lon": surface.lon, "lat": surface.lat, "brightness": surface.brightness}


def pixel_surface_from_tree(node: Node) -> PixelSurface:
    """The inverse of `pixel_surface_to_tree`."""
    return PixelSurface(node["lon"], node["lat"], node["brightness"])


def _ephemeris_to_tree(ephemeris: Ephemeris) -> Node:
    node = {"epoch": trees.time_to_tree(ephemeris.epoch), "velocities": trees.quantity_to_tree(ephemeris.speeds)}
    if isinstance(ephemeris.times, u.Quantity):
        return trees.without_none(node | {"elapsed": trees.quantity_to_tree(ephemeris.times)})
    return trees.without_none(node | {"dates": trees.time_to_tree(ephemeris.times)})


def _companion_from_tree(node: Node | None, values: dict[str, u.Quantity | float]) -> Companion | None:
    if node is None:
        return None
    times = trees.quantity_from_tree(node["elapsed"]) if "elapsed" in node else trees.time_from_tree(node.get("dates"))
    speeds = trees.quantity_from_tree(node.get("velocities"))
    return companion_from(values, Ephemeris(trees.time_from_tree(node.get("epoch")), times, speeds))


def target_to_tree(target: RotatingTarget | LightCurveModel) -> Node:
    """A target. Its own parameters hold the constraints, so its features are stored without."""
    body = target.body
    parts = [_storable(feature) for feature in target.features]
    for parameter in (getattr(model, name) for model in parts for name in model.param_names):
        parameter.prior = None
        parameter.tied = False
    node: Node = {"features": parts, "engine": body.engine, "t0": trees.time_to_tree(body.t0)}
    node["bands"] = [{"name": name, "wavelength_um": microns} for name, microns in body.bands.items()]
    node |= {"area_factor": body.area_factor, "smoothing_rad": body.smoothing}
    if body.ephemeris is not None:
        node["companion"] = _ephemeris_to_tree(body.ephemeris)
    if isinstance(target, LightCurveModel):
        node |= {"exposure": trees.quantity_to_tree(target.exposure), "band": target.band}
    return _model_to_tree(target) | trees.without_none(node)


def target_from_tree(node: Node) -> RotatingTarget | LightCurveModel:
    """The inverse of `target_to_tree`."""
    values = _values(node["parameters"])
    bands = {band["name"]: band["wavelength_um"] for band in node["bands"]}
    target = RotatingTarget(
        list(node["features"]),
        inclination=values["inclination"],
        period=values["period"],
        limb_darkening=[0.0] * sum(name.startswith("limb_darkening") for name in values),
        temperature=values.get("temperature"),
        t0=trees.time_from_tree(node.get("t0")),
        engine=node["engine"],
        bands={name: microns * u.um for name, microns in bands.items()} if all(bands.values()) else list(bands),
        area_factor=node["area_factor"],
        companion=_companion_from_tree(node.get("companion"), values),
        oblateness=values.get("oblateness"),
        name=node.get("name"),
        meta=trees.restored(node.get("meta")),
    )
    target.body.smoothing = node["smoothing_rad"]
    _restore(target, node["parameters"])
    if node["type"] == "LightCurveModel":
        return LightCurveModel(target, trees.quantity_from_tree(node.get("exposure")), node.get("band"))
    return target


def blend_to_tree(blend: Blend) -> Node:
    """Two targets, which hold their own constraints, and the share."""
    node = {"first": blend.first, "second": blend.second, "parameters": [_parameter_to_tree(blend.share)]}
    return node | trees.without_none({"name": blend.name})


def blend_from_tree(node: Node) -> Blend:
    """The inverse of `blend_to_tree`."""
    blend = Blend(node["first"], node["second"], name=node.get("name"))
    _restore(blend, node["parameters"], ["share"])
    return blend
