"""``dopplermap plan``."""

from argparse import Namespace

import astropy.units as u

from .._files import check_directory, writing_all
from .._units import KMS
from ..exceptions import DopplermapError
from ..io.readers.templates import read_template
from ..models.features import CircularSpot
from ..models.target import RotatingTarget
from ..runs import settings
from ..runs.inputs import body_properties, quantity
from ..simulate.planning import plan

_NAMES = ("errors.ecsv", "detectable.ecsv", settings.NAME)


def run(args: Namespace) -> None:
    """Run the command."""
    if args.out:
        check_directory(args.out, _NAMES, args.overwrite)
    body = body_properties(args)
    if body["period"] is None:
        raise DopplermapError('A plan has no data to search. Give --period a value, such as "5 h".')
    lon, lat, radius = (quantity(getattr(args, name), u.deg, f"--{name}") for name in ("lon", "lat", "radius"))
    if body["rv"] is None:
        body["rv"] = 0 * KMS
    target = RotatingTarget(CircularSpot(lon, lat, radius, args.contrast), **body)
    options = {name: quantity(getattr(args, name), u.day, f"--{name}") for name in ("cadence", "duration", "exposure")}
    options |= {name: getattr(args, name) for name in ("instrument", "resolving_power", "snr", "throughput")}
    options["magnitude"] = args.magnitude * u.ABmag if args.ab and args.magnitude is not None else args.magnitude
    options["aperture"] = quantity(args.aperture, u.m, "--aperture")
    if args.wavelength:
        options["wavelength"] = u.Quantity([quantity(end, u.um, "--wavelength") for end in args.wavelength])
    template = read_template(args.template, args.template_unit, args.template_medium) if args.template else None
    forecast = plan(target, template, **options)
    print(forecast)
    if args.out:
        with writing_all(args.out, _NAMES, args.overwrite) as folder:
            forecast.errors.write(folder / _NAMES[0])
            forecast.detectable.write(folder / _NAMES[1])
            settings.write(args, folder)
        print(f"Wrote {', '.join(_NAMES)} in {args.out}")
