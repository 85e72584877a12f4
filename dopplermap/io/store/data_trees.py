"""ASDF nodes for line profiles and light curves."""

from ...data.lightcurve import LightCurve
from ...data.localline import LocalLine
from ...data.normal import NormalEquations
from ...data.profiles import POLARISED, LineProfiles
from . import trees
from .trees import Node

_PROFILE_QUANTITIES = ("velocity", "values", "uncertainty", "exposure", "broadening", *POLARISED)
_LINES = ("local_line", "spot_line")
_CURVE_QUANTITIES = ("flux", "uncertainty", "exposure")


def _to_tree(data: LineProfiles | LightCurve, quantities: tuple[str, ...], others: tuple[str, ...]) -> Node:
    node = {name: trees.quantity_to_tree(getattr(data, name)) for name in quantities}
    node |= {name: trees.plain(getattr(data, name), name) for name in (*others, "band", "limb_darkening", "meta")}
    return trees.without_none(node | {"time": trees.time_to_tree(data.time)})


def _arguments(node: Node, quantities: tuple[str, ...], others: tuple[str, ...]) -> Node:
    arguments = {name: trees.quantity_from_tree(node.get(name)) for name in quantities}
    arguments |= {name: trees.restored(node.get(name)) for name in (*others, "band", "limb_darkening", "meta")}
    return arguments | {"time": trees.time_from_tree(node["time"])}


def line_profiles_to_tree(profiles: LineProfiles) -> Node:
    """Profiles with their covariance and normal equations."""
    node = _to_tree(profiles, _PROFILE_QUANTITIES, ("kind",))
    node["covariance"] = trees.quantity_to_tree(profiles.given_covariance)
    for name in (name for name in _LINES if getattr(profiles, name) is not None):
        parts = {part: trees.quantity_to_tree(value) for part, value in vars(getattr(profiles, name)).items()}
        node[name] = trees.without_none(parts)
    node |= {"spot_strength": profiles.spot_strength, "spot_transfer": profiles.spot_transfer}
    if profiles.normal_equations is not None:
        node["normal_equations"] = trees.plain(vars(profiles.normal_equations), "normal equations")
    return trees.without_none(node)


def line_profiles_from_tree(node: Node) -> LineProfiles:
    """The inverse of `line_profiles_to_tree`."""
    profiles = LineProfiles(**_arguments(node, (*_PROFILE_QUANTITIES, "covariance"), ("kind",)))
    for name in (name for name in _LINES if name in node):
        parts = trees.restored(node[name])
        setattr(profiles, name, LocalLine(**{key: trees.quantity_from_tree(part) for key, part in parts.items()}))
    profiles.spot_strength = node.get("spot_strength", 1.0)
    profiles.spot_transfer = trees.array(node.get("spot_transfer"))
    if "normal_equations" in node:
        profiles.normal_equations = NormalEquations(**trees.restored(node["normal_equations"]))
    return profiles


def light_curve_to_tree(curve: LightCurve) -> Node:
    """A light curve."""
    return _to_tree(curve, _CURVE_QUANTITIES, ("segment",))


def light_curve_from_tree(node: Node) -> LightCurve:
    """The inverse of `light_curve_to_tree`."""
    return LightCurve(**_arguments(node, _CURVE_QUANTITIES, ("segment",)))
