"""Finding the modules of a folder, so that a new feature or reader needs no entry in a list."""

import pkgutil
from importlib import import_module
from types import ModuleType


def modules_of(package: str) -> list[ModuleType]:
    """Every module of ``package``, imported, in the order of their names."""
    return [import_module(f"{package}.{each.name}") for each in pkgutil.iter_modules(import_module(package).__path__)]
