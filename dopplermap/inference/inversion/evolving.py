"""A free-form map that changes: a Gaussian process on the sphere that forgets its past as ``exp(-lag / timescale)``.

Every epoch then has a surface of its own, so the problem is solved among the data, which are fewer.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.linalg import block_diag

from ..._units import as_positive
from ...engines import layout as at
from ...exceptions import DopplermapError
from ...geometry.sphere import squared_exponential, synthesize
from ...maps.evolution import Evolution
from ...maps.provenance import provenance
from ...maps.surface import SurfaceMap
from ...models.target import RotatingTarget
from ...observations.base import Context
from ...observations.consistency import warn_of_mistakes
from ...observations.covariance import Covariances, log_sum
from ...observations.datasets import likelihoods_of, thinned
from ...observations.noise import Noise, noise_of
from ...observations.options import Options
from ...observations.profiles import ProfileLikelihood
from ...observations.rings import RingResponse
from ...observations.texture import AMPLITUDES, LENGTH_SCALES, texture_patterns
from .posterior import apportion

MOST_NUMBERS = 3000  # in the data
_KNOTS = 40
_DRAWS = 32


class _Data:
    """The data, whitened under the most likely noise, and how each of their raw numbers sees the harmonics."""

    def __init__(self, noises: Sequence[Noise], lmax: int) -> None:
        self.noises, operators, responses, rows, days = noises, [], [], [], []
        self.log_norm = self.log_featureless = 0.0
        for noise in noises:
            likelihood, params = noise.likelihood, noise.likelihood.params
            weighing = Covariances(noise, texture_patterns(noise, params)).weigh(blank := likelihood.blank(params))
            setting = int((logs := log_sum(weighing.textured[0])).argmax())
            changes = RingResponse(likelihood, params, lmax).changes(likelihood.days, params[at.PERIOD])
            identity = np.eye(changes[0].size)
            if isinstance(likelihood, ProfileLikelihood):
                strength = likelihood.strength(likelihood.disk(params))[0]
                identity = strength * likelihood.whitened(identity.reshape(-1, *changes.shape[1:]))
            operators.append(noise.whiten(setting, identity))
            responses.append(changes.reshape(len(changes), -1))
            rows.append(noise.whiten(setting, blank)[0])
            days.append(np.repeat(likelihood.days, changes.shape[2]))
            self.log_norm += noise.log_norm(setting) + noise.log_priors[setting] - logs[setting] + log_sum(logs)
            self.log_featureless += weighing.log_smooth[0]
        self.operator, self.response = block_diag(*operators), np.hstack(responses)
        self.data, self.days = np.concatenate(rows), np.concatenate(days)

    def patterns(self, power: np.ndarray, timescale: float) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of the signal's covariance at unit amplitude."""
        response = self.response[: power.size]
        raw = (response.T * power) @ response * np.exp(-np.abs(self.days[:, None] - self.days) / timescale)
        squares, vectors = np.linalg.eigh(self.operator.T @ raw @ self.operator)
        return squares[squares > 0.1], vectors[:, squares > 0.1]

    def logs(self, power: np.ndarray, timescale: float, amplitudes: np.ndarray) -> np.ndarray:
        """The log evidence at each amplitude."""
        squares, vectors = self.patterns(power, timescale)
        ratio = squares[:, None] * amplitudes**2
        gain = (self.data @ vectors) ** 2 @ (ratio / (1 + ratio)) - np.log1p(ratio).sum(axis=0)
        return self.log_norm + 0.5 * (gain - self.data @ self.data)

    def maps(self, power: np.ndarray, timescale: float, amplitude: float, knots: np.ndarray, grid: Any) -> Any:
        """Each knot's mean and variance, the data's signal, what `_draws` needs, and how many numbers are measured."""
        squares, vectors = self.patterns(power, timescale)
        keep = amplitude**2 * squares > 0.01
        spread, found = np.sqrt(1 + amplitude**2 * squares[keep]), []
        raw, pulls = self.operator @ vectors[:, keep] / spread, self.data @ vectors[:, keep] / spread
        for knot in knots:
            weighted = self.response[: power.size] * np.exp(-np.abs(self.days - knot) / timescale)
            learnt = amplitude**2 * (weighted @ raw).T * power
            shown = synthesize(learnt, *grid)
            found.append([np.tensordot(pulls, shown, 1), np.maximum(amplitude**2 - np.sum(shown**2, axis=0), 0)])
            if len(found) == knots.size // 2 + 1:
                middle = learnt
        weights = amplitude**2 * raw @ pulls
        response = self.response[: power.size]
        signal = (response.T * power) @ response * np.exp(-np.abs(self.days[:, None] - self.days) / timescale) @ weights
        return np.array(found), signal, middle, pulls, float(np.sum(1 - spread**-2))


