"""Refits and injections for a free-form map. Each costs one evidence of texture, so none needs a worker."""

from collections.abc import Sequence

import numpy as np

from ...exceptions import recording
from ...geometry.sphere import turned
from ...models.target import RotatingTarget
from ...observations.base import DataSet
from ...observations.options import Options
from ..surface import TEXTURE_DEGREES, fixed_shapes, turning_grid
from .detect import RotationTest, detection_options
from .refits import Change, changed

FACTORS = (0.5, 1.0, 2.0)  # on the contrasts of injected surfaces


def spread_injections(count: int, factors: Sequence[float] = FACTORS) -> list[dict[str, float]]:
    """Turns in degrees that spread evenly round the sphere, each with a factor on the contrasts."""
    return [{"turn": 360 * (index + 0.5) / count, "factor": factors[index % len(factors)]} for index in range(count)]


def _injected(test: RotationTest, injections: Sequence[dict[str, float]]) -> np.ndarray:
    """The log Bayes factor once the most likely fixed texture is taken out, and put back turned and scaled."""
    shapes = fixed_shapes(test.options.prior, TEXTURE_DEGREES, test.observations)
    grid = turning_grid(test.observations, test.target.parameters, shapes)
    residuals = test.residuals.turning
    posterior = grid.most_likely(residuals, grid.log_evidence(residuals).best.settings).posterior
    surface = posterior.mean()
    changes = np.array([each["factor"] * turned(surface, np.radians(each["turn"])) - surface for each in injections])
    pairs = zip(residuals, grid.blocks, strict=True)
    rows = [row + changes[:, : len(block.response)] @ block.response for row, block in pairs]
    return test.grid.log_evidence(rows).log_bayes_factor


def check_map(
    target: RotatingTarget,
    data: Sequence[DataSet],
    changes: Sequence[Change],
    injections: int,
    options: Options,
    log_searched: float,
) -> dict[str, list[dict[str, object]]]:
    """The tables of a `~dopplermap.CheckResult`. ``log_searched`` is taken from each log Bayes factor."""
    options = detection_options(options.nuisance, options.trend)
    refits: list[dict[str, object]] = []
    for change in changes:
        with recording(muted=True):
            log_bayes_factor = RotationTest(target, changed(data, change), options).log_bayes_factor - log_searched
        refits.append({"kind": change.kind, "change": change.label, "log_bayes_factor": log_bayes_factor})
    wanted = spread_injections(injections)
    logs = (_injected(RotationTest(target, data, options), wanted) - log_searched).tolist() if wanted else []
    injected: list[dict[str, object]] = [
        {**each, "log_bayes_factor": log} for each, log in zip(wanted, logs, strict=True)
    ]
    return {"errors": [], "refits": refits, "injections": injected, "residual_tests": []}
