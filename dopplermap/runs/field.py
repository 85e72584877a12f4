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
from ..inference.checks.check import check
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
    chi2 = field.meta["reduced_chi2"], field.meta["reduced_chi2_without_field"]
    log.info("Within the line, the reduced chi-square is %.2f, against %.2f with no field.", *chi2)
    for row in field.summary():
        note = f"  ({row['note']})" if row["note"] else ""
        estimate = format_estimate(row)
        log.info("  %-15s = %-22s mean map: %.0f%s", row["parameter"], estimate, row["measured"], note)


def run(args: Namespace) -> FieldMap:
    """Run the command."""
    check_directory(args.out, outputs.NAMES, args.overwrite)
    scaling = {"wavelength": inputs.quantity(args.wavelength, u.nm, "--wavelength"), "lande": args.lande}
    strength = {
        "filling_factor": args.filling_factor,
        "amplitude": inputs.quantity(args.amplitude, u.G, "--amplitude"),
        "target_chi2": args.target_chi2,
    }
    brightness = SurfaceMap.read(args.brightness) if args.brightness else None
    with recording() as messages:
        body, data, measured = read_and_measure(args)
        target = constrained(RotatingTarget(None, **body), args, measured)
        profiles = cast(list[LineProfiles], data)  # invert_field refuses anything else
        field = invert_field(
            target, *profiles, **scaling, **strength, lmax=args.lmax, brightness=brightness, seed=args.seed
        )
        epochs = vstack([longitudinal_field(dataset, **scaling, continuum=args.continuum) for dataset in profiles])
    if measured.sentences:
        field.meta["measured_rotation"] = measured.sentences
    _tell(field, epochs)
    if args.check:
        checked = check(field, *profiles, searched=measured.searched, seed=field.meta["seed"])
        field.meta["check"] = checked.record
        log.info("%s", "\n".join(checked.sentences))
    outputs.write_run(args, {outputs.MAP: field}, field.summary(), messages, tables={"longitudinal": epochs})
    return field
