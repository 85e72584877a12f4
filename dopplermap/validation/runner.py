"""Runs a study's cases, and writes its tables and figure."""

import pkgutil
from concurrent.futures import Executor
from importlib import import_module
from pathlib import Path

from astropy.table import Table
from matplotlib.figure import Figure

from .._files import check_directory, writing_all
from .._tasks import Failure, Task, Workers, digest
from ..exceptions import DopplermapError, whole_number
from . import studies
from .study import Case, Settings, Study

STUDIES = tuple(each.name for each in pkgutil.iter_modules(studies.__path__))
_OUTPUTS = ("results.ecsv", "summary.ecsv", "figure.png")
_MOST_SEEDS = 100_000


def load(name: str) -> Study:
    """The study of this name."""
    if name not in STUDIES:
        raise DopplermapError(f"There is no study {name!r}. The studies are {', '.join(STUDIES)}.")
    return import_module(f"{__package__}.studies.{name}").STUDY


def _run_case(name: str, case: Case) -> Case:
    return {key: value for key, value in case.items() if key != "data"} | load(name).run(case)


def run_study(
    name: str,
    out: str | Path,
    *,
    data: str | Path | None = None,
    seeds: int | None = None,
    small: bool = False,
    executor: Executor | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
    overwrite: bool = False,
) -> Table:
    """Run one of the validation studies, as ``dopplermap validate`` does. A rerun does only the unfinished cases.

    Parameters
    ----------
    name : str
        One of those that ``dopplermap validate list`` prints.
    out : path
        The folder for ``results.ecsv``, ``summary.ecsv``, ``figure.png`` and the finished cases.
    data : path, optional
        For studies of Luhman 16: the folder that holds ``a`` and ``b``.
    seeds : int, optional
        Repeats of each case, in place of the study's own number.
    small : bool, optional
        Run only a few coarse cases.
    executor, jobs : optional
        As for `check`.
    progress : bool, optional
        Show a progress bar; by default only on a terminal or in a notebook.
    overwrite : bool, optional
        Replace tables that were made with other settings.

    Returns
    -------
    `~astropy.table.Table`
        The summary.
    """
    workers = Workers(executor, jobs, progress).checked()
    study = load(name)
    store = Path(out).expanduser() / "cases"
    settings = Settings(
        small,
        None if seeds is None else whole_number(seeds, "seeds", 1, _MOST_SEEDS),
        None if data is None else str(data),
    )
    tasks = [Task(digest([name, case]), _run_case, (name, case)) for case in study.cases(settings)]
    # Tables of the very same cases may be written again without loss.
    receipt = store / f"{digest(sorted(task.key for task in tasks))}.done"
    overwrite = overwrite or receipt.exists()
    check_directory(out, _OUTPUTS, overwrite)
    rows = workers.run(tasks, name, store)
    if failures := [row for row in rows if isinstance(row, Failure)]:
        raise DopplermapError(
            f"{len(failures)} of {len(rows)} cases failed, the first with: {failures[0].message} The rest are kept."
        )
    table = Table(rows)
    figure = Figure(layout="constrained")
    summary = study.summarize(table)
    study.draw(table, figure)
    figure.suptitle(study.title)
    with writing_all(out, _OUTPUTS, overwrite) as folder:
        table.write(folder / _OUTPUTS[0])
        summary.write(folder / _OUTPUTS[1])
        figure.savefig(folder / _OUTPUTS[2], dpi=110)
    for old in store.glob("*.done"):
        old.unlink()
    receipt.touch()
    return summary
