"""A map of a magnetic field that changes: the evidence for that, its history, and the totals of each season."""

import math
from collections.abc import Sequence
from functools import partial

import astropy.units as u
import numpy as np

from ..._progress import each_of, long_step
from ...exceptions import DopplermapError
from ...linear.lattice import Place
from ...maps.evolution import FieldEvolution
from ...maps.field import FieldMap, field_of_draws
from ...maps.stored import Meta
from ...observations.zeeman import StokesV
from ..free_geometry import LogEvidence
from .bodies import SAMPLES
from .field_bodies import FieldBodies, calibration_factors
from .field_evolving import EvolvingFieldSolution, EvolvingProblem
from .field_model import MISFIT_ODDS, MISFITS, Departures, FieldBasis, FieldModel, choose_departures
from .field_prior import USUAL_PLACE, log_featureless
from .field_warnings import warn_of_drift, warn_of_strength
from .seasons import middle_of, seasons_of
from .timescales import timescale_grid

_TIMESCALES = 25  # steps of under a factor of 2, which is about as well as a few seasons tell it
_FIRST_STRIDE = 4  # through those, for the timescale at which the departures are chosen
_KNOTS = 32  # epochs at which the history is kept, besides the ends and middles of seasons; each takes up to 0.4 MB
_FOR_EVER = np.array([math.inf])


def _days_of(sets: Sequence[StokesV]) -> np.ndarray:
    return np.unique(np.concatenate([stokes.days for stokes in sets]))


def middles_of_seasons(sets: Sequence[StokesV]) -> list[float]:
    """In days since t0."""
    days = _days_of(sets)
    if days.size < 2:
        raise DopplermapError("An evolving field needs profiles from more than one time. Leave out evolving.")
    return [middle_of(season) for season in seasons_of(days) if season.size]


def _solve(
    model: FieldModel, filling_factor: float, timescale: float | None
) -> tuple[Departures, EvolvingFieldSolution, np.ndarray]:
    """The departures that the evidence prefers, the field under them, and the timescales that were weighed."""
    period = model.sets[0].geometry.period
    span = max(float(np.ptp(_days_of(model.sets))), period)
    timescales = timescale_grid(period, span, _TIMESCALES) if timescale is None else np.array([timescale])
    plain = EvolvingProblem(model, span, Departures.none(len(model.sets)))
    tried = each_of(range(0, timescales.size, _FIRST_STRIDE), "weighing timescales")
    first = max(tried, key=lambda index: plain.log_evidence(USUAL_PLACE, timescales[index]))
    problem_of = partial(EvolvingProblem, model, timescales[first])
    departures = choose_departures(model.basis, problem_of, filling_factor)
    return departures, EvolvingFieldSolution(problem_of(departures), timescales, (*USUAL_PLACE, first)), timescales


def evolving_evidence_near(
    timescale: float | None, basis: FieldBasis, filling_factor: float, reference: np.ndarray
) -> LogEvidence:
    """A quick log evidence that is good near some values of the parameters."""
    departures, solution, timescales = _solve(FieldModel(basis, reference), filling_factor, timescale)
    shape: Place = solution.best[:-1]
    likeliest = timescales[solution.best[-1]]
    return lambda numbers: EvolvingProblem(FieldModel(basis, numbers), likeliest, departures).log_evidence(shape)


def _season_record(field_map: FieldMap, season: np.ndarray) -> dict[str, float]:
    """Its times, and the summary of the field in its middle."""
    day = middle_of(season)
    record = {"day": day, "first_day": float(season[0]), "last_day": float(season[-1])}
    for row in field_map.at(day * u.day).meta["summary"]:
        name = row["parameter"]
        record[name] = row["median"]
        record |= {f"{name}_{column}": row[column] for column in ("minus", "plus", "measured")}
    return record


