"""Bare parameter arrays for the likelihoods that do not yet use `Scenes`. This file goes when they do."""

import numpy as np

from . import compiled, published_grid
from . import layout as at
from .grid import GridEngine
from .jit import Array
from .observe import Engine
from .packing import Packing, Source
from .scenes import Scenes


def engine_params(packing: Packing, sources: list[Source], numbers: Array) -> Array:
    """The parameter array of one body."""
    params = packing.constants[0].copy()
    params[at.NOISE_SCALE] = 1.0
    packing.scenes(numbers)  # refuses what the engine cannot compute
    for source in sources:
        params[source.slot] = numbers[source.column] * source.scale
    return params


def slots(sources: list[Source]) -> Array:
    """Rows of (parameter index, slot, scale)."""
    return np.array([(source.column, source.slot, source.scale) for source in sources])


def make_engine(packing: Packing, numbers: Array, params: Array) -> Engine:
    """The engine of one parameter array."""
    if packing.settings.is_compiled:
        return compiled
    if packing.settings.is_published:
        return published_grid
    return GridEngine(Scenes(params[None], numbers[None], packing.method).brightness)
