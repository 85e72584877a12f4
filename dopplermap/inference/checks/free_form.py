"""Refits and injections for a free-form map. Each costs one evidence of texture, so none needs a worker."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...engines import layout as at
from ...exceptions import recording
from ...models.target import RotatingTarget
from ...observations.covariance import Covariances
from ...observations.options import Options
from ...observations.texture import AMPLITUDES, ring_response
from .detect import detection_options, gain, textured
from .refits import Change, changed

FACTORS = (0.5, 1.0, 2.0)  # on the contrasts of injected surfaces


def _injected(covariances: Covariances, row: np.ndarray, wanted: list[dict[str, float]]) -> np.ndarray:
    """The evidence once the most likely steady texture is taken out, and put back turned and scaled."""
    logs, likelihood = covariances.weigh(row).textured[0], covariances.noise.likelihood
    logs[:, [np.isfinite(kind.timescale) for kind in covariances.kinds]] = -np.inf
    setting, kind = map(int, np.unravel_index(logs.argmax(), logs.shape))
    amplitude = AMPLITUDES[covariances.amplitude_logs(setting, kind, row, 0.0)[0, 1:].argmax()]
    seen, harmonics, _ = covariances.texture(setting, kind, amplitude, row[0], np.random.default_rng(0))
    response, period = ring_response(covariances.noise, likelihood.params), likelihood.params[at.PERIOD]
    turned = (response.matrix(likelihood.days + period * each["turn"] / 360)[:, : harmonics.size] for each in wanted)
    rows = [row[0] - seen + each["factor"] * matrix @ harmonics for each, matrix in zip(wanted, turned, strict=True)]
    return gain(covariances, np.array(rows))


def check_map(
    target: RotatingTarget, data: Sequence[Any], changes: Sequence[Change], injections: int, options: Options
) -> dict[str, Any]:
    """The tables of a `~dopplermap.CheckResult`."""
    options, refits = detection_options(nuisance=options.nuisance, trend=options.trend), []
    for change in changes:
        with recording(muted=True):
            total = sum(gain(*part)[0] for part in textured(target, changed(data, change), options))
        refits.append({"kind": change.kind, "change": change.label, "log_bayes_factor": float(total)})
    wanted = [{"turn": 360 * (k + 0.5) / injections, "factor": FACTORS[k % len(FACTORS)]} for k in range(injections)]
    logs = np.sum([_injected(*part, wanted) for part in textured(target, data, options)], axis=0) if wanted else []
    found = [each | {"log_bayes_factor": float(log)} for each, log in zip(wanted, logs, strict=True)]
    return {"errors": [], "refits": refits, "injections": found, "residual_tests": []}
