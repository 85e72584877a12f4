"""A target's problem with texture and correlated noise marginalised.

The full marginal weighs a hundred covariances, which is too slow to sample. So the sampler uses the two or three
that matter, and its samples are then reweighted with them all.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import astropy.units as u
import numpy as np

from ...data.profiles import LineProfiles
from ...models.target import RotatingTarget
from ...observations.covariance import SMOOTH, Covariances, log_sum
from ...observations.noise import noise_of
from ...observations.options import Options
from ...observations.profiles import ProfileLikelihood
from ...observations.texture import AMPLITUDES, texture_patterns
from ...sampling.explore import effective_size, resample
from ...sampling.nested import Run
from .problem import TargetProblem

_MOST_CELLS = 3
_REWEIGHED = 1500  # samples at most
_TEXTURES = 100  # samples that get two draws of the texture each, mirrored about its mean


class Chosen(NamedTuple):
    """A noise setting and a kind of texture that stand in for others, with the log of how many."""

    setting: int
    kind: int
    log_count: float = 0.0


class Marginalised(NamedTuple):
    """Of a run: the noise ``columns``, and the texture's ``record``, ``harmonics`` by band and ``means``."""

    columns: dict[str, u.Quantity]
    record: dict[str, Any]
    harmonics: dict[str, np.ndarray]
    means: list[Any]


