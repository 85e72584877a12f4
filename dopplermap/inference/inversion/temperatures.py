"""The spots' contrast in each band, from two temperatures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import astropy.units as u
import numpy as np
from astropy.modeling.physical_models import BlackBody

from ..._units import as_positive
from ...exceptions import DopplermapError
from ...observations.base import DataSet, Observation
from ...observations.datasets import bands_of

Wavelengths: TypeAlias = u.Quantity | Mapping[str, u.Quantity]


def band_of(observation: Observation) -> str | None:
    """The name that the data give their band."""
    return bands_of(observation.data)[0]


def _microns(wavelength: Wavelengths | None, data: Sequence[DataSet]) -> dict[str | None, float]:
    bands = list(dict.fromkeys(band for dataset in data for band in bands_of(dataset)))
    if wavelength is None:
        raise DopplermapError("temperatures need the wavelength of the data, such as 550 nm, to give a contrast.")
    if not isinstance(wavelength, Mapping):
        if len(names := [band for band in bands if band]) > 1:
            raise DopplermapError(f"The data have the bands {', '.join(names)}. Give a wavelength for each, by name.")
        return dict.fromkeys(bands, as_positive(wavelength, u.um, "wavelength"))
    microns: dict[str | None, float] = {}
    for band in bands:
        if band is None:
            raise DopplermapError("A data set has no band, so it has no wavelength. Name its band, or give just one.")
        if band not in wavelength:
            raise DopplermapError(f"wavelength has no entry for the band {band!r}. Give one for each band.")
        microns[band] = as_positive(wavelength[band], u.um, f"The wavelength of {band}")
    return microns


@dataclass(frozen=True)
class Temperatures:
    """Of the ``photosphere`` and of a ``spot`` in kelvin, with the wavelength of each band in ``microns``."""

    photosphere: float
    spot: float
    microns: Mapping[str | None, float]

    @classmethod
    def of(
        cls, temperatures: Sequence[u.Quantity] | None, wavelength: Wavelengths | None, data: Sequence[DataSet]
    ) -> "Temperatures | None":
        """From a user's arguments; None if there are none."""
        if temperatures is None:
            if wavelength is not None:
                raise DopplermapError("wavelength goes with temperatures. Give both, or neither.")
            return None
        if not np.iterable(temperatures) or len(temperatures) != 2:
            raise DopplermapError("temperatures are the photosphere's and the spots', such as [5000, 3800] * u.K.")
        photosphere, spot = (as_positive(value, u.K, "temperatures") for value in temperatures)
        if spot >= photosphere:
            raise DopplermapError("In temperatures, the photosphere's comes first, and the spots' must be lower.")
        return cls(photosphere, spot, _microns(wavelength, data))

    def contrast(self, band: str | None) -> float:
        """The share of a black body's light that the spots lack."""
        photosphere, spot = BlackBody([self.photosphere, self.spot] * u.K)(self.microns[band] * u.um).value
        return float(1 - spot / photosphere)
