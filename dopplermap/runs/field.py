"""``dopplermap field``."""

import logging
from argparse import Namespace
from typing import cast

import astropy.units as u
from astropy.table import QTable, vstack

from .._files import check_directory
from ..data.longitudinal import longitudinal_field
from ..data.profiles import LineProfiles
from ..exceptions import DopplermapError, recording
from ..inference.checks.check import check
from ..inference.checks.field import UNCHECKED_EVOLUTION
from ..inference.checks.verdict import STRONG
from ..inference.fitting.summary import format_estimate
from ..inference.inversion.field import invert_field
from ..maps.field import FieldMap
from ..maps.surface import SurfaceMap
from ..models.target import RotatingTarget
from . import inputs, outputs
from .body import constrained, read_and_measure

log = logging.getLogger(__name__)


def _tell_change(field: FieldMap) -> None:
    change = field.meta["log_bayes_factor_of_change"]
    log.info("Against a fixed field, a changing one has a log Bayes factor of %.1f.", change)
    if change < STRONG:
        log.info("That is no clear change, so a map without --evolving will do.")
    elif field.meta["settings"]["timescale_days"] is None:
        log.info("Its patterns last %.0f to %.0f d.", *field.meta["timescale_interval_days"])
    log.info("The map and these totals are for %.1f d after t0.", field.meta["days_since_t0"])


def _seasons_table(field: FieldMap) -> QTable:
    """One row a season, with units."""
    table = QTable(field.meta["seasons"])
    units = {row["parameter"]: u.Unit(row["unit"]) for row in field.meta["summary"]}
    for column in table.colnames:
        table[column] = table[column] * next((units[name] for name in units if column.startswith(name)), u.day)
    return table


def _tell(field: FieldMap, epochs: QTable) -> None:
    log.info("Stokes V is definite in %d of %d epochs.", sum(epochs["detection"] == "definite"), len(epochs))
    log.info("For the longitudinal field, the continuum is %s.", epochs.meta["continuum"])
    log.info("The log Bayes factor against no field is %.1f.", field.log_bayes_factor)
    chi2 = field.meta["reduced_chi2"]
    blank_chi2 = field.meta["reduced_chi2_without_field"]
    log.info("Within the line, the reduced chi-square is %.2f, against %.2f with no field.", chi2, blank_chi2)
    if field.evolution is not None:
        _tell_change(field)
    for row in field.summary():
        note = f"  ({row['note']})" if row["note"] else ""
        estimate = format_estimate(row)
        log.info("  %-15s = %-22s mean map: %.0f%s", row["parameter"], estimate, row["measured"], note)


def run(args: Namespace) -> FieldMap:
    """Run the command."""
    check_directory(args.out, outputs.NAMES, args.overwrite)
    scaling = {"wavelength": inputs.quantity(args.wavelength, u.nm, "--wavelength"), "lande": args.lande}
    evolving = inputs.quantity(args.timescale, u.day, "--timescale") if args.timescale else args.evolving
    if args.check and evolving is not False:
        raise DopplermapError(UNCHECKED_EVOLUTION)
    options = {
        "evolving": evolving,
        "lmax": args.lmax,
        "filling_factor": args.filling_factor,
        "amplitude": inputs.quantity(args.amplitude, u.G, "--amplitude"),
        "target_chi2": args.target_chi2,
    }
    brightness = SurfaceMap.read(args.brightness) if args.brightness else None
    with recording() as messages:
        body, data, measured = read_and_measure(args)
        target = constrained(RotatingTarget(None, **body), args, measured)
        profiles = cast(list[LineProfiles], data)  # invert_field refuses anything else
        field = invert_field(target, *profiles, **scaling, **options, brightness=brightness, seed=args.seed)
        epochs = vstack([longitudinal_field(dataset, **scaling, continuum=args.continuum) for dataset in profiles])
    if measured.sentences:
        field.meta["measured_rotation"] = measured.sentences
    _tell(field, epochs)
    if args.check:
        checked = check(field, *profiles, searched=measured.searched, seed=field.meta["seed"])
        field.meta["check"] = checked.record
        log.info("%s", "\n".join(checked.sentences))
    tables = {"longitudinal": epochs}
    if "seasons" in field.meta:
        tables["seasons"] = _seasons_table(field)
    outputs.write_run(args, {outputs.MAP: field}, field.summary(), messages, tables=tables)
    return field
