"""Long light curves in as few points as the rotation can fill."""

import logging
from collections.abc import Sequence

import astropy.units as u
import numpy as np

from ..data.lightcurve import LightCurve
from ..data.times import elapsed
from .base import Observation
from .segments import segment_labels

log = logging.getLogger(__name__)

# The model is averaged over each bin, so binning biases nothing. With n bins to a rotation, harmonic m loses a share
# (pi m / n)**2 / 3 of its information. For the fourth, which tells latitudes, that is 2%: an answer then moves by
# under a fifth of its error.
FINE = 50
COARSE = 12  # enough for a period or a detection, which rest on the first two harmonics
_FEWEST_POINTS = {FINE: 2000, COARSE: 600}  # a shorter curve is quick as it stands
_LEAST_GAIN = 1.5  # in the width of a point


def compressed(curve: LightCurve, shortest: float, period: float, per_rotation: int = FINE) -> LightCurve:
    """With at least ``per_rotation`` points to the ``shortest`` period that is allowed. Periods are in days.

    The curve's segments stay as they are for the likeliest ``period``.
    """
    fewest = _FEWEST_POINTS[per_rotation]
    if len(curve) <= fewest or not curve.meta.get("compress", True):
        return curve
    days = elapsed(curve.time)
    cadence = float(np.median(np.diff(np.unique(days)))) if np.ptp(days) else np.inf
    width = min(cadence * len(curve) / fewest, shortest / per_rotation)
    if width < _LEAST_GAIN * cadence or not np.isfinite(cadence):
        return curve
    segments = segment_labels(curve, days, period)  # wider steps would hide the gaps that part them
    whole = LightCurve(
        curve.time,
        curve.flux,
        curve.uncertainty,
        curve.band,
        exposure=curve.exposure,
        segment=segments,
        limb_darkening=curve.limb_darkening,
        meta=curve.meta,
    )
    binned = whole.bin(width * u.day)
    binned.meta["compressed"] = (
        f"The light curve's {len(curve):,} points were averaged in {len(binned):,} bins of "
        f"{(width * u.day).to(u.min):.3g}, which is at least {per_rotation} to a rotation."
    )
    return binned


def report_compression(observations: Sequence[Observation]) -> dict[str, list[str]]:
    """Log which light curves were compressed, and return the same for a result's ``meta``."""
    sentences = [each.data.meta["compressed"] for each in observations if "compressed" in each.data.meta]
    sentences = list(dict.fromkeys(sentences))
    for sentence in sentences:
        log.info(sentence)
    return {"compressed": sentences} if sentences else {}