def _draws(
    power: np.ndarray, amplitude: float, learnt: np.ndarray, pulls: np.ndarray, count: int, rng: Any
) -> np.ndarray:
    """Harmonics from the posterior whose covariance is the prior's less ``learnt.T @ learnt``."""
    root = amplitude * np.sqrt(power)
    _, removed, directions = np.linalg.svd(learnt / root, full_matrices=False)
    noise = rng.standard_normal((count, root.size))
    noise -= (noise @ directions.T * (1 - np.sqrt(np.maximum(1 - removed**2, 0)))) @ directions
    return pulls @ learnt + root * noise


def _overlays(noises: Sequence[Noise], signal: np.ndarray) -> list[Any]:
    found = []
    for noise in noises:
        likelihood = noise.likelihood
        own, signal = signal[: noise.days.size], signal[noise.days.size :]
        if isinstance(likelihood, ProfileLikelihood):
            disk = likelihood.disk(likelihood.params)
            white = likelihood.strength(disk)[0] * likelihood.whitened(own.reshape(1, *likelihood.roots.shape[:2]))[0]
            found.append(
                likelihood.compare_deviations(
                    np.zeros((len(likelihood.days), disk.size)), disk, likelihood.as_varying(white)
                )
            )
        else:
            found.append(likelihood.compare_flux(likelihood.params, 1 + own))
    return found


