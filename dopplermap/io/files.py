"""Finding, checking and opening input files."""

import bz2
import glob
import gzip
import hashlib
import lzma
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeAlias

from .._files import FilePath
from ..exceptions import DopplermapError, DopplermapWarning, InputMissingError

if TYPE_CHECKING:
    from astropy.io.fits import HDUList, ImageHDU

FilePaths: TypeAlias = FilePath | Iterable[FilePath]  # each may be a glob pattern

MOST_BYTES = 2 * 1024**3
MOST_FILES = 20_000
_PACKED: dict[bytes, Callable[..., IO[bytes] | gzip.GzipFile]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def existing(path: object) -> Path:
    """``path`` as a local file of a size that can be read."""
    if not isinstance(path, str | os.PathLike):
        raise DopplermapError(f"Expected the path of a file, not {type(path).__name__}.")
    path = Path(path).expanduser()
    if path.is_dir():
        raise DopplermapError(f"{path} is a directory. Name the files in it, such as {path / '*.fits'}.")
    if not path.is_file():
        raise InputMissingError(f"{path}: there is no such file. Check the path.")
    size = path.stat().st_size
    if not size:
        raise DopplermapError(f"{path} is empty.")
    if size > MOST_BYTES:
        raise DopplermapError(f"{path} is over the limit of 2 GiB. Cut it down.")
    return path


def _matches(path: FilePath) -> list[FilePath]:
    """The files that a pattern matches, sorted with numbers by value; or the path itself."""
    if not isinstance(path, str | os.PathLike) or not glob.has_magic(str(path)) or os.path.exists(path):
        return [path]
    matches = glob.glob(os.path.expanduser(path))
    if not matches:
        raise InputMissingError(f"No file matches {path}. Check the path.")
    matches.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
    return list(matches)


def expand(paths: FilePaths) -> list[Path]:
    """The files that paths and glob patterns name."""
    patterns = [paths] if isinstance(paths, str) or not isinstance(paths, Iterable) else paths
    names = [name for pattern in patterns for name in _matches(pattern)]
    if not 0 < len(names) <= MOST_FILES:
        raise DopplermapError(f"Give 1 to {MOST_FILES} files, not {len(names)}.")
    files = [existing(name) for name in names]
    resolved = set()
    for file in files:
        if file.resolve() in resolved:
            raise DopplermapError(f"{file} is given twice. Give each file once.")
        resolved.add(file.resolve())
    return files


def head(path: Path, size: int) -> bytes:
    """Up to ``size`` bytes from the start, after any compression."""
    with open(path, "rb") as file:
        start = file.read(6)
    opener = next((unpack for mark, unpack in _PACKED.items() if start.startswith(mark)), open)
    with opener(path, "rb") as file:
        return file.read(size)


def container(path: Path) -> str:
    """What kind of file this is by its contents: "fits", "asdf" or "text"."""
    start = head(path, 16)
    if start.startswith(b"SIMPLE  ="):
        return "fits"
    return "asdf" if start.startswith(b"#ASDF") else "text"


def fingerprint(path: Path) -> dict[str, str]:
    """A file's name and checksum."""
    with open(path, "rb") as file:
        return {"name": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Put the file's name on every error, and turn a library's failure into one of ours."""
    try:
        yield
    except DopplermapError as error:
        if str(error).startswith(str(path)):
            raise
        raise type(error)(f"{path}: {error}") from error
    except DopplermapWarning:  # the caller has turned warnings into errors
        raise
    except PermissionError as error:
        raise DopplermapError(f"{path} cannot be opened: {error.strerror}. Check its permissions.") from error
    except Exception as error:  # parsers raise almost anything on damaged input
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:200]
        raise DopplermapError(f"{path} is damaged or not in a known format ({cause}). Get a fresh copy.") from error


def _check_scaling(hdu: "ImageHDU") -> None:
    """Refuse an image whose BSCALE or BZERO is text, since it may or may not have been applied."""
    for keyword in ("BSCALE", "BZERO"):
        if isinstance(value := hdu.header.get(keyword), str):
            raise DopplermapError(
                f"its {keyword} is the text {value!r}, not a number, so the scale of its image is unknown. "
                "If the values are scaled already, remove BSCALE and BZERO from the header."
            )


@contextmanager
def open_fits(path: Path) -> Iterator["HDUList"]:
    """A FITS file's HDUs. Sloppy headers are tolerated; a file cut short is not."""
    from astropy.io import fits

    with warnings.catch_warnings(), open(path, "rb") as file:
        warnings.filterwarnings("ignore", module="astropy")
        warnings.filterwarnings("error", message="(?s).*(truncated|Error validating header)")
        with fits.open(file, memmap=False, lazy_load_hdus=False) as hdus:
            if sum(hdu.size for hdu in hdus) > MOST_BYTES:
                raise DopplermapError("it declares more than the limit of 2 GiB of data.")
            for hdu in hdus:
                _check_scaling(hdu)
            yield hdus
