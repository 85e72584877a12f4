"""Where a data set's files come from, and the check that they are the right ones."""

import hashlib
import time
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError

from astropy.utils.data import clear_download_cache, download_file

from .._files import FilePath
from ..exceptions import DopplermapError
from ..io import files

HOST = "https://raw.githubusercontent.com"

_BUSY = (429, 502, 503, 504)  # answers that ask for another try
_WAITS = (1.0, 4.0, 15.0)  # seconds before each further try, unless the server says how long
_LONGEST_WAIT = 60.0  # seconds; a user should not wait longer without a word
_TIMEOUT = 60.0  # seconds without an answer


def _wait(error: HTTPError, usual: float) -> float:
    asked = str(error.headers.get("Retry-After", "")).strip()
    return min(float(asked), _LONGEST_WAIT) if asked.isdecimal() else usual


def _download(url: str, address: str) -> Path:
    """The file of ``url`` in astropy's cache, fetched from ``address`` if it is not there."""
    waits = iter(_WAITS)
    while True:
        try:
            return Path(download_file(url, cache=True, sources=[address], timeout=_TIMEOUT))
        except HTTPError as error:
            error.close()
            if error.code not in _BUSY or (usual := next(waits, None)) is None:
                raise
            time.sleep(_wait(error, usual))


@dataclass
class Source:
    """A ``folder`` of a repository at a pinned commit; or a user's copy at ``path``; or a ``mirror``."""

    folder: str
    path: FilePath | None = None
    mirror: str | None = None
    fetched: list[str] = field(default_factory=list)

    def file(self, name: str, *others: str) -> Path:
        """One file, which a user's copy may also have in its top folder, or under one of the ``others`` names."""
        if self.path:
            path = Path(self.path).expanduser()
            copies = [path / copy for copy in (name, Path(name).name, *others)] if path.is_dir() else [path]
            return files.existing(next(filter(Path.is_file, copies), copies[0]))
        url = f"{HOST}/{self.folder}/{name}"
        self.fetched.append(url)
        address = f"{self.mirror.rstrip('/')}/{name}" if self.mirror else url
        try:
            return _download(url, address)
        except (OSError, HTTPException, ValueError) as error:
            raise DopplermapError(
                f"{address} could not be fetched ({error}). Download it elsewhere, and use load(name, path=FILE)."
            ) from error

    def verify(self, contents: bytes, checksum: str) -> None:
        """Refuse, and forget, files whose ``contents`` are not those that were pinned."""
        if hashlib.sha256(contents).hexdigest() != checksum:
            for url in self.fetched:
                clear_download_cache(url)
            raise DopplermapError(
                f"{self.path or 'The download'} does not have the SHA-256 checksum of this data set. Fetch it again."
            )
