"""From flags and spectra to line profiles: the telluric lines, the template, and the deconvolution."""

import logging
from argparse import Namespace
from collections.abc import Mapping, MutableMapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import astropy.units as u
import numpy as np

from .._files import check_target
from .._units import KMS, LIGHT_SPEED
from ..data.barycentre import corrections
from ..data.cleaning import DEFAULT_STEPS
from ..data.localline import LocalLine
from ..data.order import Order, to_orders
from ..data.profiles import LineProfiles
from ..data.series import SpectralSeries
from ..data.tellurics.removal import NoTelluricsError
from ..exceptions import DopplermapError, warn
from ..io.readers.spectra.raw import Choices
from ..io.readers.templates import read_lines
from ..lsd.ccf import CCF
from ..lsd.learning import learn_template
from ..lsd.operator import LSD
from ..lsd.window import pixel_width
from .flags import learns_template

log = logging.getLogger(__name__)

Body = MutableMapping[str, u.Quantity | None]
_PIXELS_PER_FWHM = 3  # of most spectrographs


class Parsed(NamedTuple):
    """The values of flags that need parsing. ``window`` holds the ends of the profiles' grid."""

    line: LocalLine | None
    regions: Mapping[str, Sequence[u.Quantity]]
    window: Sequence[u.Quantity] | None
    template_columns: Choices


def makes_profiles(args: Namespace) -> bool:
    """Whether the spectra are to be deconvolved, and not cut into light curves or mapped by wavelength."""
    return bool(args.template) or learns_template(args)


def _positive(speed: u.Quantity | None) -> u.Quantity | None:
    """A speed, unless it is missing or zero."""
    return speed if speed is not None and speed.value > 0 else None


def _steps(args: Namespace) -> list[str]:
    return [step for step in DEFAULT_STEPS if args.clean and step not in args.skip_cleaning]


def _contaminant(args: Namespace, series: SpectralSeries) -> list[Order] | None:
    """Its file is in the frame of the spectra's files, so it follows any shift that they have had since."""
    if not args.contaminant:
        return None
    factor = np.exp(np.mean(series.meta.get("barycentric_velocity", 0.0)) / LIGHT_SPEED)
    orders = to_orders(read_lines(args.contaminant, args.wavelength_unit, args.medium), "The contaminant")
    return [replace(order, wavelength=order.wavelength * factor) for order in orders]


def without_tellurics(series: SpectralSeries, args: Namespace, body: Body) -> SpectralSeries:
    """The spectra with their telluric lines divided out if they show any, or else masked if a transmission is given."""
    transmission = read_lines(args.tellurics) if args.tellurics else None
    if makes_profiles(args) and "tellurics" in _steps(args):
        try:
            return series.remove_tellurics(
                transmission,
                args.airmass,
                vsini=_positive(body["vsini"]),
                broadening=_positive(body["broadening"]),
                contaminant=_contaminant(args, series),
            )
        except NoTelluricsError as error:
            if transmission is not None or args.airmass:
                warn(f"The telluric lines are masked, and not divided out. {error}")
    return series if transmission is None else series.mask_tellurics(transmission)


def in_target_frame(series: SpectralSeries, args: Namespace) -> SpectralSeries:
    """The spectra without the Earth's motion, if that is asked for, or a template is to be learned from them."""
    is_moved = series.frame in ("heliocentric", "barycentric")
    is_needed = makes_profiles(args) and not args.template and not is_moved and corrections(series) is not None
    if args.barycentric or is_needed:
        return series.to_barycentric()
    if "drift_error" in series.meta and not is_moved:
        log.info("Each epoch's shift stays free. With --barycentric, the telluric lines would fix it.")
    return series


def _template(series: SpectralSeries, args: Namespace, body: Body, model: object, contaminant: object) -> object:
    """The template as given, or as learned and perhaps saved."""
    if not learns_template(args):
        if args.save_template:
            raise DopplermapError("--save-template saves a learned template. Add --learn-template, or drop --template.")
        return model
    if model is None and body["rv"] is not None and body["rv"] != 0:
        raise DopplermapError("Without --template, velocities count from the target's own. Leave --rv out.")
    if args.save_template:
        check_target(Path(args.save_template).expanduser(), args.overwrite)
    broadening = _positive(body["broadening"])
    if broadening is None:
        broadening = _PIXELS_PER_FWHM * pixel_width(series) * KMS
        log.info("The template is learned for a broadening of %.1f km/s, which is 3 pixels.", broadening.value)
    if model is None:
        body["rv"] = 0 * KMS  # by definition, so there is nothing to measure or to fit
    template = learn_template(
        series, _positive(body["vsini"]), broadening, args.limb_darkening or 0.5, model, contaminant=contaminant
    )
    if args.save_template:
        template.write(args.save_template, args.overwrite)
        log.info("Wrote the template to %s", args.save_template)
    return template


def deconvolve(series: SpectralSeries, args: Namespace, body: Body, parsed: Parsed) -> list[LineProfiles]:
    """The profiles of each region, or of the whole spectra."""

    def read(path: str | None) -> object:
        if not path:
            return None
        return read_lines(path, args.template_unit, args.template_medium, columns=parsed.template_columns)

    contaminant = _contaminant(args, series)
    operator = (CCF if args.ccf else LSD)(
        _template(series, args, body, read(args.template), contaminant),
        None if parsed.window is None else u.Quantity(parsed.window),
        args.regularization,
        clean=_steps(args),
        spot_template=read(getattr(args, "spot_template", None)),
        contaminant=contaminant,
        rv=body["rv"],
        vsini=_positive(body["vsini"]),
    )
    if not parsed.regions:
        return [operator(series, local_line=parsed.line)]
    return [operator(series.select(ends), band=band, local_line=parsed.line) for band, ends in parsed.regions.items()]