def evolving_map(
    target: RotatingTarget,
    data: Sequence[Any],
    options: Options,
    grid: tuple[np.ndarray, np.ndarray],
    amplitude: float | None,
    length_scale: Any,
    timescale: float | None,
    seed: int,
) -> SurfaceMap:
    """The map at the middle of the data, with its `Evolution`. ``grid`` holds longitudes and latitudes in degrees."""
    period, angles = target.period.quantity.to_value(u.day), tuple(map(np.radians, grid))
    if options.mode == "absolute":
        raise DopplermapError("An evolving map is made of the changes between epochs. Leave out mode='absolute'.")
    likelihoods = likelihoods_of(
        [thinned(dataset, period) for dataset in data], Context(target, replace(options, texture=True))
    )
    # Slow noise in a light curve could not be told from a changing surface, so it is left to be asked for.
    quiet = replace(options, correlated_noise=options.reports_noise)
    noises = [noise_of(each, options if isinstance(each, ProfileLikelihood) else quiet) for each in likelihoods]
    if (size := sum(noise.days.size for noise in noises)) > MOST_NUMBERS:
        raise DopplermapError(f"An evolving map takes up to {MOST_NUMBERS} numbers, not {size}. Map the data in parts.")
    lengths = LENGTH_SCALES if length_scale is None else [max(as_positive(length_scale, u.deg, "length_scale"), 6.0)]
    powers = [squared_exponential(math.radians(length)) for length in lengths]
    system = _Data(noises, round(math.sqrt(powers[0].size + 1)) - 1)
    amplitudes, span = AMPLITUDES if amplitude is None else np.array([amplitude]), np.ptp(system.days)
    # Quicker changes could not be told from noise, and slower ones not from none.
    timescales = np.append(
        np.geomspace(0.5 * period, 200 * max(span, period), 13) if timescale is None else timescale, np.inf
    )
    logs = np.full((len(powers), timescales.size, amplitudes.size), -np.inf)
    # A few timescales show which length scales are worth trying at all of them.
    for column in (probes := sorted({min(2, timescales.size - 2), timescales.size * 2 // 3, timescales.size - 1})):
        logs[:, column] = [system.logs(power, timescales[column], amplitudes) for power in powers]
    tops = log_sum(logs[:, probes[:-1] or probes], (1, 2))
    for row, column in itertools.product(np.flatnonzero(tops > tops.max() - 6), range(timescales.size)):
        if column not in probes:
            logs[row, column] = system.logs(powers[row], timescales[column], amplitudes)
    each_timescale = log_sum(logs, (0, 2)) - math.log(logs[:, 0].size)
    log_evolving = float(log_sum(each_timescale[:-1])) - math.log(timescales.size - 1)
    shares = np.exp(each_timescale[:-1] - log_sum(each_timescale[:-1]))
    edges = (
        np.log(timescales[:-1]) + 0.5 * np.diff(np.log(timescales[:2]))[0] if timescale is None else np.log([timescale])
    )
    edges = np.append(2 * edges[0] - edges[min(1, edges.size - 1)], edges)
    low, median, high = np.exp(np.interp([0.025, 0.5, 0.975], np.append(0, np.cumsum(shares)), edges)).tolist()
    days = np.unique(system.days)
    knots = days[np.unique(np.linspace(0, days.size - 1, _KNOTS).round().astype(int))]
    rng, counts = np.random.default_rng(seed), apportion(np.exp(log_sum(logs[:, :-1]) - logs[:, :-1].max()), 4)
    stacks, draws, variance = [], [], 0.0
    for row, column in sorted(zip(*np.nonzero(counts), strict=True), key=lambda cell: counts[cell]):
        rms = float(np.sqrt(np.exp(logs[row, column] - log_sum(logs[row, column])) @ amplitudes**2))
        stack, signal, learnt, pulls, measured = system.maps(powers[row], timescales[column], rms, knots, angles)
        stacks += [stack] * counts[row, column]
        draws.append(
            synthesize(_draws(powers[row], rms, learnt, pulls, counts[row, column] * _DRAWS // 4, rng), *angles)
        )
        variance += rms**2 * counts[row, column] / 4
    means, variances = np.array(stacks).transpose(2, 0, 1, 3, 4)
    mean, error, middle = means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0)), knots.size // 2
    comparisons = _overlays(noises, signal)
    # A change of the pattern can pass for another period, so that is not held against the data.
    warn_of_mistakes(
        target, likelihoods, [name for name in target.param_names if name == "period" or not target.fixed[name]]
    )
    chi2, freedom = sum(part.chi2 for part in comparisons), sum(part.size for part in comparisons) - measured
    meta = provenance(data) | {"seed": seed, "days_since_t0": float(knots[middle]), "measured": measured, "chi2": chi2}
    meta["settings"] = {
        "method": "gp",
        "evolving": True,
        "mode": options.mode,
        "correlated_noise": options.correlated_noise,
        "trend": options.trend,
    }
    meta["hyperparameters"] = {
        "amplitude": math.sqrt(variance),
        "length_scale_deg": lengths[row],
        "timescale_days": median,
    }
    meta |= {"reduced_chi2": chi2 / max(freedom, 1), "timescale_interval_days": [low, high]}
    meta["log_bayes_factor_of_change"] = log_evolving - float(each_timescale[-1])
    return SurfaceMap(
        1 + mean[middle],
        uncertainty=error[middle],
        sensitivity=np.clip(1 - error[middle] ** 2 / variance, 0, 1),
        target=target,
        samples=QTable({"brightness": 1 + rng.permutation(np.concatenate(draws))}),
        log_evidence=log_evolving,
        log_bayes_factor=log_evolving - system.log_featureless,
        comparisons=comparisons,
        meta=meta,
        evolution=Evolution(
            knots, (1 + mean).astype(np.float32), error.astype(np.float32), median, math.sqrt(variance)
        ),
    )
