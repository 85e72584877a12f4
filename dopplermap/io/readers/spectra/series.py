"""A series of spectra from one file an epoch."""

import os
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time

from ....data.series import SpectralSeries
from ....exceptions import DopplermapError, warn
from ... import files
from .. import clock, headers
from ..conventions import ASSUMED, FRAMES, GIVEN, Fact
from .one import SpectrumFile, read_spectrum


def _facts(spectra: list[SpectrumFile], paths: list[Path], frame: str | None) -> dict[str, Any]:
    """The medium and the frame that the files share, and how each is known."""
    frames = [Fact(frame, GIVEN) if frame else spectrum.frame for spectrum in spectra]
    if other := next(
        (k for k, each in enumerate(frames) if (each.value == "observer") != (frames[0].value == "observer")), 0
    ):
        raise DopplermapError(
            f"{paths[0]} is in the {frames[0].value or 'unknown'} frame and {paths[other]} in the "
            f"{frames[other].value or 'unknown'} frame. Read them apart, or say which is right with frame= (--frame)."
        )
    medium = next((spectrum.medium for spectrum in spectra if spectrum.medium.source == ASSUMED), spectra[0].medium)
    guesses = {"vacuum wavelengths": (medium, "medium"), "no barycentric correction": (frames[0], "frame")}
    microns = spectra[0].orders[0].wavelength
    is_sharp = np.median(np.diff(microns) / microns[1:]) < 7e-4  # in pixels of over 200 km/s, neither guess matters
    if is_sharp and (guessed := {text: name for text, (fact, name) in guesses.items() if fact.source == ASSUMED}):
        warn(
            f"{paths[0].name} does not state its {' or '.join(guessed.values())}, so it is assumed to have "
            f"{' and '.join(guessed)}. A wrong guess moves every line by up to 83 km/s. Give "
            f"{' and '.join(f'{name}= (--{name})' for name in guessed.values())}."
        )
    return {
        "medium": medium.value,
        "medium_source": medium.source,
        "frame": frames[0].value,
        "frame_source": frames[0].source,
    }


def _integrations(spectra: list[SpectrumFile], times: Any, exposure: Any, meta: dict[str, Any]) -> SpectralSeries:
    """A series from files that each hold many. Those of two detectors share their times."""
    if not all(spectrum.epochs for spectrum in spectra) or isinstance(times, str | os.PathLike):
        raise DopplermapError("Files of many integrations hold their own times, and cannot be mixed with others.")
    merged: list[Any] = []
    for middle, seconds, orders in sorted(
        (each for spectrum in spectra for each in spectrum.epochs), key=lambda e: e[0]
    ):
        if merged and (middle - merged[-1][0]) * 86400 <= 0.2 * seconds:
            merged[-1][2].extend(orders)
        elif any(order.good.any() for order in orders):
            merged.append((middle, seconds, list(orders)))
    middles, lengths, epochs = zip(*merged, strict=True)
    times = Time(middles, format="mjd") if times is None else times
    return SpectralSeries(epochs, times, lengths * u.s if exposure is None else exposure, meta)


def read_series(
    paths: Any,
    times: Any = None,
    exposure: u.Quantity | None = None,
    *,
    wavelength_unit: Any = None,
    medium: str | None = None,
    time_format: str | None = None,
    time_scale: str | None = None,
    frame: str | None = None,
) -> SpectralSeries:
    """The reader behind `SpectralSeries.read`."""
    if frame not in (None, *FRAMES):
        raise DopplermapError(f"frame must be one of {', '.join(FRAMES)}, not {frame!r}.")
    paths = files.expand(paths)
    spectra = [read_spectrum(path, wavelength_unit, medium) for path in paths]
    meta = headers.context(spectra[0].raw.cards) | {"inputs": [files.fingerprint(path) for path in paths]}
    meta |= _facts(spectra, paths, frame)
    if any(spectrum.epochs for spectrum in spectra):
        return _integrations(spectra, times, exposure, meta)
    if None not in (speeds := [headers.correction(spectrum.raw.cards) for spectrum in spectra]):
        meta["pipeline_velocity"] = speeds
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
