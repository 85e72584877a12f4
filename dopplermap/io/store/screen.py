"""Checks on an ASDF file from someone else, made before asdf acts on anything in it."""

import math
import re
import struct
from pathlib import Path
from typing import BinaryIO

import yaml

from ...exceptions import DopplermapError
from ..extension import TAG_PREFIX, TAGS
from ..files import MOST_BYTES

MOST_TREE_BYTES = 16 * 1024**2
MOST_NODES = 1_000_000  # with aliases written out
MOST_DEPTH = 64
MOST_ELEMENTS = MOST_BYTES // 8

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_MAGIC = b"\xd3BLK"
_BEFORE_HEADER = 6  # bytes of a block that its header size does not count
_BLOCK = struct.Struct(">4sHI4sQQQ")  # magic, header size, flags, compression; allocated, used and data size


def _check_shape(tree: bytes) -> None:
    """Limit nesting and size from the parser's events, since building a deep tree could overflow the stack."""
    stack: list[tuple[str | None, int]] = []
    sizes: dict[str | None, int] = {}  # by anchor
    total = 0
    for event in yaml.parse(tree, _LOADER):
        tag = getattr(event, "tag", None) or ""
        if tag.startswith(TAG_PREFIX) and tag not in TAGS:
            raise DopplermapError(
                f"it holds {tag.removeprefix(TAG_PREFIX)}, a newer format than this version reads. Upgrade dopplermap."
            )
        if isinstance(event, yaml.AliasEvent):
            total += sizes.get(event.anchor, MOST_NODES)  # an alias of what encloses it never ends
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor] = 1
            total += 1
        elif isinstance(event, yaml.CollectionStartEvent):
            stack.append((event.anchor, total))
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = stack.pop()
            sizes[anchor] = total - start
        if len(stack) > MOST_DEPTH or total >= MOST_NODES:
            raise DopplermapError(f"its tree is beyond the limits of {MOST_DEPTH} levels and {MOST_NODES} entries.")


def _integers(node: yaml.Node | None) -> list[int]:
    """Every whole number under a node."""
    if isinstance(node, yaml.ScalarNode):
        return [abs(yaml.safe_load(node.value))] if node.tag.endswith(":int") else []
    if node is None:
        return []
    children = [value for _, value in node.value] if isinstance(node, yaml.MappingNode) else node.value
    return [number for child in children for number in _integers(child)]


def _check_contents(node: yaml.Node | None) -> None:
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _check_contents(item)
    elif isinstance(node, yaml.MappingNode):
        entries = {str(key.value): value for key, value in node.value}
        if any(key.tag.endswith(":merge") for key, _ in node.value):
            raise DopplermapError(
                "it uses YAML merge keys, which could hide what it declares. Write it again with asdf."
            )
        is_array = "ndarray" in node.tag
        external = is_array and "source" in entries and not entries["source"].tag.endswith(":int")
        if external or ("$ref" in entries and not str(entries["$ref"].value).startswith("#")):
            raise DopplermapError(
                "it refers to another file or address, which is never opened. Ask for one whole file."
            )
        if is_array and math.prod(_integers(entries.get("shape")) + _integers(entries.get("datatype"))) > MOST_ELEMENTS:
            raise DopplermapError(f"it declares an array beyond the limit of {MOST_ELEMENTS} numbers.")
        for value in entries.values():
            _check_contents(value)


def _check_blocks(file: BinaryIO, position: int) -> None:
    """Add up the sizes that the binary blocks declare, from the first at ``position``."""
    total = 0
    while file.seek(position) and (header := file.read(_BLOCK.size)).startswith(_MAGIC):
        _, header_size, _, _, allocated, used, size = _BLOCK.unpack(header)
        total += max(used, size)
        if total > MOST_BYTES:
            raise DopplermapError("it declares more than the limit of 2 GiB of data.")
        position += _BEFORE_HEADER + header_size + allocated


def screen(path: Path) -> None:
    """Refuse a file that is too large or deep, of a newer format, or that points outside itself."""
    with open(path, "rb") as file:
        start = file.read(MOST_TREE_BYTES)
        end = re.search(rb"\r?\n\.\.\.\r?\n", start)
        if end is None or not start.startswith(b"#ASDF"):
            raise DopplermapError("it is cut short or compressed, or its tree is over the limit of 16 MiB.")
        tree = start[: end.end()]
        _check_shape(tree)
        _check_contents(yaml.compose(tree, _LOADER))  # the nodes alone; no object is built
        if (first_block := start.find(_MAGIC, end.end())) >= 0:
            _check_blocks(file, first_block)
