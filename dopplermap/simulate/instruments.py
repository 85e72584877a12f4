"""Instrument presets, and the photon noise of a source of known brightness."""

from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.constants import h

from .._units import as_positive
from ..exceptions import DopplermapError, warn


class Instrument(NamedTuple):
    """A spectrograph on its telescope. The throughputs are round assumptions of ours, not published figures."""

    resolving_power: float
    aperture: u.Quantity
    throughput: float
    microns: tuple[float, float]
    source: str  # of the resolving power and the range


INSTRUMENTS = {
    "crires+": Instrument(100_000, 8.2 * u.m, 0.1, (1.0, 5.0), "ESO's CRIRES User Manual, for the 0.2 arcsec slit"),
    "igrins": Instrument(45_000, 8.1 * u.m, 0.1, (1.45, 2.45), "Gemini Observatory's IGRINS proposal pages"),
    "elt-andes": Instrument(
        100_000, 39 * u.m, 0.07, (0.35, 2.4), "Marconi et al. (2024), arXiv:2407.14601; with goals"
    ),
    "elt-metis": Instrument(100_000, 39 * u.m, 0.1, (2.9, 5.3), "Brandl et al., METIS's phase A synopsis; the IFU"),
    "kpic": Instrument(35_000, 10 * u.m, 0.03, (1.94, 2.49), "Delorme et al. (2021), on KPIC's fibre; the K band"),
    "jwst-nirspec": Instrument(100, 6.5 * u.m, 0.3, (0.6, 5.3), "STScI's NIRSpec sensitivity pages, for the prism"),
    "jwst-miri": Instrument(100, 6.5 * u.m, 0.2, (5.0, 12.0), "Kendrew et al. (2015), arXiv:1512.03000; the LRS"),
}
# Microns and janskys of Vega: 2MASS (Cohen et al. 2003) and WISE (Jarrett et al. 2011).
_VEGA = np.array(
    [(1.235, 1594), (1.662, 1024), (2.159, 666.7), (3.35, 309.54), (4.6, 171.79), (11.56, 31.674), (22.09, 8.363)]
)
_VEGA_MICRONS = (1.1, 22.0)  # from the blue edge of J
_THERMAL_MICRONS = 2.5  # past the K band, a telescope on the ground and its sky outshine most targets


def preset(name: str) -> Instrument:
    """The instrument of this name."""
    if str(name).lower() not in INSTRUMENTS:
        raise DopplermapError(f"instrument must be one of {', '.join(INSTRUMENTS)}, not {name!r}.")
    return INSTRUMENTS[name.lower()]


def _janskys(magnitude: float | u.Quantity, microns: float) -> float:
    if isinstance(magnitude, u.Quantity) and magnitude.unit not in (u.one, u.mag):
        return as_positive(getattr(magnitude, "physical", magnitude), u.Jy, "magnitude")
    low, high = _VEGA_MICRONS
    if not low <= microns <= high:
        raise DopplermapError(
            f"Vega magnitudes are known from {low:g} to {high:g} um. Give an AB one: 12 * u.ABmag, or --ab."
        )
    zero_point = np.exp(np.interp(np.log(microns), *np.log(_VEGA.T)))
    return as_positive(zero_point * 10 ** (-0.4 * u.Quantity(magnitude).value), u.one, "The flux of this magnitude")


def photon_snr(
    magnitude: float | u.Quantity,
    microns: float,
    share: float,
    aperture: u.Quantity | None,
    throughput: float | None,
    exposure: u.Quantity,
) -> float:
    """The root of the photons counted in a ``share`` of the wavelength ``microns``."""
    if aperture is None or throughput is None:
        raise DopplermapError("A magnitude needs an instrument, or an aperture and a throughput.")
    efficiency = as_positive(throughput, u.one, "throughput")
    if efficiency > 1:
        raise DopplermapError(f"throughput is a share from 0 to 1, not {throughput}.")
    area = np.pi / 4 * (as_positive(aperture, u.m, "aperture") * u.m) ** 2
    photons = _janskys(magnitude, microns) * u.Jy / h * share * area * efficiency * exposure
    return float(np.sqrt(photons.to_value(u.one)))


def host_penalty(contrast: float | None, leakage: float) -> float:
    """The factor by which a host star's photons raise the noise of a planet that has ``contrast`` times its flux."""
    if contrast is None:
        return 1.0
    share = as_positive(leakage, u.one, "host_leakage")
    if share > 1:
        raise DopplermapError(f"host_leakage is a share from 0 to 1, not {leakage}.")
    return float(np.sqrt(1 + share / as_positive(contrast, u.one, "host_contrast")))


def warn_of_wavelengths(name: str, microns: np.ndarray, counts_photons: bool) -> None:
    """Say where an instrument does not do what the forecast assumes."""
    low, high = preset(name).microns
    if not low <= microns.min() <= microns.max() <= high:
        warn(f"{name} covers only {low:g} to {high:g} um, but all of the wavelengths given count.")
    if counts_photons and microns.max() > _THERMAL_MICRONS and not name.lower().startswith("jwst"):
        warn("At these wavelengths the thermal background dominates, and is not counted. Give the snr instead.")
