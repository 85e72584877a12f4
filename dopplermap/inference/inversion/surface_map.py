"""From solutions to the map that a user gets."""

import math
from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._progress import each_of
from ...data.overlay import ModelOverlay
from ...exceptions import warn
from ...geometry.sphere import degrees_and_orders
from ...linear.posterior import Mixture
from ...linear.priors import degree_of
from ...linear.weights import apportion
from ...maps.evolution import Evolution
from ...maps.surface import SurfaceMap
from ...observations.base import Observation
from ..judgement import Judgement
from .bodies import Bodies
from .evolving import EvolvingSolution
from .information import information_of
from .renewal import RENEWAL_ERROR, is_renewed_sooner, renewal_time
from .seasons import middle_of, seasons_of, spots_of
from .solution import MapGrid

_KNOTS = 40, 200  # the fewest and the most times at which an evolving map is kept
_KNOTS_PER_LIFE = 2
_SEASON_DRAWS = 100
_MOST_LAPS = 2.0  # by then, a fresh spot's first order in longitude lies in degrees past those that are kept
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


def _knots(days: np.ndarray, timescale: float) -> np.ndarray:
    """Enough of the data's times to follow the changes, with the middle of each season."""
    count = int(np.clip(_KNOTS_PER_LIFE * np.unique(days // timescale).size, *_KNOTS))
    even = days[np.linspace(0, days.size - 1, count).round().astype(int)]
    seasons = seasons_of(days)
    return np.union1d(even, [middle_of(season) for season in seasons] if len(seasons) > 1 else [])


def _seasons(
    bodies: Bodies, observations: Sequence[Observation], grid: MapGrid, rng: np.random.Generator
) -> dict[str, object]:
    """For a map's ``meta``, if the data span several seasons: each one's times, and its spots if spectra show them."""
    seasons = seasons_of(np.unique(np.concatenate([observation.days for observation in observations])))
    if len(seasons) < 2:
        return {}
    spectra = np.concatenate([[], *(each.days for each in observations if each.resolves_disk)])
    shares = apportion(np.array(bodies.counts), _SEASON_DRAWS)
    records = []
    for season in each_of(seasons, "measuring each season"):
        day = middle_of(season)
        records.append({"day": day, "first_day": float(season[0]), "last_day": float(season[-1])})
        if np.isin(season, spectra).any():
            pairs = zip(bodies.solutions, shares.tolist(), strict=True)
            draws = np.concatenate([solution.draws(grid, count, rng, day) for solution, count in pairs if count])
            records[-1] |= spots_of(_moments(bodies, grid, day), draws, grid)
    return {"seasons": records}


def _warn_of_winding(bodies: Bodies, observations: Sequence[Observation]) -> None:
    """The harmonics are those of the surface at t0, so shear winds up even what grew later."""
    geometry = observations[0].packing.scenes(bodies.target.parameters).geometry
    laps = abs(geometry.shear) * max(np.abs(each.days).max() for each in observations) / geometry.period
    if laps > _MOST_LAPS:
        warn(
            f"With this shear the equator laps the poles {laps:.0f} times between t0 and the data, so the evolving map "
            "cannot hold the spots that grew since. Map each season with its own t0, or set the shear to 0."
        )


def _evolution(bodies: Bodies, knots: np.ndarray, timescale: float, grid: MapGrid) -> tuple[Evolution, Mixture]:
    """The maps at some of the data's times, and the moments of the middle one."""
    maps = [_moments(bodies, grid, day) for day in each_of(knots.tolist(), "mapping each time")]
    area = np.cos(grid.lat)[:, None] * np.ones(grid.lon.size)
    evolution = Evolution(
        days=knots,
        brightness=np.array([1 + each.mean for each in maps], np.float32),
        uncertainty=np.sqrt([each.variance for each in maps]).astype(np.float32),
        timescale=timescale,
        amplitude=math.sqrt(np.average(maps[0].prior_variance, weights=area)),
    )
    return evolution, maps[knots.size // 2]


def _history(
    bodies: Bodies, best: EvolvingSolution, observations: Sequence[Observation], grid: MapGrid
) -> tuple[Evolution, Mixture, dict[str, object]]:
    """The `_evolution`, at enough times to follow it, and the record of how long the patterns last."""
    days = np.unique(np.concatenate([observation.days for observation in observations]))
    timescale = best.summary.hyperparameters["timescale_days"]
    interval = best.timescale_quantiles([0.025, 0.975])
    evolution, moments = _evolution(bodies, _knots(days, timescale), timescale, grid)
    renewal = renewal_time(evolution, grid)
    if not is_renewed_sooner(renewal, interval, days):
        return evolution, moments, {"timescale_interval_days": interval}
    evolution, moments = _evolution(bodies, _knots(days, renewal), timescale, grid)
    renewal = min(renewal_time(evolution, grid), interval[0])
    widened = [renewal / RENEWAL_ERROR, interval[1]]
    return evolution, moments, {"timescale_interval_days": widened, "renewal_days": renewal}


def surface_map(
    bodies: Bodies,
    observations: Sequence[Observation],
    grid: MapGrid,
    rng: np.random.Generator,
    meta: dict[str, object],
    with_coefficients: bool,
    weighs_amplitude: bool,
) -> SurfaceMap:
    """The map, with its errors, draws and record. An evolving one stands at the middle of the data."""
    best = bodies.best
    if best.measured < 1:
        warn("The data measure less than one number of the surface, so the map is the prior. Add data, or better ones.")
    comparisons = _comparisons(bodies, observations)
    meta = meta | _record(bodies, observations, comparisons)
    time = evolution = resolution = None
    if isinstance(best, EvolvingSolution):
        evolution, moments, lasting = _history(bodies, best, observations, grid)
        meta["days_since_t0"] = time = float(evolution.days[evolution.days.size // 2])
        meta |= lasting
        meta["log_bayes_factor_of_change"] = best.log_bayes_factor_of_change
        _warn_of_winding(bodies, observations)
        meta |= _seasons(bodies, observations, grid, rng)
    else:
        moments = _moments(bodies, grid, None)
        resolution = np.degrees(np.maximum(moments.density, _COARSEST**-2) ** -0.5) * u.deg
    judgement = Judgement.of_fit(observations, comparisons)
    chosen_amplitude = best.summary.hyperparameters.get("amplitude") if weighs_amplitude else None
    judgement.add_map(1 + moments.mean, np.sqrt(moments.variance), chosen_amplitude)
    judgement.add_edges(bodies.at_edge)
    meta["judgement"] = judgement.report()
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
        information=information_of(best),
    )
