"""What a reader doubts about a file, and one warning for a series of files that share the doubt."""

from pathlib import Path
from typing import NamedTuple

from ...exceptions import warn


class Doubt(NamedTuple):
    """A ``finding``, which follows the file's name in a sentence, and its ``cure``."""

    finding: str
    cure: str


def warn_of_files(paths: list[Path], doubts: list[list[Doubt]]) -> None:
    """Warn once for each cure, of the first file that needs it."""
    by_cure: dict[str, list[tuple[Path, Doubt]]] = {}
    for path, file_doubts in zip(paths, doubts, strict=True):
        for doubt in file_doubts:
            by_cure.setdefault(doubt.cure, []).append((path, doubt))
    for (path, doubt), *others in by_cure.values():
        more = f" So it is with {len(others)} more of the files." if others else ""
        message = f"{path.name} {doubt.finding}{more} {doubt.cure}"
        warn(message)
