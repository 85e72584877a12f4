"""Plain ASDF nodes for astropy's values, so that a reader needs nothing but asdf to understand a file."""

import os
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from asdf.tagged import TaggedDict
from astropy.table import QTable
from astropy.time import Time

from ...exceptions import warn

# What a YAML tree holds is known only to its schema, which asdf has checked.
Stored = Any
Node = dict[str, Stored]

_TIME_TAG = "tag:stsci.edu:asdf/time/time-1.2.0"  # the oldest that version 1.6.0 of the ASDF standard has


def without_none(node: Node) -> Node:
    """Leave out what is absent."""
    return {name: value for name, value in node.items() if value is not None}


def array(node: Stored) -> Stored:
    """An array that outlives its file; None for None."""
    return None if node is None else np.array(node)


def plain(value: object, name: str) -> Stored:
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


def restored(node: Stored) -> Stored:
    """What `plain` stored, detached from its file."""
    if isinstance(node, Mapping):
        return {key: restored(item) for key, item in node.items()}
    if isinstance(node, list):
        return [restored(item) for item in node]
    return np.array(node) if type(node).__name__ == "NDArrayType" else node


def quantity_to_tree(value: object) -> Stored:
    """A Quantity as its value and unit; anything else as it is."""
    if not isinstance(value, u.Quantity):
        return plain(value, "A value")
    return {"value": value.value.item() if value.isscalar else np.array(value.value), "unit": value.unit.to_string()}


def quantity_from_tree(node: Stored) -> u.Quantity | None:
    """The inverse of `quantity_to_tree`."""
    if not isinstance(node, Mapping):
        return node
    unit = u.Unit(node["unit"], parse_strict="silent")
    if isinstance(unit, u.UnrecognizedUnit):  # such as ppm, which astropy knows only in the notation of the CDS
        unit = u.Unit(node["unit"], format="cds", parse_strict="silent")
    return array(node["value"]) * unit


def time_to_tree(time: Time | u.Quantity | None) -> Node | None:
    """A date as a two-part Julian date with its scale; an elapsed time as a Quantity."""
    if not isinstance(time, Time):
        return quantity_to_tree(time)
    parts = [np.array(getattr(part, "unmasked", part)) for part in (time.jd1, time.jd2)]
    if time.isscalar:
        return {"jd1": float(parts[0]), "jd2": float(parts[1]), "scale": time.scale, "isot": str(time.isot)}
    return {"jd1": parts[0], "jd2": parts[1], "scale": time.scale}


def standard_time_to_tree(time: Time | None) -> TaggedDict | None:
    """One date under the standard's own tag, which asdf-astropy reads as a `~astropy.time.Time`.

    It is tagged here because loading asdf-astropy takes seconds. Plain asdf sees the entries of `time_to_tree` too.
    """
    if time is None:
        return None
    value = Time(time, precision=9).isot
    return TaggedDict({"value": str(value), **(time_to_tree(time) or {})}, _TIME_TAG)


def time_from_tree(node: Node | None) -> Time | u.Quantity | None:
    """The inverse of `time_to_tree`."""
    if node is None or "jd1" not in node:
        return quantity_from_tree(node)
    return Time(array(node["jd1"]), array(node["jd2"]), format="jd", scale=node["scale"])


def table_to_tree(table: QTable | None) -> list[Node] | None:
    """A list of columns, each with its name, values and any unit."""
    if table is None:
        return None
    units = {name: None if table[name].unit is None else table[name].unit.to_string() for name in table.colnames}
    return [without_none({"name": name, "unit": unit, "value": np.array(table[name])}) for name, unit in units.items()]


def table_from_tree(node: list[Node] | None) -> QTable | None:
    """The inverse of `table_to_tree`."""
    if node is None:
        return None
    return QTable({c["name"]: quantity_from_tree(c) if "unit" in c else array(c["value"]) for c in node})
