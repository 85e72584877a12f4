"""The package's errors and warnings, and the simplest checks that raise them."""

import secrets
import warnings
from importlib import import_module
from numbers import Integral
from types import ModuleType
from typing import Any


class DopplermapError(ValueError):
    """Input that dopplermap cannot use. The message names the cause and the cure."""


class DopplermapWarning(UserWarning):
    """Something that may make a result less trustworthy."""


class OutputExistsError(DopplermapError, FileExistsError):
    """A file would be overwritten without permission."""


class InputMissingError(DopplermapError, FileNotFoundError):
    """A file to be read is not there."""


class MissingExtraError(DopplermapError, ImportError):
    """An optional dependency is not installed."""


def warn(message: str) -> None:
    """Issue a `DopplermapWarning`."""
    warnings.warn(message, DopplermapWarning, stacklevel=3)


def import_extra(module: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.split(".")[0].replace("_", "-")
        raise MissingExtraError(f"{purpose} needs {package}. Install it: pip install {package}") from error


def whole_number(value: Any, name: str, low: int, high: int) -> int:
    """``value`` as an int, if it is one from ``low`` to ``high``."""
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise DopplermapError(f"{name} must be a whole number from {low} to {high}, not {value!r}.")
    return int(value)


def resolve_seed(seed: int | None) -> int:
    """A checked seed; a fresh one, which can be stored, for None."""
    return secrets.randbits(31) if seed is None else whole_number(seed, "seed", 0, 2**63 - 1)
