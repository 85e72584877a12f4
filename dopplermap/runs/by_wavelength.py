"""``dopplermap map --by-wavelength``."""

import logging
from argparse import Namespace

from astropy.table import QTable
from astropy.time import Time

from .._display import format_fields
from ..data.lightcurve import LightCurve
from ..data.series import SpectralSeries
from ..exceptions import DopplermapError
from ..inference.inversion.spectral import invert_spectra
from ..maps.regions import Region
from ..maps.spectral import SpectralMap
from ..models.target import RotatingTarget
from . import company, inputs, outputs
from .body import Body, given_t0

log = logging.getLogger(__name__)


def _read_channels(args: Namespace, body: Body) -> SpectralSeries | LightCurve:
    if args.template or args.profiles or bool(args.spectra) == bool(args.light_curve) or args.evolving:
        raise DopplermapError("--by-wavelength takes --spectra with no --template, or one --light-curve with bands.")
    if body["period"] is None or args.free or args.bounds or args.scan:
        raise DopplermapError("--by-wavelength needs a fixed --period. 'dopplermap measure' finds it in a light curve.")
    if args.spectra:
        return inputs.read_series(args)
    curves = [curve for curve in inputs.read_data(args, body) if isinstance(curve, LightCurve)]
    if len(curves) > 1:
        raise DopplermapError(
            "--by-wavelength takes one light curve. Put all the bands in one file, with a band column."
        )
    return curves[0]


def _region_spectra(cube: SpectralMap, regions: list[Region]) -> QTable:
    spectra = QTable({"wavelength": cube.wavelength})
    if cube.bands:
        spectra["band"] = cube.bands
    for number, region in enumerate(regions):
        spectra[f"flux_{number}"] = (1 + region.contrast) * cube.mean_flux
        spectra[f"error_{number}"] = region.contrast_error * cube.mean_flux
    return spectra


def map_by_wavelength(args: Namespace, warnings: list[str]) -> SpectralMap:
    """Map each wavelength or band, and write the run's files."""
    if company.given_flags(args) or args.skip_transits:
        raise DopplermapError("--by-wavelength cannot allow for a companion. Leave out its flags.")
    body: Body = inputs.body_properties(args) | company.flattening(args)
    channels = _read_channels(args, body)
    times = channels.time if isinstance(channels, LightCurve) else channels.times
    body["t0"] = given_t0(args, times.min() if isinstance(times, Time) else None)
    target = RotatingTarget(None, **{name: value for name, value in body.items() if value is not None})
    cube = invert_spectra(target, channels, patterns=args.patterns, ramp=args.ramp, seed=args.seed)
    log.info("%s", format_fields("The maps", cube.describe()))

    if not cube.meta["patterns"]:
        log.info("No pattern was found. The maps are blank, and their errors show what could be hidden.")

    regions = cube.regions()
    rows = [{"region": k, "lon": region.lon, "lon_error": region.lon_error} for k, region in enumerate(regions)]
    summary = QTable(rows, meta={"log_bayes_factor": cube.log_bayes_factor})
    tables = {"regions": _region_spectra(cube, regions)}
    outputs.write_run(args, {outputs.MAP: cube}, summary, warnings, tables=tables)
    return cube
