"""dynesty's checkpoints, tied to one problem and read without running anything that a file names.

A checkpoint is a pickle of dynesty's sampler, and dynesty's own reader would run whatever it holds. A safe reader must
know the classes in it, so this is the one module that relies on more of dynesty than its documented interface.
"""

import io
import json
import pickle
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Generic, Self, TypeAlias, TypeVar

import dynesty
import numpy as np
from dynesty.dynamicsampler import DynamicSampler
from dynesty.sampler import Sampler
from dynesty.utils import LogLikelihood

from .. import __version__
from .._files import writing
from ..exceptions import DopplermapError, OutputExistsError
from .problem import Pool, Problem

_Value = TypeVar("_Value")
AnySampler: TypeAlias = Sampler | DynamicSampler

_RECORD = "dopplermap-run.json"
_PROBES = 12  # points; enough that some are not ruled out
ALLOWED_CLASSES = {
    "dynesty.sampler": "Sampler",
    "dynesty.dynamicsampler": "DynamicSampler DynamicSamplerStatesEnum",
    "dynesty.dynesty": "DynamicNestedSampler _function_wrapper",
    "dynesty.bounding": "UnitCube Ellipsoid MultiEllipsoid PeriodicBound",
    "dynesty.internal_samplers": "UnitCubeSampler UniformBoundSampler RWalkSampler SamplerReturn SamplerHistoryItem",
    "dynesty.utils": "DelayTimer RunRecord LoglOutput SamplerHistoryItem IteratorResult IteratorResultShort",
    "dopplermap.sampling.proposals": "BatchSampler Candidate NoBound",
}


class Handle(Generic[_Value]):
    """Something of ours that dynesty holds. A checkpoint gets it back by name, not by content."""

    def __init__(self, name: str, value: _Value, travels: bool = False) -> None:
        self.name = name
        self.value = value
        self._packed = pickle.dumps(value) if travels else b""  # for dynesty's own workers

    def __call__(self, point: np.ndarray) -> object:
        """The value at ``point``, of a likelihood or a prior transform."""
        assert callable(self.value)
        return self.value(point)

    def __reduce__(self) -> tuple[Callable[[str, bytes], object], tuple[str, bytes]]:
        return _unpack, (self.name, self._packed)

    def __deepcopy__(self, memo: object) -> Self:
        return self


def _unpack(name: str, packed: bytes) -> Handle[object]:
    return Handle(name, pickle.loads(packed))


class _QuietLikelihood(LogLikelihood):
    """Stands in for dynesty's wrapper, which could otherwise be told to write a history file."""

    def __init__(self) -> None:
        """Takes nothing from a file."""

    def __setstate__(self, state: Mapping[str, object]) -> None:
        super().__init__(state["loglikelihood"], state["ndim"])


