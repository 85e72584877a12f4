"""Checks on an ASDF file from someone else, made before asdf acts on anything in it."""

import math
import re
import struct
from pathlib import Path
from typing import Any

import yaml

from ..exceptions import DopplermapError
from .extension import TAG_PREFIX, TAGS
from .files import MOST_BYTES

MOST_TREE_BYTES = 16 * 1024**2
MOST_NODES = 1_000_000  # with aliases written out
MOST_DEPTH = 64
MOST_ELEMENTS = MOST_BYTES // 8

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_BLOCK = struct.Struct(">4sHI4sQQQ")  # magic, header size, flags, compression; allocated, used and data size


def _check_shape(tree: bytes) -> None:
    """Limit nesting and size from the parser's events, since building a deep tree could overflow the stack."""
    stack: list[tuple[Any, int]] = []
    sizes, total = dict[Any, int](), 0
    for event in yaml.parse(tree, _LOADER):
        tag = getattr(event, "tag", None) or ""
        if tag.startswith(TAG_PREFIX) and tag not in TAGS.values():
            raise DopplermapError(
                f"it holds {tag.removeprefix(TAG_PREFIX)}, a newer format than this version reads. Upgrade dopplermap."
            )
        if isinstance(event, yaml.AliasEvent):
            total += sizes.get(event.anchor, MOST_NODES)  # an alias of what encloses it never ends
        elif isinstance(event, yaml.ScalarEvent):
            total, sizes[event.anchor] = total + 1, 1
        elif isinstance(event, yaml.CollectionStartEvent):
            stack.append((event.anchor, total))
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = stack.pop()
            sizes[anchor] = total - start
        if len(stack) > MOST_DEPTH or total >= MOST_NODES:
            raise DopplermapError(f"its tree is beyond the limits of {MOST_DEPTH} levels and {MOST_NODES} entries.")


def _check_contents(node: Any) -> None:
    if isinstance(node, list):
        for item in node:
            _check_contents(item)
    elif isinstance(node, dict):
        outside = "$ref" in node and not str(node["$ref"]).startswith("#")
        is_array = "source" in node and ("datatype" in node or "shape" in node or "byteorder" in node)
        if outside or (is_array and not re.fullmatch(r"-?\d+", str(node["source"]))):
            raise DopplermapError(
                "it refers to another file or address, which is never opened. Ask for one whole file."
            )
        if is_array and math.prod(int(size) for size in node.get("shape", ()) if size != "*") > MOST_ELEMENTS:
            raise DopplermapError(f"it declares an array beyond the limit of {MOST_ELEMENTS} numbers.")
        _check_contents(list(node.values()))


def screen(path: Path) -> None:
    """Refuse a file that is too large or deep, of a newer format, or that points outside itself."""
    with open(path, "rb") as file:
        start = file.read(MOST_TREE_BYTES)
        end = re.search(rb"\r?\n\.\.\.\r?\n", start)
        if end is None or not start.startswith(b"#ASDF"):
            raise DopplermapError("it is cut short or compressed, or its tree is over the limit of 16 MiB.")
        tree = start[: end.end()]
        _check_shape(tree)
        _check_contents(yaml.load(tree, _LOADER))  # builds only strings, lists and dicts
        position, total = start.find(b"\xd3BLK", end.end()), 0
        while position >= 0 and file.seek(position) and (header := file.read(_BLOCK.size)).startswith(b"\xd3BLK"):
            _, header_size, _, _, allocated, used, size = _BLOCK.unpack(header)
            total, position = total + max(used, size), position + 6 + header_size + allocated
            if total > MOST_BYTES:
                raise DopplermapError("it declares more than the limit of 2 GiB of data.")
