"""``dopplermap field``."""

import logging
from argparse import Namespace
from typing import cast

import astropy.units as u
from astropy.table import QTable, vstack

from .._files import check_directory
from ..data.longitudinal import longitudinal_field
from ..data.profiles import LineProfiles
from ..exceptions import recording
from ..inference.fitting.summary import format_estimate
from ..inference.inversion.field import invert_field
from ..maps.field import FieldMap
from ..maps.surface import SurfaceMap
from ..models.target import RotatingTarget
from . import inputs, outputs
from .body import constrained, read_and_measure

log = logging.getLogger(__name__)


def _tell(field: FieldMap, epochs: QTable) -> None:
    log.info("Stokes V is definite in %d of %d epochs.", sum(epochs["detection"] == "definite"), len(epochs))
    log.info("For the longitudinal field, the continuum is %s.", epochs.meta["continuum"])
    log.info("The log Bayes factor against no field is %.1f.", field.log_bayes_factor)
    for row in field.summary():
        note = f"  ({row['note']})" if row["note"] else ""
        log.info("  %-15s = %s%s", row["parameter"], format_estimate(row), note)


def run(args: Namespace) -> FieldMap:
    """Run the command."""
    check_directory(args.out, outputs.NAMES, args.overwrite)
    scaling = {"wavelength": inputs.quantity(args.wavelength, u.nm, "--wavelength"), "lande": args.lande}
    brightness = SurfaceMap.read(args.brightness) if args.brightness else None
    with recording() as messages:
        body, data, measured = read_and_measure(args)
        target = constrained(RotatingTarget(None, **body), args, measured)
        profiles = cast(list[LineProfiles], data)  # invert_field refuses anything else
        field = invert_field(target, *profiles, **scaling, lmax=args.lmax, brightness=brightness, seed=args.seed)
        epochs = vstack([longitudinal_field(dataset, **scaling, continuum=args.continuum) for dataset in profiles])
    if measured.sentences:
        field.meta["measured_rotation"] = measured.sentences
    _tell(field, epochs)
    outputs.write_run(args, {outputs.MAP: field}, field.summary(), messages, tables={"longitudinal": epochs})
    return field
