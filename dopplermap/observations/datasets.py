"""From a user's data sets to their likelihoods."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time

from ..data.lightcurve import LightCurve
from ..data.profiles import LineProfiles
from ..data.times import elapsed
from ..exceptions import DopplermapError
from ..models.body import band_suffix
from ..models.target import RotatingTarget, as_target
from .base import Context, DataLikelihood, first_time
from .curves import LightCurveLikelihood
from .profiles import ProfileLikelihood

_MOST_POINTS = 600
_BARYCENTRIC_DELAY = 500 / 86400  # days, at most


def check_data(target: RotatingTarget, data: Sequence[Any]) -> None:
    """Refuse data sets that cannot be fitted together."""
    if not data:
        raise DopplermapError("There are no data to fit. Give LineProfiles, a LightCurve, or several.")
    for dataset in data:
        if not isinstance(dataset, LineProfiles | LightCurve):
            raise DopplermapError(
                f"Data must be LineProfiles or a LightCurve, not {type(dataset).__name__}. "
                "Spectra become profiles through LSD(template)(series)."
            )
    dated = [dataset for dataset in data if isinstance(dataset.time, Time)]
    if any("time_offset" in dataset.meta for dataset in data) and len({d.meta.get("time_offset") for d in data}) > 1:
        raise DopplermapError(
            "The data sets are in different time systems: one has times without a known zero point. "
            "Read it with time_format='btjd', 'bkjd', 'mjd' or 'jd'."
        )
    if 0 < len(dated) < len(data) and target.t0 is None:
        raise DopplermapError(
            "The data sets are in different time systems: some have dates and some elapsed times. "
            "Give them all dates, or set the t0 that the elapsed times count from."
        )
    frames = {bool(dataset.meta.get("barycentric_times", dataset.time.scale == "tdb")) for dataset in dated}
    if len(frames) > 1 and (slip := 360 * _BARYCENTRIC_DELAY / target.period.quantity.to_value(u.day)) > 1:
        raise DopplermapError(
            f"The data sets are in different time systems: some are barycentric and some are not, which can "
            f"shift longitudes by {slip:.0f} deg. Convert one, such as with SpectralSeries.to_barycentric."
        )


def bare_target(target: RotatingTarget, data: Sequence[Any]) -> RotatingTarget:
    """The body without its features, for the exact engine, with a ``t0``; once the data are known to suit it."""
    check_data(target, data)
    target = as_target(target, features=False)
    target.engine, target.body.smoothing = "exact", 0.0
    target.body.bands = {} if "temperature" not in target.param_names else target.body.bands
    target.t0 = first_time(tuple(data)) if target.t0 is None else target.t0
    return target


def thinned(dataset: Any, period: float) -> Any:
    """A long light curve in fewer points, with at least 12 to a rotation of ``period`` days; other data unchanged."""
    if not isinstance(dataset, LightCurve) or len(dataset) <= _MOST_POINTS:
        return dataset
    cadence = np.median(np.diff(np.unique(elapsed(dataset.time))))
    width = min(cadence * len(dataset) / _MOST_POINTS, period / 12)
    return dataset.bin(width * u.day) if width > 1.5 * cadence else dataset


def likelihoods_of(data: Sequence[Any], context: Context) -> list[DataLikelihood]:
    """One likelihood for each data set and band, labelled so that their noise parameters differ."""
    parts = [
        part
        for dataset in data
        for part in ([dataset[b] for b in dataset.bands] if getattr(dataset, "bands", ()) else [dataset])
    ]
    likelihoods: list[DataLikelihood] = []
    for part in parts:
        peers = [other for other in parts if type(other) is type(part)]
        bands = [other.bands[0] if getattr(other, "bands", ()) else other.band for other in peers]
        place = sum(type(likelihood.data) is type(part) for likelihood in likelihoods)
        label = "" if len(peers) == 1 else band_suffix(bands[place] or "")
        if len(peers) > 1 and (not label or bands.count(bands[place]) > 1):
            label += f"_{place}" if label else str(place)
        likelihoods.append(
            (LightCurveLikelihood if isinstance(part, LightCurve) else ProfileLikelihood)(part, context, label)
        )
    return likelihoods
