"""Plain ASDF nodes for astropy's values, so that a reader needs nothing but asdf to understand a file."""

import os
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from astropy.time import Time

from ...exceptions import warn

Node = dict[str, Any]


def without_none(node: Node) -> Node:
    """Leave out what is absent."""
    return {name: value for name, value in node.items() if value is not None}


def array(node: Any) -> Any:
    """An array that outlives its file; None for None."""
    return None if node is None else np.array(node)


def plain(value: Any, name: str) -> Any:
    """``value`` in types that ASDF stores. Anything else becomes text, with a warning that names it."""
    if isinstance(value, Mapping):
        return {str(key): plain(item, f"{name}[{key!r}]") for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, name) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | bool | int | float | Time):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return value.copy()
    warn(f"{name} is a {type(value).__name__}, which cannot be stored. It is written as text.")
    return repr(value)


def restored(node: Any) -> Any:
    """What `plain` stored, detached from its file."""
    if isinstance(node, Mapping):
        return {key: restored(item) for key, item in node.items()}
    if isinstance(node, list):
        return [restored(item) for item in node]
    return np.array(node) if type(node).__name__ == "NDArrayType" else node


def quantity_to_tree(value: Any) -> Any:
    """A Quantity as its value and unit; anything else as it is."""
    if not isinstance(value, u.Quantity):
        return plain(value, "A value")
    return {"value": value.value.item() if value.isscalar else np.array(value.value), "unit": value.unit.to_string()}


def quantity_from_tree(node: Any) -> Any:
    """The inverse of `quantity_to_tree`."""
    if not isinstance(node, Mapping):
        return node
    unit = u.Unit(node["unit"], parse_strict="silent")
    if isinstance(unit, u.UnrecognizedUnit):  # such as ppm, which astropy knows only in the notation of the CDS
        unit = u.Unit(node["unit"], format="cds", parse_strict="silent")
    return array(node["value"]) * unit


def time_to_tree(time: Any) -> Node | None:
    """A date as a two-part Julian date with its scale; an elapsed time as a Quantity."""
    if not isinstance(time, Time):
        return quantity_to_tree(time)
    parts = [np.array(getattr(part, "unmasked", part)) for part in (time.jd1, time.jd2)]
    if time.isscalar:
        return {"jd1": float(parts[0]), "jd2": float(parts[1]), "scale": time.scale, "isot": str(time.isot)}
    return {"jd1": parts[0], "jd2": parts[1], "scale": time.scale}


def time_from_tree(node: Any) -> Any:
    """The inverse of `time_to_tree`."""
    if node is None or "jd1" not in node:
        return quantity_from_tree(node)
    return Time(array(node["jd1"]), array(node["jd2"]), format="jd", scale=node["scale"])


def table_to_tree(table: Any) -> list[Node] | None:
    """A list of columns, each with its name, values and any unit."""
    if table is None:
        return None
    units = {name: None if table[name].unit is None else table[name].unit.to_string() for name in table.colnames}
    return [without_none({"name": name, "unit": unit, "value": np.array(table[name])}) for name, unit in units.items()]


def table_from_tree(node: Any) -> Any:
    """The inverse of `table_to_tree`."""
    if node is None:
        return None
    return QTable({c["name"]: quantity_from_tree(c) if "unit" in c else array(c["value"]) for c in node})
