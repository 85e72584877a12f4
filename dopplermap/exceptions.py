"""The package's errors and warnings, and the simplest checks that raise them."""

import secrets
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from numbers import Integral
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


_listeners: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("listeners", default=())
_EXTRAS = {"arviz": "arviz", "astropy_healpix": "healpix", "distributed": "dask"}


def warn(message: str) -> None:
    """Issue a `DopplermapWarning`."""
    for messages, _ in _listeners.get():
        if message not in messages:
            messages.append(message)
    if not any(muted for _, muted in _listeners.get()):
        warnings.warn(message, DopplermapWarning, stacklevel=3)


@contextmanager
def recording(muted: bool = False) -> Iterator[list[str]]:
    """Collect this thread's warnings, to be stored with a result. ``muted`` ones are not issued."""
    messages: list[str] = []
    token = _listeners.set((*_listeners.get(), (messages, muted)))
    try:
        yield messages
    finally:
        _listeners.reset(token)


def import_extra(module: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        name = package.replace("_", "-")
        raise MissingExtraError(
            f"{purpose} needs {name}, which is the extra '{_EXTRAS[package]}'. Install it: pip install {name}"
        ) from error


def whole_number(value: object, name: str, low: int, high: int) -> int:
    """``value`` as an int, if it is one from ``low`` to ``high``."""
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise DopplermapError(f"{name} must be a whole number from {low} to {high}, not {value!r}.")
    return int(value)


def resolve_seed(seed: int | None) -> int:
    """A checked seed; a fresh one, which can be stored, for None."""
    return secrets.randbits(31) if seed is None else whole_number(seed, "seed", 0, 2**63 - 1)
