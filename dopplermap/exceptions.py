"""The package's errors and warnings."""

import warnings
from importlib import import_module
from types import ModuleType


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