class EvolvingInversion:
    """A field on some ``bodies``, that lasts ``timescale`` days or as long as the evidence says."""

    def __init__(self, basis: FieldBasis, bodies: FieldBodies, filling_factor: float, timescale: float | None) -> None:
        self._basis = basis
        self._bodies = bodies
        self._days = _days_of(basis.sets)
        self._seasons = [season for season in seasons_of(self._days) if season.size]
        self._model = FieldModel(basis, bodies.target.parameters)
        self._departures, self._solution, self._timescales = _solve(self._model, filling_factor, timescale)
        self._means = self._solution.mean(self._days)

    def _log_fixed(self) -> float:
        """The log evidence for a field that never changes. It may put the changes down to more noise or misfit."""
        fixed = EvolvingFieldSolution(self._solution.problem, _FOR_EVER, (*self._solution.best[:-1], 0))
        shape = fixed.best[:-1]
        plain = fixed.problem.log_evidence(shape, math.inf)
        gains = [0.0]
        for steps, misfit in enumerate((each for each in MISFITS if each > self._departures.misfit), start=1):
            rougher = EvolvingProblem(self._model, math.inf, self._departures._replace(misfit=misfit))
            gains.append(rougher.log_evidence(shape) - plain - steps * MISFIT_ODDS)
        return fixed.log_evidence + max(gains)

    def _knots(self) -> np.ndarray:
        even = self._days[np.linspace(0, self._days.size - 1, _KNOTS).round().astype(int)]
        return np.union1d(even, [(season[0], middle_of(season), season[-1]) for season in self._seasons])

    def _on_body(self, numbers: np.ndarray) -> EvolvingFieldSolution:
        problem = EvolvingProblem(FieldModel(self._basis, numbers), self._solution.problem.timescale, self._departures)
        return EvolvingFieldSolution(problem, self._timescales, self._solution.best)

    def _evolution(self, rng: np.random.Generator) -> FieldEvolution:
        """Draws of the history, over all the bodies."""
        knots = self._knots()
        others = each_of(self._bodies.others, "mapping each body")
        solutions = [self._on_body(numbers) for numbers in others] or [self._solution]
        batches = []
        with long_step("drawing histories", SAMPLES) as bar:
            for solution in solutions:
                for batch in solution.draws(SAMPLES // len(solutions), knots, rng):
                    batches.append(batch)
                    bar.update(batch.timescales.size)
        factors = calibration_factors(SAMPLES, rng)[:, None]
        return FieldEvolution(
            days=knots,
            coefficients=(factors * np.hstack([batch.coefficients for batch in batches])).astype(np.float32),
            timescales=np.concatenate([batch.timescales for batch in batches]),
            spreads=(factors * np.vstack([batch.spreads for batch in batches])).astype(np.float32),
        )

    def field_map(self, grid: tuple[np.ndarray, np.ndarray], meta: Meta, rng: np.random.Generator) -> FieldMap:
        """The map in the middle of the middle season, with the whole history."""
        solution = self._solution
        evolution = self._evolution(rng)
        day = middle_of(self._seasons[len(self._seasons) // 2])
        comparisons = self._model.compare(self._departures, self._means, self._days)
        meta = meta | self._model.record(self._departures, solution.hyperparameters, comparisons)
        meta["days_since_t0"] = day
        meta["timescale_interval_days"] = solution.timescale_quantiles([0.025, 0.975])
        meta["log_bayes_factor_of_change"] = solution.log_evidence - self._log_fixed()
        log_evidence = solution.log_evidence + self._bodies.log_share
        field_map = field_of_draws(
            evolution.at(day),
            grid,
            self._bodies.target,
            meta,
            columns=self._bodies.columns_for(SAMPLES),
            log_evidence=log_evidence,
            log_bayes_factor=log_evidence - max(log_featureless(self._basis.sets), solution.problem.log_blank()),
            comparisons=comparisons,
            evolution=evolution,
        )
        if len(self._seasons) > 1:
            seasons = each_of(self._seasons, "measuring each season")
            field_map.meta["seasons"] = [_season_record(field_map, season) for season in seasons]
        return field_map

    def warn(self, field_map: FieldMap) -> None:
        """Of what puts the map's strength or its change in doubt."""
        solution = self._solution
        warn_of_strength(field_map, self._basis.sets, solution.problem.measured.response, solution.is_at_limit)
        season_length = max(self._basis.sets[0].geometry.period, *(np.ptp(season) for season in self._seasons))
        warn_of_drift(field_map, self._days, self._means, season_length)