def _pick(logs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each row, one index in proportion to its log weights."""
    return np.argmax(logs + rng.gumbel(size=logs.shape), axis=1)


class TexturedProblem(TargetProblem):
    """`TargetProblem` with `Covariances` for each data set that has texture or line noise, and None for the rest."""

    def __init__(self, target: RotatingTarget, data: Sequence[Any], options: Options) -> None:
        super().__init__(target, data, options)
        self.smooth = SMOOTH
        self._moves = any(self.target.body.origins[name].feature is None for name in self.free)
        self._look_from([likelihood.params for likelihood in self.likelihoods])

    def _look_from(self, arrays: list[np.ndarray]) -> None:
        """Set the geometry through which the texture is seen, and start from the cells that suit no features."""
        self.covariances: list[Covariances | None] = []
        self.blanks, self.chosen, self.likely = [], list[list[Chosen]](), dict[int, np.ndarray]()
        for likelihood, params in zip(self.likelihoods, arrays, strict=True):
            each, cells = None, list[Chosen]()
            self.blanks.append(likelihood.blank(params))
            if self.options.texture or isinstance(likelihood, ProfileLikelihood):
                noise = noise_of(likelihood, self.options)
                each = Covariances(noise, texture_patterns(noise, params) if self.options.texture else [])
                logs = each.weigh(self.blanks[-1]).cells(SMOOTH)[0]
                setting, kind = map(int, np.unravel_index(logs.argmax(), logs.shape))
                cells = list(dict.fromkeys([Chosen(setting, kind), Chosen(0, kind)]))
            self.covariances.append(each)
            self.chosen.append(cells)

    def _stand_in(self, index: int, rows: np.ndarray) -> np.ndarray:
        each = self.covariances[index]
        assert each is not None
        logs = [each.amplitude_logs(*cell[:2], rows, self.smooth) + cell.log_count for cell in self.chosen[index]]
        return log_sum(np.hstack(logs))

    def _log_likelihoods(self, thetas: np.ndarray) -> Any:
        return sum(
            self._stand_in(k, each.residuals(rows, engines))
            if self.covariances[k]
            else each.log_likelihoods(rows, engines)
            for k, (each, rows, engines) in enumerate(self._arguments(thetas))
        )

    def _residuals(self, thetas: np.ndarray) -> list[tuple[int, Covariances, np.ndarray]]:
        pairs = enumerate(zip(self.covariances, self._arguments(thetas), strict=True))
        return [(k, each, own.residuals(rows, engines)) for k, (each, (own, rows, engines)) in pairs if each]

    def adapt(self, thetas: np.ndarray) -> bool:
        """Choose the cells whose sum follows the full marginal most closely over these samples."""
        if self._moves:
            self._moves, middle = False, np.median(thetas, axis=0, keepdims=True)
            self._look_from([self._rows(middle, index)[0] for index in range(len(self.likelihoods))])
        self.chosen, self.likely = list(self.chosen), {}
        for index, each, rows in self._residuals(thetas):
            logs = each.weigh(rows).cells(self.smooth)
            shares = np.maximum(logs - log_sum(logs, (1, 2))[:, None, None], -60).reshape(len(rows), -1)
            masses, total, chosen = log_sum(shares, 0) - math.log(len(rows)), np.full(len(rows), -np.inf), []
            rising = np.sort(masses)
            self.likely[index] = masses.reshape(logs.shape[1:]) >= rising[np.argmax(np.cumsum(np.exp(rising)) > 0.01)]
            for _ in range(_MOST_CELLS):
                trials = np.logaddexp(total[:, None], shares - masses)
                best = int(np.argmin(np.where(masses > masses.max() - 3, trials.var(axis=0), np.inf)))
                chosen.append(Chosen(best // logs.shape[2], best % logs.shape[2], float(-masses[best])))
                if (total := trials[:, best]).var() < 0.1:
                    break
            self.chosen[index] = [cell._replace(log_count=cell.log_count - math.log(len(chosen))) for cell in chosen]
        return True

    def holding(self, values: Sequence[Any]) -> Self:
        """The same problem with other data in each likelihood."""
        problem = super().holding(values)
        problem._look_from([likelihood.params for likelihood in problem.likelihoods])
        return problem

    def without_features(self) -> tuple[float, float] | None:
        """The log evidence of a featureless surface and of texture alone, if neither needs sampling."""
        if not all(self.covariances) or (self.absolute and self.featureless().free):
            return None
        found = [each.weigh(blank) for each, blank in zip(self.covariances, self.blanks, strict=True) if each]
        textured = sum(each.log_textured[0] for each in found) if self.options.texture else math.nan
        return float(sum(each.log_smooth[0] for each in found)), float(textured)

    def finish(self, run: Run, rng: np.random.Generator, last: bool = True) -> Run | None:
        """Reweight a run with the full marginal; None if that leaves too few samples and it is not the ``last``."""
        samples = run.samples[: _REWEIGHED + 1] if len(self.space) else np.empty((201, 0))
        parts = self._residuals(samples)
        cells = [each.weigh(rows, self.likely.get(k)).cells(self.smooth) for k, each, rows in parts]
        logs = sum(log_sum(c, (1, 2)) - self._stand_in(k, rows) for c, (k, _, rows) in zip(cells, parts, strict=True))
        assert isinstance(logs, np.ndarray)
        share = effective_size(logs[1:]) / (logs.size - 1)
        if share < 0.2 and not last:
            self.adapt(samples[1:][resample(0.5 * logs[1:], 60, rng)])
            return None
        order = np.append(0, 1 + resample(logs[1:], logs.size - 1, rng))
        shift = float(log_sum(logs[1:])) - math.log(logs.size - 1)
        found = Marginalised({}, {}, {}, [0.0] * len(self.likelihoods))
        for (index, each, rows), weights in zip(parts, cells, strict=True):
            settings, kinds = np.divmod(_pick(weights[order].reshape(order.size, -1), rng), weights.shape[2])
            for name, column in each.noise.columns(settings, rng).items():
                found.columns[self.likelihoods[index].noise_name(name)] = column[1:]
            if each.kinds:
                self._draw_texture(index, rows[order[1 : 1 + _TEXTURES]], settings[1:], kinds[1:], rng, found)
                found.means[index] = self._best_texture(index, rows[0], weights[0])
        error = math.hypot(run.log_evidence_error, math.sqrt((1 / share - 1) / min(logs.size, run.effective_size)))
        return replace(
            run,
            samples=samples[order],
            log_likelihood=run.log_likelihood + float(logs[0]),
            log_evidence=run.log_evidence + shift,
            log_evidence_error=error,
            effective_size=min(run.effective_size, logs.size) * share,
            marginalised=found,
        )

    def without_texture(self, theta: np.ndarray) -> Self:
        """The same problem with the most likely texture at ``theta`` taken from its data."""
        values = [likelihood.values for likelihood in self.likelihoods]
        for index, each, rows in self._residuals(theta[None]):
            if each.kinds:
                texture = self._best_texture(index, rows[0], each.weigh(rows).cells(self.smooth)[0])
                values[index] = values[index]._replace(varying=values[index].varying - texture)
        return self.holding(values)

    def _best_texture(self, index: int, row: np.ndarray, logs: np.ndarray) -> Any:
        """What the most likely texture adds to a data set's model."""
        each, (setting, kind) = self.covariances[index], map(int, np.unravel_index(logs.argmax(), logs.shape))
        assert each is not None
        amplitude = np.append(0, AMPLITUDES)[each.amplitude_logs(setting, kind, row[None], self.smooth).argmax()]
        return self.likelihoods[index].as_varying(
            each.texture(setting, kind, amplitude, row, np.random.default_rng(0))[0]
        )

    def _draw_texture(
        self,
        index: int,
        rows: np.ndarray,
        settings: np.ndarray,
        kinds: np.ndarray,
        rng: np.random.Generator,
        found: Marginalised,
    ) -> None:
        each, likelihood = self.covariances[index], self.likelihoods[index]
        assert each is not None
        draws, amplitudes = np.zeros((2, len(rows), each.kinds[0].root.size)), np.zeros(len(rows))
        for k, (row, setting, kind) in enumerate(zip(rows, settings, kinds, strict=False)):
            amplitudes[k] = np.append(0, AMPLITUDES)[
                _pick(each.amplitude_logs(setting, kind, row[None], self.smooth), rng)[0]
            ]
            _, mean, error = each.texture(setting, kind, amplitudes[k], row, rng)
            draws[:, k, : mean.size] = mean + error, mean - error
        band = self.target.body.resolve_band(likelihood.band) or ""
        # Line profiles show more of the texture than a light curve does.
        if band not in found.harmonics or draws.shape[2] > found.harmonics[band].shape[1]:
            found.harmonics[band] = draws.reshape(2 * len(rows), -1).astype(np.float32)
        if not found.record or (isinstance(likelihood, ProfileLikelihood) and not found.record["from_profiles"]):
            low, median, high = np.percentile(amplitudes, [15.865, 50, 84.135]).tolist()
            found.record.update(amplitude=median, amplitude_interval=[low, high])
            found.record["length_scale_deg"] = float(np.median([each.kinds[k].length_scale for k in kinds]))
            found.record["from_profiles"] = isinstance(likelihood, ProfileLikelihood)


def problem_for(target: RotatingTarget, data: Sequence[Any], options: Options) -> TargetProblem:
    """The problem that these settings ask for, once their defaults are decided."""
    has_profiles = any(isinstance(dataset, LineProfiles) for dataset in data)
    options = options.resolved(has_profiles and not target.body.is_published)
    is_textured = options.texture or (options.correlated_noise and has_profiles)
    return (TexturedProblem if is_textured else TargetProblem)(target, data, options)
