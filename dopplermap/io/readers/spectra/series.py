"""A series of spectra from one file an epoch."""

import os
from dataclasses import replace
from pathlib import Path

import astropy.units as u
from astropy.time import Time

from ...._files import FilePath
from ....data.meta import Meta
from ....data.order import Order
from ....data.series import SpectralSeries
from ....data.times import Times
from ....exceptions import DopplermapError, warn
from ... import files
from .. import headers
from ..conventions import FRAMES, GIVEN, Fact
from ..doubts import warn_of_files
from ..epochs import epochs_of
from . import checks
from .one import SpectrumFile, read_spectrum
from .options import Options
from .raw import Choices

_SIMULTANEOUS = 0.2  # of an integration's length; two detectors' time stamps differ by far less


def read_observations(paths: list[Path], options: Options, frame: str | None = None) -> list[SpectrumFile]:
    """Observed spectra, each held against its own data.

    Lines are looked for in the first file of each kind, and settle the medium of all such files alike. Otherwise a
    noisy epoch, in which they are not found, could end up 83 km/s from the rest.
    """
    if frame not in (None, *FRAMES):
        raise DopplermapError(f"frame must be one of {', '.join(FRAMES)}, not {frame!r}.")
    media: dict[tuple[str, Fact], Fact] = {}
    spectra = []
    for path in paths:
        spectrum = read_spectrum(path, options)
        kind = (spectrum.raw.layout, spectrum.medium)
        if kind not in media:
            media[kind] = checks.medium_of_observation(path, spectrum)
        if frame or media[kind] != spectrum.medium:
            spectrum = replace(spectrum, medium=media[kind], frame=Fact(frame, GIVEN) if frame else spectrum.frame)
        spectra.append(spectrum)
    warn_of_files(paths, [checks.doubts_of(spectrum) for spectrum in spectra])
    return spectra


def _shared_frame(spectra: list[SpectrumFile], paths: list[Path]) -> Fact:
    first = spectra[0].frame
    for path, spectrum in zip(paths, spectra, strict=True):
        if (spectrum.frame.value == "observer") != (first.value == "observer"):
            raise DopplermapError(
                f"{paths[0]} is in the {first.value or 'unknown'} frame and {path} in the "
                f"{spectrum.frame.value or 'unknown'} frame. Read them apart, or say which is right with frame= "
                "(--frame)."
            )
    return first


def _warn_of_guesses(path: Path, medium: Fact, frame: Fact) -> None:
    guesses = {}
    if medium.is_guess:
        guesses["medium"] = f"{medium.value} wavelengths"
    if frame.is_guess:
        guesses["frame"] = f"the {frame.value} frame" if frame.value else "no barycentric correction"
    if guesses:
        warn(
            f"{path.name} does not state its {' or '.join(guesses)}, so it is assumed to have "
            f"{' and '.join(guesses.values())}. A wrong guess moves every line by up to 83 km/s. Give "
            f"{' and '.join(f'{name}= (--{name})' for name in guesses)}."
        )


def _provenance(spectra: list[SpectrumFile], paths: list[Path]) -> Meta:
    """The files, their target, and the medium and the frame that they share, with how each is known."""
    frame = _shared_frame(spectra, paths)
    doubtful = next((index for index, spectrum in enumerate(spectra) if spectrum.medium.is_guess), 0)
    medium = spectra[doubtful].medium
    if spectra[0].is_sharp:
        _warn_of_guesses(paths[doubtful], medium, frame)
    return headers.context(spectra[0].raw.cards) | {
        "inputs": [files.fingerprint(path) for path in paths],
        "medium": medium.value,
        "medium_source": medium.source,
        "frame": frame.value,
        "frame_source": frame.source,
    }


def _from_integrations(
    spectra: list[SpectrumFile], times: Times | FilePath | None, exposure: u.Quantity | None, meta: Meta
) -> SpectralSeries:
    """A series from files that each hold many. Those of two detectors share their times."""
    if not all(spectrum.raw.integrations for spectrum in spectra) or isinstance(times, str | os.PathLike):
        raise DopplermapError("Files of many integrations hold their own times, and cannot be mixed with others.")
    pairs = [(integration, spectrum) for spectrum in spectra for integration in spectrum.raw.integrations]
    mjds: list[float] = []
    seconds = []
    epochs: list[list[Order]] = []
    for integration, spectrum in sorted(pairs, key=lambda pair: pair[0].mjd):
        orders = spectrum.converted(integration.orders)
        if mjds and u.day.to(u.s, integration.mjd - mjds[-1]) <= _SIMULTANEOUS * integration.seconds:
            epochs[-1] += orders
        elif any(order.good.any() for order in orders):
            mjds.append(integration.mjd)
            seconds.append(integration.seconds)
            epochs.append(orders)
    times = Time(mjds, format="mjd") if times is None else times
    return SpectralSeries(epochs, times, seconds * u.s if exposure is None else exposure, meta)


def read_series(
    paths: files.FilePaths,
    times: Times | FilePath | None = None,
    exposure: u.Quantity | None = None,
    *,
    wavelength_unit: str | u.UnitBase | None = None,
    medium: str | None = None,
    time_format: str | None = None,
    time_scale: str | None = None,
    frame: str | None = None,
    columns: Choices | None = None,
) -> SpectralSeries:
    """The reader behind `SpectralSeries.read`."""
    options = Options.checked(wavelength_unit, medium, columns)
    paths = files.expand(paths)
    spectra = read_observations(paths, options, frame)
    meta = _provenance(spectra, paths)
    if any(spectrum.raw.integrations for spectrum in spectra):
        return _from_integrations(spectra, times, exposure, meta)
    cards = [spectrum.raw.cards for spectrum in spectra]
    if None not in (speeds := [headers.correction(header) for header in cards]):
        meta["pipeline_velocity"] = speeds
    epochs = epochs_of(paths, cards, times, exposure, time_format, time_scale)
    return SpectralSeries([spectrum.orders for spectrum in spectra], epochs.times, epochs.exposure, meta | epochs.meta)
