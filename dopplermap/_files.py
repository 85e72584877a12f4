"""Writing files without loss: atomically, and over others only when asked."""

import hashlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from .exceptions import DopplermapError, OutputExistsError

FilePath: TypeAlias = str | os.PathLike[str]

_KEPT_CHARACTERS = 60  # of a file's name in its temporary one; that stays below the usual limit of 255 bytes


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse to write where something is, unless that was asked for."""
    if os.path.isdir(path):
        raise OutputExistsError(f"{path} is a directory. Give the name of a file.")
    if os.path.lexists(path) and not overwrite:
        raise OutputExistsError(
            f"{path} exists already. Choose another name, or allow it with overwrite=True (--overwrite)."
        )


class _WriteError(DopplermapError):
    """The system refused to write."""


@contextmanager
def _write_errors(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into one of our errors, which names the path that the user gave."""
    try:
        yield
    except (_WriteError, OSError) as error:
        if isinstance(error, _WriteError):  # from a file within a temporary directory
            cause = error.__cause__
        elif isinstance(error, DopplermapError):
            raise
        else:
            cause = error
        reason = getattr(cause, "strerror", None) or cause
        raise _WriteError(f"{path} cannot be written: {reason}. Check the free space and the permissions.") from cause


@contextmanager
def writing(path: FilePath, overwrite: bool) -> Iterator[Path]:
    """A temporary path, which takes the place of ``path`` only if the block succeeds."""
    path = Path(path).expanduser()
    check_target(path, overwrite)
    if not os.path.isdir(path.parent):
        raise DopplermapError(f"{path} cannot be written: the directory {path.parent} does not exist.")
    temporary = path.with_name(f".{secrets.token_hex(4)}.{path.name[-_KEPT_CHARACTERS:]}")
    try:
        with _write_errors(path):
            yield temporary
            check_target(path, overwrite)
            os.replace(temporary, path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def _lineage(folder: Path) -> tuple[Path, ...]:
    return folder, *folder.absolute().parents


def _nearest_existing(folder: Path) -> Path:
    return next(parent for parent in _lineage(folder) if os.path.exists(parent))


def check_directory(path: FilePath, names: Iterable[str], overwrite: bool) -> Path:
    """Refuse, before any work is done, a directory where ``names`` could not be written."""
    folder = Path(path).expanduser()
    nearest = _nearest_existing(folder)
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise DopplermapError(f"{folder} cannot hold the output: {nearest} is not a writable directory.")
    for name in names:
        check_target(folder / name, overwrite)
    return folder


def _partial_prefix(folder: Path) -> str:
    """How the temporary directories of this output start. Runs that write beside it have other names."""
    digest = hashlib.sha256(os.fsencode(os.path.realpath(folder))).hexdigest()
    return f".partial-{digest[:12]}-"


def _remove_leftovers(folder: Path) -> None:
    """Remove what a killed run into ``folder`` left behind."""
    for parent in _lineage(folder):
        with suppress(OSError):
            for leftover in parent.glob(_partial_prefix(folder) + "*"):
                shutil.rmtree(leftover, ignore_errors=True)


@contextmanager
def writing_all(path: FilePath, names: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """A temporary directory, whose files move into the directory ``path`` only if the block succeeds."""
    folder = check_directory(path, names, overwrite)
    _remove_leftovers(folder)
    with (
        _write_errors(folder),
        tempfile.TemporaryDirectory(prefix=_partial_prefix(folder), dir=_nearest_existing(folder)) as temporary,
    ):
        yield Path(temporary)
        check_directory(folder, names, overwrite).mkdir(parents=True, exist_ok=True)
        for file in Path(temporary).iterdir():
            os.replace(file, folder / file.name)
