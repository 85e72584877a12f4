"""dynesty's checkpoints, tied to one problem and read without running anything that a file names."""

import json
import pickle
from pathlib import Path
from typing import Any

import dynesty
import numpy as np
from dynesty.utils import LogLikelihood

from .. import __version__
from .._files import writing
from ..exceptions import DopplermapError, OutputExistsError

_RECORD = "dopplermap-run.json"
_PROBES = 12
_ALLOWED = {
    "dynesty.sampler": "Sampler",
    "dynesty.dynamicsampler": "DynamicSampler DynamicSamplerStatesEnum",
    "dynesty.dynesty": "DynamicNestedSampler _function_wrapper",
    "dynesty.bounding": "UnitCube Ellipsoid MultiEllipsoid PeriodicBound",
    "dynesty.internal_samplers": "UnitCubeSampler UniformBoundSampler RWalkSampler SamplerReturn SamplerHistoryItem",
    "dynesty.utils": "DelayTimer RunRecord LoglOutput SamplerHistoryItem IteratorResult IteratorResultShort",
    "dopplermap.sampling.walk": "CompiledWalk NoBound",
    "numpy": "ndarray dtype",
    "numpy.core.multiarray": "_reconstruct scalar",
    "numpy.core.numeric": "_frombuffer",
    "numpy.random._pickle": "__generator_ctor __bit_generator_ctor",
    "numpy.random._pcg64": "PCG64",
    "numpy.random.bit_generator": "SeedSequence __pyx_unpickle_SeedSequence",
}


class Handle:
    """A likelihood or a prior transform as dynesty holds it. A checkpoint gets it back by name, not by content."""

    def __init__(self, name: str, value: Any, travels: bool = False) -> None:
        self.name, self.value = name, value
        self._packed = pickle.dumps(value) if travels else b""  # for dynesty's own workers

    def __call__(self, point: np.ndarray) -> Any:
        """The value at ``point``."""
        return self.value(point)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self.name, self._packed)

    def __deepcopy__(self, memo: Any) -> "Handle":
        return self


def _unpack(name: str, packed: bytes) -> Handle:
    return Handle(name, pickle.loads(packed))


class _QuietLikelihood(LogLikelihood):
    """Stands in for dynesty's wrapper, which could otherwise be told to write a history file."""

    def __init__(self) -> None:
        """Takes nothing from a file."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(state["loglikelihood"], state["ndim"])


class _Reader(pickle.Unpickler):
    handles: dict[str, Handle]

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, "_unpack"):
            return lambda key, _: self.handles[key]
        if (module, name) in (("dynesty.utils", "LogLikelihood"), (__name__, "_QuietLikelihood")):
            return _QuietLikelihood
        if name not in _ALLOWED.get(module.replace("numpy._core", "numpy.core"), "").split():
            raise pickle.UnpicklingError(f"it asks for {module}.{name}")
        return super().find_class(module, name)


def restore(path: Path, handles: list[Handle], pool: Any) -> Any:
    """The sampler that dynesty saved in ``path``, attached to these ``handles`` and this ``pool``."""
    try:
        with open(path, "rb") as file:
            reader = _Reader(file)
            reader.handles = {handle.name: handle for handle in handles}
            sampler = reader.load()["sampler"]
        for part in (sampler, getattr(sampler, "sampler", None), getattr(sampler, "batch_sampler", None)):
            if part is not None:
                part.pool, part.mapper = pool, map if pool is None else pool.map
    except Exception as error:  # a damaged pickle raises almost anything
        raise DopplermapError(
            f"{path} is not a usable checkpoint ({error}). Delete its folder to start anew."
        ) from None
    return sampler


def probe(problem: Any) -> list[float]:
    """The priors and the likelihood at fixed points, which any change of data or model moves."""
    thetas = [problem.space(cube) for cube in np.random.default_rng(0).random((_PROBES, len(problem.space)))]
    return [*np.ravel(thetas).tolist(), *(max(float(problem(theta)), -1e300) for theta in thetas)]


def has_progress(folder: Path) -> bool:
    """Whether dynesty has saved anything in ``folder``."""
    return (folder / "sampling.pickle").exists()


def open_folder(folder: Path, problem: Any, settings: dict[str, Any], seed: int, resume: bool) -> int:
    """Start a folder of checkpoints, or make sure that it is this run's. Returns the run's seed.

    ``settings`` holds the seed only if the user chose it.
    """
    settings = settings | {"dopplermap": __version__, "dynesty": dynesty.__version__}
    record, path = json.loads(json.dumps(settings | {"seed": seed, "probe": probe(problem)})), folder / _RECORD
    if not has_progress(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with writing(path, overwrite=True) as temporary:
            temporary.write_text(json.dumps(record))
        return seed
    if not resume:
        raise OutputExistsError(f"{folder} holds an earlier run's checkpoint. Resume it (--resume), or delete it.")
    try:
        old = json.loads(path.read_text())
        changed = [f"{name} was {old.get(name)}" for name in settings if old.get(name) != record[name]]
        same = len(old["probe"]) == len(record["probe"]) and np.allclose(old["probe"], record["probe"], 1e-9, 1e-9)
        seed = int(old["seed"])
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise DopplermapError(f"{path} is missing or damaged. Delete its folder to start anew.") from error
    if changed or not same:
        cause = f"other settings ({'; '.join(changed)})" if changed else "other data, priors or target"
        raise DopplermapError(f"{folder} is from a run with {cause}. Repeat that run's arguments, or delete it.")
    return seed


def discard(folder: Path) -> None:
    """Delete the checkpoints in ``folder``, and the folder if that empties it."""
    for pattern in ("sampling.pickle*", "featureless.pickle*", _RECORD):
        for path in folder.glob(pattern):
            path.unlink()
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
