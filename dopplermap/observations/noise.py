"""Noise beyond the stated errors, as a list of settings that the evidence weighs.

None of it has a direction in time, which is what tells it from a rotating surface.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from scipy.linalg import cholesky_banded, solve_banded

from ..data.noise import point_scatter
from ..engines import layout as at
from .base import DataLikelihood
from .curves import LightCurveLikelihood
from .options import Options
from .profiles import ProfileLikelihood

_QUIET = 0.25  # the prior probability of no extra noise
_TRUST = 10  # the stated errors count as much as this many residuals


class Setting(NamedTuple):
    """Noise of one ``kind``, whose changes last for ``timescale`` days, at an ``amplitude``."""

    kind: str
    timescale: float
    amplitude: float


class Noise:
    """One data set's possible noise. The first of ``settings`` adds none; each family's amplitudes rise.

    ``days`` is the time of each number in the residuals, and ``error`` the usual size of one.
    """

    days: np.ndarray
    error = 1.0

    def __init__(self, likelihood: Any, options: Options, families: list[tuple[str, float]], amplitudes: Any) -> None:
        self.likelihood, self.options = likelihood, options
        self.settings = [Setting("none", 0.0, 0.0)] + [Setting(*each, a) for each in families for a in amplitudes]
        others = len(self.settings) - 1
        self.log_priors = np.log([_QUIET] + [(1 - _QUIET) / others] * others) if others else np.zeros(1)

    def whiten(self, index: int, rows: np.ndarray) -> np.ndarray:
        """Rows of residuals as independent numbers of unit variance, under one setting."""
        raise NotImplementedError

    def log_norm(self, index: int) -> float:
        """The log-likelihood of residuals that are all zero."""
        raise NotImplementedError

    def draw(self, index: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of noise."""
        raise NotImplementedError

    def scrambled(self, row: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Copies of one row of residuals with its times in another order."""
        raise NotImplementedError

    def columns(self, indices: np.ndarray, rng: np.random.Generator) -> dict[str, u.Quantity]:
        """The noise parameters that a fit reports, for draws of the settings."""
        raise NotImplementedError

    def _amplitudes(self, indices: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.array([each.amplitude for each in self.settings])[indices] * 2 ** rng.uniform(
            -0.25, 0.25, indices.size
        )


class LineNoise(Noise):
    """Changes of the line's shape from epoch to epoch, at random or as drifts, and a factor on the errors.

    An amplitude is the size of the strongest change, in units of the stated noise. The factor comes from the part
    of the data that no surface could change, so a real signal cannot inflate it.
    """

    def __init__(self, likelihood: ProfileLikelihood, options: Options) -> None:
        period, self.shape = likelihood.params[at.PERIOD], likelihood.roots.shape[:2]
        families = [("line", 0.0), ("line", 0.3 * period), ("line", 2 * period)]
        families += [("focus", 0.3 * period), ("focus", 2 * period)]
        wanted = options.correlated_noise and len(likelihood.days) > 1
        super().__init__(likelihood, options, families if wanted else [], 2 ** np.arange(-0.5, 11, 0.5))
        self.split = math.prod(self.shape)
        self.days = np.resize(np.repeat(likelihood.days, self.shape[1]), likelihood.white.size)
        self.days[self.split :] = likelihood.days.mean()
        self.freedom = max(likelihood.size - likelihood.white.size + self.shape[1], 0)
        scale = math.sqrt((max(likelihood.unreachable, 0) + _TRUST) / (self.freedom + _TRUST))
        self.scale = max(scale, 0.3 if options.noise_scale else 1.0)
        self._times: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def _across_line(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each kind, the eigenvalues and eigenvectors of its covariance between components."""
        basis, disk = self.likelihood.basis, self.likelihood.disk(self.likelihood.params)
        line, focus = (basis.T * disk) @ basis, np.gradient(np.gradient(disk)) @ basis
        # Telluric lines and fringes do not follow the line, so every component gets a little.
        line = line / np.linalg.norm(line, 2) + 0.03 * np.eye(focus.size)
        focus = np.outer(focus, focus) / max(focus @ focus, 1e-300)
        return {"line": np.linalg.eigh(line), "focus": np.linalg.eigh(focus + 0.05 * line)}

    def _in_time(self, timescale: float) -> tuple[np.ndarray, np.ndarray]:
        if timescale not in self._times:
            days, roots = self.likelihood.days, np.sqrt(self.likelihood.shares)
            lag = np.abs(days[:, None] - days) / (timescale or 1.0)
            kernel = np.eye(days.size)
            if timescale:  # mostly smooth, with a little of a random walk
                kernel = 0.9 * (1 + 3**0.5 * lag) * np.exp(-(3**0.5) * lag) + 0.1 * np.exp(-lag)
            centred = (np.eye(days.size) - np.outer(roots, roots)) * roots
            values, vectors = np.linalg.eigh(centred @ kernel @ centred.T)
            self._times[timescale] = np.maximum(values, 0) / max(values[-1], 1e-300), vectors
        return self._times[timescale]

    def _parts(self, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        kind, timescale, amplitude = self.settings[index]
        (slow, in_time), (strong, across) = self._in_time(timescale), self._across_line[kind]
        return in_time, across, np.sqrt(1 + amplitude**2 * np.outer(slow, strong))

    def whiten(self, index: int, rows: np.ndarray) -> np.ndarray:
        """Rows of residuals as independent numbers of unit variance, under one setting."""
        rows = rows / self.scale
        if index:
            in_time, across, spread = self._parts(index)
            turned = (rows[:, : self.split].reshape(-1, self.shape[1]) @ across).reshape(-1, *self.shape)
            rows[:, : self.split] = (in_time.T @ turned / spread).reshape(len(rows), self.split)
        return rows

    def log_norm(self, index: int) -> float:
        """The log-likelihood of residuals that are all zero."""
        rest = -0.5 * self.likelihood.unreachable / self.scale**2
        rest -= self.likelihood.size * math.log(self.scale * math.sqrt(2 * math.pi))
        return rest - (float(np.log(self._parts(index)[2]).sum()) if index else 0.0)

    def _centred(self, rows: np.ndarray) -> np.ndarray:
        rows, static = rows.reshape(len(rows), -1), self.likelihood.roots.reshape(self.split, -1)
        return rows - rows @ static @ static.T

    def draw(self, index: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of noise."""
        noise = rng.standard_normal((count, *self.shape))
        if index:
            in_time, across, spread = self._parts(index)
            noise = in_time @ (noise * spread) @ across.T
        return self.scale * np.hstack([self._centred(noise), rng.standard_normal((count, self.days.size - self.split))])

    def scrambled(self, row: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Copies of one row of residuals with the epochs shuffled and their signs flipped."""
        epochs, rows = row[: self.split].reshape(self.shape), np.tile(row, (count, 1))
        shuffled = np.array([rng.permutation(epochs) for _ in range(count)])
        rows[:, : self.split] = self._centred(shuffled * rng.choice([-1, 1], (count, len(epochs), 1)))
        return rows

    def columns(self, indices: np.ndarray, rng: np.random.Generator) -> dict[str, u.Quantity]:
        """The noise parameters that a fit reports, for draws of the settings."""
        found, freedom = {}, self.freedom + _TRUST
        if self.options.noise_scale:
            found["noise_scale"] = self.scale * np.sqrt(freedom / rng.chisquare(freedom, indices.size)) * u.one
        return found | ({"line_noise": self._amplitudes(indices, rng) * u.one} if self.options.reports_noise else {})


class CurveNoise(Noise):
    """Jitter, and noise that forgets its past over a timescale. Each segment's polynomial is projected out."""

    def __init__(self, likelihood: LightCurveLikelihood, options: Options) -> None:
        self.days, period = likelihood.days, likelihood.params[at.PERIOD]
        self.error = math.sqrt(np.median(likelihood.variance))
        self.jitter = 0.0
        if options.jitter:  # the least that the scatter between neighbours, or round a smooth curve, allows
            waves = np.exp(2j * np.pi * np.outer(self.days / period, np.arange(min(4, self.days.size // 5) + 1)))
            design = np.hstack([waves.real, waves.imag[:, 1:]])
            rest = likelihood.flux - design @ np.linalg.lstsq(design, likelihood.flux, rcond=None)[0]
            scatter = min(point_scatter(likelihood.flux) ** 2, rest @ rest / max(rest.size - design.shape[1], 1))
            self.jitter = math.sqrt(max(scatter - self.error**2, 0))
        self.variance, self.error = likelihood.variance + self.jitter**2, math.hypot(self.error, self.jitter)
        families = [("jitter", 0.0)] * options.jitter
        families += [("drift", share * period) for share in (0.03, 0.2, 1.5)] * bool(options.correlated_noise)
        most = math.log2(max(10 * likelihood.flux.std() / self.error, 8))
        super().__init__(likelihood, options, families, self.error * 2 ** np.arange(-2.5, most, 0.5))
        self._factors: dict[int, Any] = {}

    def _memory(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """How much of its last value the noise keeps at each point, and the variance that is new there."""
        _, timescale, amplitude = self.settings[index]
        kept = np.exp(-np.abs(np.diff(self.days, prepend=0)) / timescale) if timescale else np.zeros(self.days.size)
        kept[self.likelihood.edges[:-1].astype(int)] = 0.0
        return kept, amplitude**2 * (1 - kept**2)

    @staticmethod
    def _solved(kept: np.ndarray, root: np.ndarray, rows: np.ndarray) -> np.ndarray:
        if not kept.any():
            return rows / root[0]
        return solve_banded((1, 0), root, (rows - kept * np.roll(rows, 1, axis=1)).T, check_finite=False).T

    def _factor(self, index: int) -> Any:
        """Taking off what is kept makes the covariance tridiagonal."""
        if index not in self._factors:
            (kept, new), likelihood = self._memory(index), self.likelihood
            bands = [new + self.variance + kept**2 * np.roll(self.variance, 1), -np.roll(kept, -1) * self.variance]
            root = cholesky_banded(np.array(bands), lower=True)
            # The level is a plain constant. Along the flux, an offset in a model could pass for any signal.
            trends = self._solved(
                kept, root, np.vstack([likelihood.trends[:1], likelihood.trends[1:] * likelihood.flux])
            )
            bases = [np.linalg.qr(trends[:, part].T) for part in likelihood.parts]
            log_det = np.log(root[0]).sum() + sum(np.log(np.abs(np.diag(r))).sum() for _, r in bases)
            self._factors[index] = kept, root, [basis for basis, _ in bases], float(log_det)
        return self._factors[index]

    def whiten(self, index: int, rows: np.ndarray) -> np.ndarray:
        """Rows of residuals as independent numbers of unit variance, under one setting."""
        kept, root, bases, _ = self._factor(index)
        rows = self._solved(kept, root, rows)
        for part, basis in zip(self.likelihood.parts, bases, strict=True):
            rows[:, part] -= rows[:, part] @ basis @ basis.T
        return rows

    def log_norm(self, index: int) -> float:
        """The log-likelihood of residuals that are all zero."""
        return -self._factor(index)[3] - 0.5 * self.likelihood.size * math.log(2 * math.pi)

    def draw(self, index: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of noise."""
        (kept, new), (white, fresh) = self._memory(index), rng.standard_normal((2, count, self.days.size))
        bands = np.array([np.ones(kept.size), -np.roll(kept, -1)])
        return white * np.sqrt(self.variance) + solve_banded((1, 0), bands, (fresh * np.sqrt(new)).T).T

    def scrambled(self, row: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Copies of one row of residuals with its points shuffled."""
        sigma = np.sqrt(self.variance)
        return sigma * np.array([rng.permutation(row / sigma) for _ in range(count)])

    def columns(self, indices: np.ndarray, rng: np.random.Generator) -> dict[str, u.Quantity]:
        """The noise parameters that a fit reports, for draws of the settings."""
        extra, lasting = self._amplitudes(indices, rng), np.array([each.timescale for each in self.settings])[indices]
        found, freedom = {}, max(self.likelihood.size, 1)
        if self.options.jitter:
            total = (self.error**2 + extra**2 * (lasting == 0)) * freedom / rng.chisquare(freedom, indices.size)
            found["jitter"] = np.sqrt(np.abs(total - np.median(self.likelihood.variance))) * u.one
        if self.options.reports_noise:
            found |= {"gp_sigma": extra * (lasting > 0) * u.one, "gp_timescale": lasting * u.day}
        return found


def noise_of(likelihood: DataLikelihood, options: Options) -> Noise:
    """The noise model that suits a data set."""
    if isinstance(likelihood, ProfileLikelihood):
        return LineNoise(likelihood, options)
    assert isinstance(likelihood, LightCurveLikelihood)
    return CurveNoise(likelihood, options)
