"""A series of spectra from one file an epoch."""

import os
from typing import Any

import astropy.units as u
from astropy.time import Time

from ....data.series import SpectralSeries
from ....exceptions import DopplermapError, warn
from ... import files
from .. import clock, headers
from .one import read_spectrum


def read_series(
    paths: Any,
    times: Any = None,
    exposure: u.Quantity | None = None,
    *,
    wavelength_unit: Any = None,
    medium: str | None = None,
    time_format: str | None = None,
    time_scale: str | None = None,
) -> SpectralSeries:
    """The reader behind `SpectralSeries.read`."""
    paths = files.expand(paths)
    spectra = [read_spectrum(path, wavelength_unit, medium) for path in paths]
    meta = headers.context(spectra[0].raw.cards) | {"inputs": [files.fingerprint(path) for path in paths]}
    timings = []
    for path, spectrum in zip(paths, spectra, strict=True):
        with files.reading(path):
            timings.append(headers.timing(spectrum.raw.cards))
    clocks, seconds = [found for found, _ in timings if found is not None], [length for _, length in timings]

    if isinstance(times, str | os.PathLike):
        (times, noted), listed = clock.table_times(times, paths, time_format, time_scale)
        meta, exposure = meta | noted, listed if exposure is None else exposure
    elif times is None and len(clocks) == len(paths):
        if len({found.meta["barycentric_times"] for found in clocks}) > 1:
            raise DopplermapError("Some headers have barycentric times and some do not. Give a table of times.")
        times, meta = Time([found.times for found in clocks]), meta | clocks[0].meta
        if len(paths) > 1 and times.min() == times.max():
            raise DopplermapError("All headers have the same time. Give the times, or a table of them (--times).")
    elif times is None and len(paths) == 1:
        times = [0] * u.day
    elif times is None:
        lacking = next(path for path, (found, _) in zip(paths, timings, strict=True) if found is None)
        raise DopplermapError(
            f"{lacking} has no time in its header, such as MJD-AVG, MJD-OBS or DATE-OBS. "
            "Give the times, or a table of file names and times (--times)."
        )
    if exposure is None and any(length is not None for length in seconds):
        if None in seconds:
            warn(f"{paths[seconds.index(None)]} has no exposure time, unlike the others. It is taken as instantaneous.")
        exposure = [length or 0.0 for length in seconds] * u.s
    return SpectralSeries([spectrum.orders for spectrum in spectra], times, exposure, meta)
