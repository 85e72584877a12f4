"""``dopplermap detect``, and the verdict that heads a fit's or a map's result."""

import logging
from argparse import Namespace

from astropy.table import QTable

from .._files import check_directory
from ..data.meta import Meta
from ..exceptions import DopplermapError
from ..inference.checks.detect import Detection, RotationTest, detect, detection_options
from ..maps.judged import is_poor
from ..models.target import RotatingTarget
from . import outputs
from .body import MEASURABLE, Observed, read_and_measure
from .flags import DETECTION_TRIALS

log = logging.getLogger(__name__)

_COLUMNS = ("verdict", "log_bayes_factor", "reversed_log_bayes_factor", "false_alarm_probability")


def verdict(args: Namespace, observed: Observed, target: RotatingTarget, result: Meta) -> dict[str, object]:
    """Tell whether anything rotates, and return what a map's ``meta`` keeps of that and of what was measured.

    ``result`` is the ``meta`` of the fit or the map.
    """
    meta: dict[str, object] = {}
    if observed.measured.sentences:
        meta["measured_rotation"] = observed.measured.sentences
    try:
        test = RotationTest(target, observed.data, detection_options(trend=getattr(args, "trend", 0)))
    except DopplermapError as error:  # such as for one epoch, which a fit of the mean line can still use
        log.info("There is no test for rotation: %s", error)
        return meta
    detection = test.detection(DETECTION_TRIALS, observed.measured.searched, result["seed"])
    log.info("%s", detection)
    if is_poor(result) and detection.verdict == "detected":
        log.info("Since the fit is poor, that shows only that the data vary. The cause may not be a turning surface.")
    return meta | {"detection": detection.record}


def run(args: Namespace) -> Detection:
    """Run the command."""
    if args.out:
        check_directory(args.out, outputs.finding_names("detection"), args.overwrite)
    body, data, measured = read_and_measure(args)
    target = RotatingTarget(None, **body)
    for name in MEASURABLE:  # what was measured is not held against the data again
        getattr(target, name).fixed = getattr(measured, name) is None
    detection = detect(target, *data, trials=args.trials, trend=args.trend, searched=measured.searched, seed=args.seed)
    log.info("%s", detection)
    if args.out:
        args.seed = detection.record["seed"]
        table = QTable({name: [detection.record[name]] for name in _COLUMNS})
        outputs.write_finding(args, "detection", detection.plot, table)
    return detection
