"""What a fit reports of the texture and the noise that it marginalised."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import astropy.units as u
import numpy as np

from ...linear.block import Residuals
from ...linear.grid import Evidence, Member, ModelGrid
from ...linear.model import LinearGaussian
from ...linear.weights import draw_index, log_sum
from ...models.target import RotatingTarget
from ...observations.base import Observation, Rows
from ..surface import SteadySurface, band_indices, split_signal, with_blank

_DRAWN = 100  # samples that get two draws of the texture each, mirrored about its mean
_ONE_SIGMA = (15.865, 50, 84.135)  # percentiles


@dataclass
class Marginalised:
    """Of a run: the noise ``columns``, and the texture's ``record``, ``harmonics`` by band and best ``signals``."""

    columns: dict[str, u.Quantity] = field(default_factory=dict)
    record: dict[str, object] = field(default_factory=dict)
    harmonics: dict[str, np.ndarray] = field(default_factory=dict)
    signals: Sequence[Rows] | None = None


class _Draw(NamedTuple):
    """For each band, the coefficients' mean and a draw of their error."""

    means: np.ndarray
    errors: np.ndarray
    amplitude: float


def _draw(model: LinearGaussian, residuals: Residuals, bands: Sequence[int], rng: np.random.Generator) -> _Draw:
    amplitude = float(model.shape.amplitudes[draw_index(model.log_evidence(residuals), rng)[0]])
    posterior = model.condition(residuals, amplitude)
    unit_draw = rng.standard_normal((1, posterior.size))
    means = np.array([posterior.mean(band=band) for band in bands])
    return _Draw(means, np.vstack([posterior.errors(unit_draw, rng, band=band) for band in bands]), amplitude)


@dataclass
class Texture:
    """The random surface behind rows of ``residuals``, of which the first is the best fit's."""

    target: RotatingTarget
    observations: Sequence[Observation]
    grid: ModelGrid
    steady: SteadySurface | None
    residuals: Rows
    evidence: Evidence
    blank_prior: float

    def _chance_of_blank(self, blank: np.ndarray, surface: np.ndarray) -> np.ndarray:
        return self.blank_prior * np.exp(blank - with_blank(blank, surface, self.blank_prior))

    def signals(self, grid: ModelGrid) -> list[Rows] | None:
        """What the most likely texture adds to each observation of the best fit, whose own model is ``grid``."""
        if self.blank_prior == 1:
            return None
        first = self.residuals.some(slice(1))
        turning = grid.most_likely(first.turning, self.evidence.best.settings).posterior.signal
        steady = []
        if self.steady is not None and self.steady.is_seen:
            steady = self.steady.grid.most_likely(first.steady, self.steady.settings).posterior.signal
        return split_signal(self.observations, turning, steady)

    def _noise_columns(self, rows: np.ndarray, is_blank: np.ndarray, rng: np.random.Generator) -> dict[str, u.Quantity]:
        columns = {}
        noises = [block.noise for block in self.grid.blocks]
        for observation in self.observations:
            block = noises.index(observation.noise)
            without = self.evidence.blank_settings[block][rows]
            with_surface = self.evidence.surface_settings[block][rows]
            settings = np.where(is_blank, draw_index(without, rng), draw_index(with_surface, rng))
            for name, column in observation.noise.parameters(settings, rng).items():
                columns[observation.noise_name(name)] = column
        return columns

    def _steady_draws(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The harmonics' means and errors that bands and caps add."""
        assert self.steady is not None
        steady = self.steady
        residuals = self.residuals.some(rows)
        own = steady.rows(residuals)
        evidence = steady.grid.log_evidence(own)
        is_blank = rng.random(rows.size) < self._chance_of_blank(evidence.blank, evidence.surface)
        draws = []
        for row, shape in enumerate(draw_index(evidence.surface_shapes, rng).tolist()):
            model = steady.grid.model(Member(steady.settings, shape))
            draws.append(_draw(model, [values[row : row + 1] for values in own], [0], rng))
        means = steady.harmonics(np.vstack([draw.means for draw in draws]))
        errors = steady.harmonics(np.vstack([draw.errors for draw in draws]))
        return means * ~is_blank[:, None], errors * ~is_blank[:, None]

    def _add_draws(
        self, result: Marginalised, rows: np.ndarray, is_blank: np.ndarray, rng: np.random.Generator
    ) -> None:
        names = [self.target.body.resolve_band(observation.band) or "" for observation in self.observations]
        bands = dict(reversed(list(zip(names, band_indices(self.observations), strict=True))))
        members = list(self.evidence.members)
        logs = np.column_stack(list(self.evidence.members.values()))[rows]
        chosen = [members[index] for index in draw_index(logs - log_sum(logs)[:, None], rng)]
        models = [self.grid.model(member) for member in chosen]
        by_place = {}
        for place in sorted(range(rows.size), key=chosen.__getitem__):  # so that each noise is prepared only once
            residuals = self.residuals.some(rows[place, None]).turning
            by_place[place] = _draw(models[place], residuals, list(bands.values()), rng)
        draws = [by_place[place] for place in range(rows.size)]
        means = np.array([draw.means for draw in draws]) * ~is_blank[:, None, None]
        errors = np.array([draw.errors for draw in draws]) * ~is_blank[:, None, None]
        if self.steady is not None:
            steady_means, steady_errors = self._steady_draws(rows, rng)
            padding = (0, 0), (0, 0), (0, steady_means.shape[1] - means.shape[2])
            means = np.pad(means, padding) + steady_means[:, None]
            errors = np.pad(errors, padding) + steady_errors[:, None]
        both = np.concatenate([means + errors, means - errors]).astype(np.float32)
        result.harmonics = {name: both[:, place] for place, name in enumerate(bands)}

        low, median, high = np.percentile([draw.amplitude for draw in draws] * ~is_blank, _ONE_SIGMA).tolist()
        result.record = {"amplitude": median, "amplitude_interval": [low, high]}
        lengths = [model.shape.hyperparameters.get("length_scale_deg", np.nan) for model in models]
        if np.isfinite(lengths).all():
            result.record["length_scale_deg"] = float(np.median(lengths))

    def marginalised(self, order: np.ndarray, best_grid: ModelGrid, rng: np.random.Generator) -> Marginalised:
        """For the rows in ``order``, whose first is the best fit's."""
        rows = order[1:]
        is_blank = rng.random(rows.size) < self._chance_of_blank(self.evidence.blank, self.evidence.surface)[rows]
        result = Marginalised(self._noise_columns(rows, is_blank, rng), signals=self.signals(best_grid))
        if self.observations[0].options.texture:
            self._add_draws(result, rows[:_DRAWN], is_blank[:_DRAWN], rng)
        return result
