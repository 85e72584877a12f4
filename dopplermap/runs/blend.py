"""The command ``fit`` for two targets in one light curve."""

import logging
from argparse import Namespace

import astropy.units as u

from ..exceptions import DopplermapError
from ..inference.fitting.fitter import DynestyFitter
from ..maps.surface import SurfaceMap
from ..models.blend import Blend
from ..models.target import RotatingTarget, alone
from . import outputs
from .body import Observed
from .inputs import quantity

log = logging.getLogger(__name__)


def is_asked_for(args: Namespace) -> bool:
    """Whether the flags describe a second target."""
    if args.blend_period is None and (args.blend_inclination or args.blend_share is not None):
        raise DopplermapError("--blend-inclination and --blend-share need --blend-period.")
    return args.blend_period is not None


def _second(args: Namespace, first: RotatingTarget) -> RotatingTarget:
    """Like the first but for its period and inclination, which are free if the first's are."""
    second = alone(first).copy()
    second.period.bounds = (None, None)
    second.period = quantity(args.blend_period, u.day, "--blend-period")
    if args.blend_inclination:
        second.inclination = quantity(args.blend_inclination, u.deg, "--blend-inclination")
    return second


def fit(
    args: Namespace, fitter: DynestyFitter, first: RotatingTarget, observed: Observed, warnings: list[str]
) -> SurfaceMap:
    """Fit both targets, and write a map of each. The figures and the report are the first's."""
    if args.spots == "auto" or len(first.bands) > 1:
        raise DopplermapError("--blend-period takes a number of --spots, and light curves in one band.")
    fitter(Blend(first, _second(args, first), 0.5 if args.blend_share is None else args.blend_share), *observed.data)
    result = fitter.result
    log.info("%s", result)
    surface, second = (each.surface_map() for each in result.split())
    outputs.write_run(args, {outputs.MAP: surface}, result.summary(), warnings, second=second)
    return surface
