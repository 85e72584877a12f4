"""``dopplermap detect``, and the verdict that heads a fit's or a map's result."""

import logging
from argparse import Namespace
from typing import Any

from astropy.table import QTable

from .._files import check_directory
from ..exceptions import DopplermapError
from ..inference.checks.detect import Detection, detect, detection_of, detection_options, textured
from ..models.target import RotatingTarget
from . import outputs
from .body import Observed, read_and_measure

log = logging.getLogger(__name__)

_COLUMNS = ("verdict", "log_bayes_factor", "reversed_log_bayes_factor", "false_alarm_probability")


def verdict(args: Namespace, observed: Observed, target: RotatingTarget, seed: int) -> dict[str, Any]:
    """Tell whether anything rotates, and return what a map's ``meta`` keeps of that and of what was measured."""
    meta: dict[str, Any] = {"measured_rotation": observed.measured.sentences} if observed.measured.sentences else {}
    try:
        parts = textured(target, observed.data, detection_options(trend=getattr(args, "trend", 0)))
    except DopplermapError as error:  # such as for one epoch, which a fit of the mean line can still use
        log.info("There is no test for rotation: %s", error)
        return meta
    log.info("%s", found := detection_of(parts, 400, observed.measured.searched, seed))
    return meta | {"detection": found.record}


def run(args: Namespace) -> Detection:
    """Run the command."""
    if args.out:
        check_directory(args.out, outputs.finding_names("detection"), args.overwrite)
    body, data, measured = read_and_measure(args)
    target = RotatingTarget(None, **body)
    for name in ("rv", "vsini", "period"):  # what was measured is not held against the data again
        getattr(target, name).fixed = getattr(measured, name) is None
    found = detect(target, *data, trials=args.trials, trend=args.trend, searched=measured.searched, seed=args.seed)
    log.info("%s", found)
    if args.out:
        args.seed = found.record["seed"]
        outputs.write_finding(args, "detection", found, QTable({name: [found.record[name]] for name in _COLUMNS}))
    return found
