"""``dopplermap plan``."""

from argparse import Namespace

import astropy.units as u

from .._files import check_directory, writing_all
from .._units import KMS
from ..data.meta import Keyword
from ..exceptions import DopplermapError
from ..io.readers.templates import read_template
from ..models.features import CircularSpot
from ..models.target import RotatingTarget
from ..plotting.gallery import save
from ..runs import settings
from ..runs.inputs import body_properties, quantity
from ..simulate.planning import plan

_NAMES = ("errors.ecsv", "detectable.ecsv", "plan.png", settings.NAME)
# The flags that go to `plan` as they are.
_PLAIN_FLAGS = (
    "instrument",
    "resolving_power",
    "snr",
    "throughput",
    "host_contrast",
    "host_leakage",
    "simulations",
    "seed",
)
_PRINT_DPI = 160  # sharp across the page of a proposal


def _target(args: Namespace) -> RotatingTarget:
    body = body_properties(args)
    if body["period"] is None:
        raise DopplermapError('A plan has no data to search. Give --period a value, such as "5 h".')
    if body["rv"] is None:
        body["rv"] = 0 * KMS
    lon, lat, radius = (quantity(getattr(args, name), u.deg, f"--{name}") for name in ("lon", "lat", "radius"))
    return RotatingTarget(CircularSpot(lon, lat, radius, args.contrast), **body)


def _keywords(args: Namespace) -> dict[str, Keyword]:
    options = {name: quantity(getattr(args, name), u.day, f"--{name}") for name in ("cadence", "duration", "exposure")}
    options |= {name: getattr(args, name) for name in _PLAIN_FLAGS}
    options["magnitude"] = args.magnitude * u.ABmag if args.ab and args.magnitude is not None else args.magnitude
    options["aperture"] = quantity(args.aperture, u.m, "--aperture")
    options["progress"] = False if args.quiet else None
    if args.wavelength:
        options["wavelength"] = u.Quantity([quantity(end, u.um, "--wavelength") for end in args.wavelength])
    return options


def run(args: Namespace) -> None:
    """Run the command."""
    if args.out:
        check_directory(args.out, _NAMES, args.overwrite)
    target = _target(args)
    template = read_template(args.template, args.template_unit, args.template_medium) if args.template else None
    forecast = plan(target, template, **_keywords(args))
    print(forecast)
    if args.out:
        with writing_all(args.out, _NAMES, args.overwrite) as folder:
            forecast.errors.write(folder / "errors.ecsv")
            forecast.detectable.write(folder / "detectable.ecsv")
            save(forecast.plot, folder / "plan.png", _PRINT_DPI)
            settings.write(args, folder)
        print(f"Wrote {', '.join(_NAMES)} in {args.out}")