def _numpy_builders() -> set[tuple[str, str]]:
    """The names with which this NumPy rebuilds arrays, numbers and generators, learnt from a pickle of our own."""
    names = set()

    class Listener(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> object:
            names.add((module, name))
            return super().find_class(module, name)

    examples = [np.zeros(2), np.zeros(4)[::2], np.float64(0), np.random.default_rng(0)]
    for protocol in (pickle.DEFAULT_PROTOCOL, pickle.HIGHEST_PROTOCOL):
        Listener(io.BytesIO(pickle.dumps(examples, protocol))).load()
    return names


class _Reader(pickle.Unpickler):
    def __init__(self, file: IO[bytes], handles: Mapping[str, object]) -> None:
        super().__init__(file)
        self.handles = handles
        self.allowed = {(module, name) for module, names in ALLOWED_CLASSES.items() for name in names.split()}
        self.allowed |= _numpy_builders()

    def find_class(self, module: str, name: str) -> object:
        if (module, name) == (__name__, "_unpack"):
            return lambda key, _: self.handles[key]
        if (module, name) in (("dynesty.utils", "LogLikelihood"), (__name__, "_QuietLikelihood")):
            return _QuietLikelihood
        if (module, name) not in self.allowed:
            raise pickle.UnpicklingError(f"it asks for {module}.{name}")
        return super().find_class(module, name)


def _static_samplers(sampler: AnySampler) -> list[Sampler]:
    """The sampler itself, or those that a dynamic one has started."""
    if isinstance(sampler, DynamicSampler):
        return [part for part in (sampler.sampler, sampler.batch_sampler) if part is not None]
    return [sampler]


def restore(path: Path, handles: Mapping[str, object], pool: Pool | None) -> AnySampler:
    """The sampler that dynesty saved in ``path``, attached to these ``handles`` and this ``pool``."""
    try:
        with open(path, "rb") as file:
            sampler = _Reader(file, handles).load()["sampler"]
        for part in (sampler, *_static_samplers(sampler)):
            part.pool = pool
            part.mapper = map if pool is None else pool.map
    except Exception as error:  # a damaged pickle raises almost anything
        raise DopplermapError(
            f"{path} is not a usable checkpoint ({error}). Delete its folder to start anew."
        ) from None
    return sampler


def belongs_to(sampler: AnySampler, problem: Problem) -> bool:
    """Whether saved live points suit a compiled ``problem``. On another processor, rounding can change the guide."""
    for part in _static_samplers(sampler)[:1]:
        now, saved = np.maximum([problem.log_likelihoods(part.live_v), part.live_logl], -1e200)
        return np.allclose(now, saved, rtol=1e-9, atol=1e-4)
    return True


def probe(problem: Problem) -> list[float]:
    """The priors and the likelihood at fixed points, which any change of data or model moves."""
    thetas = [problem.space(cube) for cube in np.random.default_rng(0).random((_PROBES, len(problem.space)))]
    return [*np.ravel(thetas).tolist(), *(max(float(problem(theta)), -1e300) for theta in thetas)]


def has_progress(folder: Path) -> bool:
    """Whether dynesty has saved anything in ``folder``."""
    return (folder / "sampling.pickle").exists()


def _earlier_seed(folder: Path, settings: Mapping[str, object], probes: Sequence[float]) -> int:
    """The seed of the run in ``folder``, once it is clear that it had these settings and this problem."""
    path = folder / _RECORD
    try:
        earlier = json.loads(path.read_text())
        changed = [f"{name} was {earlier.get(name)}" for name in settings if earlier.get(name) != settings[name]]
        is_same = len(earlier["probe"]) == len(probes) and np.allclose(earlier["probe"], probes, 1e-9, 1e-9)
        seed = int(earlier["seed"])
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise DopplermapError(f"{path} is missing or damaged. Delete its folder to start anew.") from error
    if changed or not is_same:
        cause = f"other settings ({'; '.join(changed)})" if changed else "other data, priors or target"
        raise DopplermapError(f"{folder} is from a run with {cause}. Repeat that run's arguments, or delete it.")
    return seed


def open_folder(folder: Path, problem: Problem, settings: Mapping[str, object], seed: int, resume: bool) -> int:
    """Start a folder of checkpoints, or make sure that it is this run's. Returns the run's seed.

    ``settings`` holds the seed only if the user chose it.
    """
    versions = {"dopplermap": __version__, "dynesty": dynesty.__version__, "numpy": np.__version__.split(".")[0]}
    stored = json.loads(json.dumps({**settings, **versions}))
    if has_progress(folder):
        if not resume:
            raise OutputExistsError(f"{folder} holds an earlier run's checkpoint. Resume it (--resume), or delete it.")
        return _earlier_seed(folder, stored, probe(problem))
    folder.mkdir(parents=True, exist_ok=True)
    with writing(folder / _RECORD, overwrite=True) as temporary:
        temporary.write_text(json.dumps(stored | {"seed": seed, "probe": probe(problem)}))
    return seed


def discard(folder: Path) -> None:
    """Delete the checkpoints in ``folder``, and the folder if that empties it."""
    for pattern in ("sampling.pickle*", "featureless.pickle*", _RECORD):
        for path in folder.glob(pattern):
            path.unlink()
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
