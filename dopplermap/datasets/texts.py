"""The data sets that their repositories keep as text."""

import re
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._units import KMS
from ..data.lightcurve import LightCurve
from ..data.localline import LocalLine
from ..data.profiles import LineProfiles
from ..data.series import SpectralSeries
from ..models.features import CircularSpot
from ..models.target import RotatingTarget
from .dataset import Dataset
from .source import Source

_LO_PEG_EPOCHS = 16
_LO_PEG_ROW = re.compile(r"(lopeg_\w+\.prof)\S*?[\s,]+(\d{7}\.\d+)")  # a file's name and its Julian date


def _lo_peg_epochs(source: Source) -> tuple[list[Path], Time]:
    """The checked files, and their dates, which are in ZDIpy's own settings."""
    listing = source.file("inzdi.dat", "epochs.csv").read_text("latin-1")
    rows = _LO_PEG_ROW.findall(listing)[:_LO_PEG_EPOCHS]
    paths = [source.file(f"LSDprof/{file}") for file, _ in rows]
    dates = [date for _, date in rows]
    contents = b"".join(path.read_bytes() + date.encode() for path, date in zip(paths, dates, strict=True))
    source.verify(contents, "f4929abb9d2f54461deee6d879142c7092f02e183b7fa46c1b1a755ac6af7ce0")
    return paths, Time(dates, format="jd")


def _lo_peg_target() -> RotatingTarget:
    """With the properties that Folsom et al. (2016) give."""
    return RotatingTarget(
        CircularSpot(),
        vsini=67.7 * KMS,
        rv=-19.8 * KMS,
        inclination=45 * u.deg,
        period=0.4232 * u.day,
        shear=0.02 * u.rad / u.day,
        limb_darkening=0.66,
        broadening=4.6 * KMS,
    )


def load_lo_peg(name: str, source: Source) -> Dataset:
    """Stokes I and V profiles."""
    paths, times = _lo_peg_epochs(source)
    line = LocalLine(gaussian=4.0 * KMS, lorentzian=4.3 * KMS)
    profiles = LineProfiles.read(paths, times, local_line=line)
    profiles.meta |= {"object": "LO Peg", "wavelength_nm": 650.0, "lande": 1.195}
    credit = "LSD profiles by Folsom et al. (2016), from the repository of ZDIpy"
    return Dataset(None, None, _lo_peg_target(), credit, profiles)


def load_simp(name: str, source: Source) -> Dataset:
    """One spectrum for each 15 degrees of rotation."""
    angles = np.arange(0, 360, 15)
    period = 2.414 * u.h
    paths = [source.file(f"SIMP0136_NIRSpec_Flambda_{angle}degrees_2025.dat") for angle in angles]
    contents = b"".join(path.read_bytes() for path in paths)
    source.verify(contents, "3b5705e1b69b6511ac10d45a090477416f55b10c1a072ccd120ab95d6816fe48")
    series = SpectralSeries.read(paths, angles / 360 * period, wavelength_unit="um")
    series.meta["object"] = "SIMP 0136"
    target = RotatingTarget(CircularSpot(), inclination=80 * u.deg, period=period)
    return Dataset(series, None, target, "JWST NIRSpec spectra, from the repository w-ruizhe/spectralmap")


def load_au_mic(name: str, source: Source) -> Dataset:
    """One sector of TESS, with its flares. The inclination is assumed."""
    path = source.file("tess_lc.dat")
    source.verify(path.read_bytes(), "d4f07a89025503cdc10cacbfc2e6ead5f1930be8e1f348582bf61652dc7fc01c")
    curve = LightCurve.read(path, time_format="btjd")
    curve.meta["object"] = "AU Mic"
    target = RotatingTarget(CircularSpot(), inclination=75 * u.deg, period=4.8373 * u.day)
    credit = "TESS sector 1, from the repository jradavenport/AU-Mic-starspots"
    return Dataset(None, None, target, credit, light_curve=curve)
