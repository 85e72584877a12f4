"""Independent tasks on any executor. Finished ones are kept, and one that fails does not stop the others."""

import hashlib
import json
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, as_completed, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from . import __version__
from ._files import writing
from .exceptions import DopplermapError, import_extra, recording, whole_number

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_MOST_JOBS = 1024  # more than any one machine has cores
_KEY_LENGTH = 20  # hexadecimal digits, so that two keys never collide
_CONNECT_SECONDS = 10  # a scheduler that is up answers at once


class Task(NamedTuple):
    """A call whose result JSON can hold. ``key`` must change with anything that changes the result."""

    key: str
    function: Callable[..., object]
    arguments: tuple[object, ...]


class Failure(NamedTuple):
    """Stands for the result of a task that raised an error, or took its worker down."""

    message: str


def digest(value: object) -> str:
    """A short name for anything that JSON can hold."""
    return hashlib.sha256(json.dumps([__version__, value], sort_keys=True).encode()).hexdigest()[:_KEY_LENGTH]


def task_seed(seed: int, *names: object) -> int:
    """A task's own seed, which does not depend on where or when it runs."""
    return int(hashlib.sha256(json.dumps([seed, *names]).encode()).hexdigest()[:8], 16) // 2


def shows_progress(progress: bool | None) -> bool:
    """``progress``, which by default is whether there is a terminal or a notebook to show it in."""
    if progress is not None:
        return progress
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _attempt(task: Task) -> str | Failure:
    try:
        with recording(muted=True):
            return json.dumps(task.function(*task.arguments), default=lambda array: array.tolist())
    except (DopplermapError, OSError) as error:
        return Failure(str(error))
    except Exception as error:  # whatever it is, the other tasks go on
        return Failure(f"{type(error).__name__}: {error}")


def _on_executor(tasks: dict[int, Task], executor: Executor) -> Iterator[tuple[int, str | Failure]]:
    futures = {executor.submit(_attempt, task): index for index, task in tasks.items()}
    try:
        for future in as_completed(futures):
            error = future.exception()
            yield futures[future], future.result() if error is None else Failure(f"{type(error).__name__}: {error}")
    finally:
        for future in futures:
            future.cancel()


def _on_processes(tasks: dict[int, Task], jobs: int) -> Iterator[tuple[int, str | Failure]]:
    """Local workers. A death breaks the whole pool, so the tasks that were running are then tried one by one."""
    import loky

    waiting = deque(tasks)
    while waiting:
        pool = loky.ProcessPoolExecutor(min(jobs, len(waiting)), env=_ONE_THREAD)
        running: dict[Future, int] = {}
        try:
            while waiting or running:
                while waiting and len(running) < jobs:
                    future = pool.submit(_attempt, tasks[waiting[0]])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    outcome = future.result()
                    yield running.pop(future), outcome
        except BrokenExecutor:
            for index in running.values():
                if len(tasks) == 1:
                    yield index, Failure("Its process died, perhaps for lack of memory.")
                else:
                    yield from _on_processes({index: tasks[index]}, 1)
        finally:
            pool.shutdown(kill_workers=bool(running))


def _kept(path: Path) -> str | None:
    try:
        text = path.read_text()
        json.loads(text)
    except (OSError, ValueError):  # a damaged result is worked out again
        return None
    return text


def discard_results(store: Path) -> None:
    """Delete the results kept in ``store``, and nothing else."""
    for path in store.glob("[0-9a-f]" * _KEY_LENGTH + ".json"):
        path.unlink()


class Workers(NamedTuple):
    """Where tasks run: on ``executor``, or else in ``jobs`` local processes, by default one a core."""

    executor: Executor | None = None
    jobs: int | None = None
    progress: bool | None = None

    def checked(self) -> "Workers":
        """These settings, if they make sense."""
        if self.executor is not None and (self.jobs is not None or not hasattr(self.executor, "submit")):
            raise DopplermapError("Give either a concurrent.futures executor (--scheduler), or a number of jobs.")
        if self.jobs is not None:
            whole_number(self.jobs, "jobs", 1, _MOST_JOBS)
        return self

    def _outcomes(self, tasks: dict[int, Task]) -> Iterator[tuple[int, str | Failure]]:
        import loky

        if self.executor is not None:
            # A dask client's own futures are not the standard library's.
            adapt = getattr(self.executor, "get_executor", None)
            return _on_executor(tasks, adapt(pure=False) if adapt else self.executor)
        jobs = self.jobs or loky.cpu_count()
        if min(jobs, len(tasks)) > 1:
            return _on_processes(tasks, jobs)
        return ((index, _attempt(task)) for index, task in tasks.items())

    def run(self, tasks: Sequence[Task], label: str, store: Path | None = None) -> list[Any]:
        """Each task's result or `Failure`. Results are kept in ``store``, and those already there are used."""
        paths = [store / f"{task.key}.json" for task in tasks] if store else []
        texts: list[str | Failure | None] = [_kept(path) for path in paths] if store else [None] * len(tasks)
        pending = {index: task for index, task in enumerate(tasks) if texts[index] is None}
        if store and pending:
            store.mkdir(parents=True, exist_ok=True)
        hidden = not shows_progress(self.progress)
        done = len(tasks) - len(pending)
        for index, text in tqdm(self._outcomes(pending), label, len(tasks), leave=False, disable=hidden, initial=done):
            texts[index] = text
            if store and isinstance(text, str):
                with writing(paths[index], overwrite=True) as temporary:
                    temporary.write_text(text)
        return [json.loads(text) if isinstance(text, str) else text for text in texts]


@contextmanager
def dask_client(address: str | None) -> Iterator[Executor | None]:
    """A client of the dask scheduler at ``address``; None for None."""
    if address is None:
        yield None
        return
    distributed = import_extra("distributed", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DopplermapError(f"No dask scheduler answers at {address}. Start one with 'dask scheduler'.") from error
    with client:
        yield client
