"""The times and exposures of any data set."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._units import as_quantity
from ..exceptions import DopplermapError, warn

Times: TypeAlias = Time | u.Quantity

_J2000 = 2451545.0  # taken off the Julian date first, which keeps the precision of the sum


def as_times(times: Times | Sequence[Time], count: int, what: str, allow_nan: bool = False) -> Times:
    """``count`` mid-exposure times, one for each of ``what``."""
    if isinstance(times, list | tuple) and times and isinstance(times[0], Time):
        times = Time(times)
    if not isinstance(times, Time):
        try:
            times = as_quantity(times, u.day, "time")
        except DopplermapError as error:
            raise DopplermapError(f"{error} For dates, use an astropy Time.") from error
    times = times.reshape(-1)
    if len(times) != count:
        raise DopplermapError(f"There are {len(times)} times for {count} {what}. Give one time for each.")
    if not allow_nan and not np.isfinite(elapsed(times)).all():
        raise DopplermapError(f"Some times are missing or NaN. Give a time for each of the {what}.")
    return times


def elapsed(times: Times) -> np.ndarray:
    """Days on the times' own clock, good for sorting and differences; NaN where masked."""
    if isinstance(times, Time):
        days = (times.jd1 - _J2000) + times.jd2
        return np.where(times.mask, np.nan, getattr(days, "unmasked", days))
    return times.to_value(u.day)


def as_exposure(exposure: u.Quantity | None, count: int) -> u.Quantity | None:
    """One exposure time for each of ``count`` epochs, or None."""
    if exposure is None:
        return None
    exposure = as_quantity(exposure, u.s, "exposure").reshape(-1)
    if exposure.size not in (1, count):
        raise DopplermapError(f"There are {exposure.size} exposure times for {count} epochs. Give one, or one each.")
    if not np.all(np.isfinite(exposure) & (exposure >= 0)):
        raise DopplermapError("exposure must be finite and not negative.")
    return exposure * np.ones(count)


def check_distinct(times: Times, what: str) -> None:
    """Warn of repeated times, which usually mean that a file was given twice."""
    repeats = len(times) - np.unique(elapsed(times)).size
    if repeats:
        warn(f"{repeats} of the {what} repeat another's time. Data given twice make the errors too small.")


@contextmanager
def rough_earth_orientation() -> Iterator[None]:
    """Use astropy's own tables for any date, without a download. A second of UT1 changes a velocity by 3 cm/s."""
    from astropy.utils import iers

    with (
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Tried to get polar motions")
        yield
