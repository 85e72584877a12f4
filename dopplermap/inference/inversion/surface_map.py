"""From solutions to the map that a user gets."""

import math
from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ...data.overlay import ModelOverlay
from ...exceptions import warn
from ...geometry.sphere import degrees_and_orders
from ...linear.posterior import Mixture
from ...linear.priors import degree_of
from ...maps.evolution import Evolution
from ...maps.surface import SurfaceMap
from ...observations.base import Observation
from .bodies import Bodies
from .evolving import EvolvingSolution
from .solution import MapGrid

_MOST_KNOTS = 40  # times at which an evolving map is kept
_COARSEST = math.pi  # radians: the resolution where nothing is measured


def _moments(bodies: Bodies, grid: MapGrid, time: float | None) -> Mixture:
    return Mixture.average([solution.moments(grid, time) for solution in bodies.solutions], bodies.counts)


def _samples(bodies: Bodies, grid: MapGrid, time: float | None, rng: np.random.Generator) -> QTable:
    pairs = zip(bodies.solutions, bodies.counts, strict=True)
    draws = np.concatenate([solution.draws(grid, count, rng, time) for solution, count in pairs])
    return QTable({"brightness": 1 + draws} | bodies.columns)[rng.permutation(len(draws))]


def _coefficients(bodies: Bodies) -> QTable:
    mean = np.average(np.array([solution.harmonics() for solution in bodies.solutions]), 0, bodies.counts)
    degree, order = degrees_and_orders(degree_of(mean.size))
    return QTable(
        {"l": np.append(0, degree), "m": np.append(0, order), "value": np.append(math.sqrt(4 * math.pi), mean)}
    )


def _comparisons(bodies: Bodies, observations: Sequence[Observation]) -> list[ModelOverlay]:
    pairs = zip(observations, bodies.best.signals(), strict=True)
    return [each.compare(each.packing.scenes(bodies.target.parameters), signal) for each, signal in pairs]


def _record(
    bodies: Bodies, observations: Sequence[Observation], comparisons: Sequence[ModelOverlay]
) -> dict[str, object]:
    summary = bodies.best.summary
    measured = bodies.best.measured
    chi2 = sum(part.chi2 for part in comparisons)
    freedom = sum(part.size for part in comparisons) - measured
    record: dict[str, object] = {
        "hyperparameters": summary.hyperparameters,
        "jitter": summary.noise.get("jitter", []),
        "measured": measured,
        "chi2": chi2,
        "reduced_chi2": chi2 / max(freedom, 1),
    }
    if lines := [line for observation in observations if (line := observation.record())]:
        record["local_line"] = lines
    return record | bodies.record


def _evolution(
    bodies: Bodies, best: EvolvingSolution, observations: Sequence[Observation], grid: MapGrid
) -> tuple[Evolution, float, Mixture]:
    """The maps at some of the data's times; and the middle one's time and moments."""
    days = np.unique(np.concatenate([observation.days for observation in observations]))
    knots = days[np.unique(np.linspace(0, days.size - 1, _MOST_KNOTS).round().astype(int))]
    maps = [_moments(bodies, grid, day) for day in knots.tolist()]
    area = np.cos(grid.lat)[:, None] * np.ones(grid.lon.size)
    evolution = Evolution(
        days=knots,
        brightness=np.array([1 + each.mean for each in maps], np.float32),
        uncertainty=np.sqrt([each.variance for each in maps]).astype(np.float32),
        timescale=best.summary.hyperparameters["timescale_days"],
        amplitude=math.sqrt(np.average(maps[0].prior_variance, weights=area)),
    )
    return evolution, float(knots[knots.size // 2]), maps[knots.size // 2]


def surface_map(
    bodies: Bodies,
    observations: Sequence[Observation],
    grid: MapGrid,
    rng: np.random.Generator,
    meta: dict[str, object],
    with_coefficients: bool,
) -> SurfaceMap:
    """The map, with its errors, draws and record. An evolving one stands at the middle of the data."""
    best = bodies.best
    if best.measured < 1:
        warn("The data measure less than one number of the surface, so the map is the prior. Add data, or better ones.")
    comparisons = _comparisons(bodies, observations)
    meta = meta | _record(bodies, observations, comparisons)
    time = evolution = resolution = None
    if isinstance(best, EvolvingSolution):
        evolution, time, moments = _evolution(bodies, best, observations, grid)
        meta["days_since_t0"] = time
        meta["timescale_interval_days"] = best.timescale_quantiles([0.025, 0.975])
        meta["log_bayes_factor_of_change"] = best.log_bayes_factor_of_change
    else:
        moments = _moments(bodies, grid, None)
        resolution = np.degrees(np.maximum(moments.density, _COARSEST**-2) ** -0.5) * u.deg
    return SurfaceMap(
        1 + moments.mean,
        uncertainty=np.sqrt(moments.variance),
        sensitivity=moments.sensitivity,
        resolution=resolution,
        coefficients=_coefficients(bodies) if with_coefficients else None,
        target=bodies.target,
        samples=_samples(bodies, grid, time, rng),
        log_evidence=bodies.log_evidence,
        log_bayes_factor=bodies.log_evidence - bodies.log_featureless,
        comparisons=comparisons,
        meta=meta,
        evolution=evolution,
    )
