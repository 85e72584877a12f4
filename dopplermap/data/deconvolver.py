"""What line profiles remember of the operator that made them, so that checks and orbits can deconvolve again."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Protocol, Self, TypedDict, Unpack

import astropy.units as u
import numpy as np

from .localline import LocalLine
from .meta import Meta

if TYPE_CHECKING:
    from .profiles import LineProfiles
    from .series import SpectralSeries


class ProfileOptions(TypedDict, total=False):
    """The arguments that are passed on to `LineProfiles`."""

    band: str | None
    local_line: LocalLine | None
    broadening: u.Quantity | None
    limb_darkening: float | Sequence[float] | None


class Coverage(Protocol):
    """A template's ``span``: the first and the last wavelength of each of its stretches."""

    span: np.ndarray


class Deconvolver(Protocol):
    """The part of `~dopplermap.LSD` that is open to the rooms that may not import it."""

    velocity: u.Quantity | None
    clean: tuple[str, ...]
    inputs: list[Meta]

    def with_template(self, template: object) -> Self:
        """The same settings with another template."""

    @property
    def design(self) -> Coverage:
        """The template, as it is laid out for the deconvolution."""

    def __call__(self, spectra: SpectralSeries, **kwargs: Unpack[ProfileOptions]) -> LineProfiles:
        """The profiles of all orders together."""

    def by_order(self, series: SpectralSeries, **kwargs: Unpack[ProfileOptions]) -> dict[int, LineProfiles]:
        """Each order's own profiles."""


@contextmanager
def unreported() -> Iterator[None]:
    """Within this, a deconvolution does not log its grid and its cleaning, unless the log is verbose.

    It is for the many that simulations and refits make, where the user asked for none.
    """
    logger = logging.getLogger("dopplermap.lsd.operator")

    def is_wanted(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.WARNING or logger.isEnabledFor(logging.DEBUG)

    logger.addFilter(is_wanted)
    try:
        yield
    finally:
        logger.removeFilter(is_wanted)
