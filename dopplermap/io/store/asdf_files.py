"""Reading and writing one of our objects as a whole ASDF file."""

import warnings
from pathlib import Path
from typing import Any

import asdf

from ..._files import writing
from ...exceptions import DopplermapError
from .. import files
from ..extension import NAMES, get_extensions
from .screen import screen


def write_object(value: Any, path: Any, overwrite: bool = False) -> None:
    """Write ``value`` under its kind's name, such as ``surface_map``."""
    with writing(path, overwrite) as temporary:
        name = NAMES[f"{type(value).__module__}.{type(value).__name__}"]
        asdf.AsdfFile({name: value}, extensions=get_extensions()).write_to(temporary)


def read_object(path: Path, cls: Any) -> Any:
    """The one instance of ``cls`` in a file, wherever it is in the tree."""
    with files.reading(path), warnings.catch_warnings():
        screen(path)
        # Which versions wrote the file does not matter once its tags are known.
        warnings.simplefilter("ignore", asdf.exceptions.AsdfPackageVersionWarning)
        options = {"lazy_load": False, "memmap": False, "validate_checksums": True, "extensions": get_extensions()}
        with open(path, "rb") as stream, asdf.open(stream, **options) as file:
            found = [node for node in asdf.treeutil.iter_tree(file.tree) if isinstance(node, cls)]
        if len(found) != 1:
            wanted = " or ".join(kind.__name__ for kind in (cls if isinstance(cls, tuple) else [cls]))
            raise DopplermapError(f"it holds {len(found)} objects of type {wanted}, not one. Open it with asdf.open.")
        return found[0]
