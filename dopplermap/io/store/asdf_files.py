"""Reading and writing one of our objects as a whole ASDF file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import entry_points
from pathlib import Path
from typing import TypeVar, cast

import asdf
from asdf.extension import ExtensionProxy
from asdf.resource import ResourceMappingProxy

from ..._files import writing
from ...exceptions import DopplermapError
from ...maps.surface import SurfaceMap
from .. import files
from ..extension import NAMES, get_extensions
from .plain_maps import is_plain_map, map_from_plain_tree
from .screen import screen

Kind = TypeVar("Kind")

_OWN = ("asdf", "asdf_standard", "asdf-standard", "dopplermap")


@contextmanager
def own_extensions_only() -> Iterator[None]:
    """Keep asdf from loading other packages' extensions, which takes seconds. Maps from a command need none."""
    with asdf.config_context() as config:
        # asdf has no public way to do this. If these attributes go, it only loads them all again.
        # The resources come first, since loading an extension asks for them.
        for group, proxy in (("resource_mappings", ResourceMappingProxy), ("extensions", ExtensionProxy)):
            if getattr(config, f"_{group}", ()) is None:
                points = [p for p in entry_points(group=f"asdf.{group}") if p.dist and p.dist.name in _OWN]
                packages = ((item, p.dist.name, p.dist.version) for p in points if p.dist for item in p.load()())
                setattr(config, f"_{group}", [proxy(*each) for each in packages])
        yield


def write_object(value: object, path: str | Path, overwrite: bool = False) -> None:
    """Write ``value`` under its kind's name, such as ``surface_map``."""
    with writing(path, overwrite) as temporary:
        name = NAMES[f"{type(value).__module__}.{type(value).__name__}"]
        asdf.AsdfFile({name: value}, extensions=get_extensions()).write_to(temporary)


def read_object(path: Path, cls: type[Kind] | tuple[type[Kind], ...]) -> Kind:
    """The one instance of ``cls`` in a file, wherever it is in the tree. A map may also be a plain tree."""
    kinds = cls if isinstance(cls, tuple) else (cls,)
    with files.reading(path), warnings.catch_warnings():
        screen(path)
        # Which versions wrote the file does not matter once its tags are known.
        warnings.simplefilter("ignore", asdf.exceptions.AsdfPackageVersionWarning)
        options = {"lazy_load": False, "memmap": False, "validate_checksums": True, "extensions": get_extensions()}
        with open(path, "rb") as stream, asdf.open(stream, **options) as file:
            nodes = list(asdf.treeutil.iter_tree(file.tree))
            objects = [node for node in nodes if isinstance(node, kinds)]
            if not objects and SurfaceMap in kinds:
                objects = [cast(Kind, map_from_plain_tree(node)) for node in nodes if is_plain_map(node)]
        if len(objects) == 1:
            return objects[0]
        wanted = " or ".join(kind.__name__ for kind in kinds)
        cure = "Open it with asdf.open."
        if not objects and SurfaceMap in kinds:
            cure = "A map from other software needs the entries lon, lat and brightness, side by side."
        raise DopplermapError(f"it holds {len(objects)} objects of type {wanted}, not one. {cure}")
