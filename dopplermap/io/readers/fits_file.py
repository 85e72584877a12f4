"""An open FITS file that remembers which of its images were read."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from . import columns, headers, lookalikes

if TYPE_CHECKING:
    from astropy.io.fits import HDUList, Header


@dataclass(frozen=True, eq=False)
class Image:
    """The image at a ``position`` among a file's extensions."""

    position: int
    name: str
    data: np.ndarray
    header: "Header"

    @property
    def title(self) -> str:
        """What it holds, in the file's words. Gemini's archive keeps that in EXTDESC, and APOGEE in BUNIT."""
        described = str(self.header.get("EXTDESC") or "")
        return described or self.name or str(self.header.get("BUNIT") or "")

    @property
    def key(self) -> str:
        """The title without case, punctuation or unit."""
        return columns.key(self.title)

    def is_called(self, choice: columns.Choice) -> bool:
        """Whether a user's name or position means this image."""
        return str(choice).lower() in (str(self.position), self.name.lower(), self.title.lower())

    @property
    def label(self) -> str:
        """Its name for a message."""
        if self.name:
            return self.title
        return f"extension {self.position} ({self.title})" if self.title else f"extension {self.position}"


class FitsFile:
    """The ``hdus`` of a file, its ``images``, and the ``cards`` of its first two headers."""

    def __init__(self, hdus: "HDUList") -> None:
        self.hdus = hdus
        self.cards = headers.of(hdus[:2])
        self.images = [
            Image(position, hdu.name, hdu.data, hdu.header)
            for position, hdu in enumerate(hdus)
            if hdu.is_image and hdu.data is not None and hdu.data.size
        ]
        self._read: list[Image] = []

    @property
    def primary(self) -> Image | None:
        """The image of the primary HDU."""
        return next((image for image in self.images if image.position == 0), None)

    def read(self, image: Image) -> np.ndarray:
        """An image's values."""
        self._read.append(image)
        return np.array(image.data, float)

    def image(self, *names: str) -> np.ndarray | None:
        """The values of the first of these extensions that the file has, in any letter case."""
        for name in names:
            for image in self.images:
                if image.name.upper() == name.upper():
                    return self.read(image)
        return None

    def unread(self, shape: tuple[int, ...] | None = None) -> list[Image]:
        """The images that nothing has read, of this ``shape`` or else of the shape of one that was."""
        shapes = [shape] if shape else [image.data.shape for image in self._read]
        return [image for image in self.images if image not in self._read and image.data.shape in shapes]

    def unused_errors(self, flux: np.ndarray | None) -> list[str]:
        """Unread images that look like errors. Give the ``flux`` if it has none, so that their values count too."""
        labels = []
        for image in self.unread():
            values = np.asarray(image.data, float)
            alike = flux.reshape(values.shape) if flux is not None and flux.size == values.size else None
            is_unnamed = not image.title and image.data.dtype.kind == "f" and np.any(values > 0)
            if is_unnamed or lookalikes.holds_errors(image.title, values, alike):
                labels.append(image.label)
        return labels

    def unused_flags(self) -> list[str]:
        """Unread images that look like flags."""
        return [image.label for image in self.unread() if lookalikes.holds_flags(image.title, image.data)]

    def listing(self) -> str:
        """What the file holds, for an error message."""
        parts = []
        for position, hdu in enumerate(self.hdus):
            name = f"{position} {hdu.name}".strip()
            if columns.is_table(hdu):
                parts.append(f"{name} (a table of {columns.listed(hdu.columns.names)})")
            elif hdu.is_image and hdu.data is not None:
                parts.append(f"{name} (an image of {' x '.join(map(str, hdu.data.shape))})")
        return f"Its extensions are {columns.listed(parts)}." if parts else "It holds no data."
