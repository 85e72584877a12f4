"""Where a data set's files come from, and the check that they are the right ones."""

import hashlib
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path
from typing import Any

from astropy.utils.data import clear_download_cache, download_file

from ..exceptions import DopplermapError
from ..io import files

HOST = "https://raw.githubusercontent.com"


@dataclass
class Source:
    """A ``folder`` of a repository at a pinned commit; or a user's copy at ``path``; or a ``mirror``."""

    folder: str
    path: Any = None
    mirror: str | None = None
    fetched: list[str] = field(default_factory=list)

    def file(self, name: str, *others: str) -> Path:
        """One file, which a user's copy may also have in its top folder, or under one of the ``others`` names."""
        if self.path:
            path = Path(self.path).expanduser()
            copies = [path / each for each in (name, Path(name).name, *others)] if path.is_dir() else [path]
            return files.existing(next(filter(Path.is_file, copies), copies[0]))
        self.fetched.append(url := f"{HOST}/{self.folder}/{name}")
        address = f"{self.mirror.rstrip('/')}/{name}" if self.mirror else url
        try:
            return Path(download_file(url, cache=True, sources=[address], timeout=60))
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
