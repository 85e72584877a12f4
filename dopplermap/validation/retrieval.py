"""Injection and retrieval, as several studies do it."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np

from .. import simulate
from .._units import KMS
from ..data.meta import Keyword
from ..inference.fitting.fitter import DynestyFitter
from ..inference.fitting.result import FitResult
from ..models.features import CircularSpot
from ..models.target import RotatingTarget
from ..observations.base import DataSet
from ..sampling.labels import count_peaks, unwrap, wrap
from .study import Case

ENGINES = ("plummer-wang", "exact")
NUMERICAL = {"plummer-wang": "plummer-wang-grid", "exact": "grid"}  # each engine's independent twin
SPOT = ("lon", "lat", "radius", "contrast")
_NOISELESS = 1e9  # a factor on the signal-to-noise ratio
PERIOD = 10 * u.h
Spot = Sequence[float]  # in the order of SPOT, in degrees


def paper_target(spots: Sequence[Spot], inclination: float, engine: str, **kwargs: Keyword) -> RotatingTarget:
    """The target of the paper's tests. It gives no limb darkening or instrument, so those are ours."""
    features = [CircularSpot(lon * u.deg, lat * u.deg, size * u.deg, dark) for lon, lat, size, dark in spots]
    body = {"vsini": 50 * KMS, "period": PERIOD, "limb_darkening": 0.4, "broadening": 6 * KMS} | kwargs
    return RotatingTarget(features, inclination=inclination * u.deg, engine=engine, **body)


def observe(truth: RotatingTarget, data: str, snr: float, seed: int) -> DataSet:
    """Ten profiles or a hundred fluxes over one rotation. Seed 0 has error bars but no noise."""
    make, count = (simulate.profiles, 10) if data == "profiles" else (simulate.light_curve, 100)
    quieter = 1 if seed else _NOISELESS
    observed = make(truth, simulate.schedule(PERIOD, PERIOD / count), snr=snr * quieter, seed=seed)
    observed.uncertainty = observed.uncertainty * quieter
    return observed


def fit(target: RotatingTarget, *data: DataSet, nlive: int, seed: int, **options: Keyword) -> FitResult:
    """Fit with the features as the whole surface and the stated errors taken as right, unless ``options`` differ."""
    options = {"texture": False, "correlated_noise": False} | options
    fitter = DynestyFitter(nlive, seed, progress=False, jitter=False, **options)
    fitter(target, *data)
    return fitter.result


def estimates(result: FitResult, names: Sequence[str] = SPOT, suffix: str = "_0") -> Case:
    """Medians and half widths of the 68% intervals."""
    rows = {row["parameter"]: row for row in result.summary()}
    medians = {name: rows[name + suffix]["median"] for name in names}
    return medians | {f"{n}_error": 0.5 * (rows[n + suffix]["minus"] + rows[n + suffix]["plus"]) for n in names}


def locate_pair(spots: Sequence[Spot], inclination: float, case: Case, snr: float) -> Case:
    """Retrieve the places of two spots of known size and contrast, and class the result as the paper does.

    A pass has all four coordinates within their 68% intervals, each with one peak. Otherwise it is a
    blend if the spots' intervals overlap in a coordinate in which the true spots differ, else a fail.
    """
    data = observe(paper_target(spots, inclination, NUMERICAL[case["engine"]]), case["data_kind"], snr, case["seed"])
    fixed = {f"{name}_{index}": True for name in SPOT[2:] for index in range(2)}
    target = paper_target(spots, inclination, case["engine"], fixed=fixed)
    samples = fit(target, data, nlive=case["nlive"], seed=case["seed"], likelihood="diagonal").samples
    values = np.array([[unwrap(samples[f"lon_{k}"].value, 360), samples[f"lat_{k}"].value] for k in range(2)])
    truth = np.array(spots)[:, :2]
    if tuple(spots[0][2:]) == tuple(spots[1][2:]):  # identical spots have no order
        misses = [np.sum(wrap(np.median(order, axis=2) - truth, 360) ** 2) for order in (values, values[::-1])]
        values = values[::-1] if misses[1] < misses[0] else values
    low, middle, high = np.percentile(values, [15.865, 50, 84.135], axis=2)
    turns = middle - truth - wrap(middle - truth, 360)
    low = low - turns
    middle = middle - turns
    high = high - turns
    inside = (low <= truth) & (truth <= high)
    single = all(count_peaks(row) == 1 for row in values.reshape(4, -1))
    overlap = (low.max(axis=0) < high.min(axis=0)) & (truth[0] != truth[1])
    verdict = "fail"
    if inside.all() and single:
        verdict = "pass"
    elif overlap.any() or (truth[0] == truth[1]).all():
        verdict = "blend"
    widths = 0.5 * (high - low).max(axis=0)
    row = {"verdict": verdict, "inside": int(inside.sum()), "lon_width": widths[0], "lat_width": widths[1]}
    return row | {"worst_miss": np.abs(middle - truth).max()}
