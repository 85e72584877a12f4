"""Runs a study's cases in parallel, keeping each finished one so that a rerun does only the rest."""

import hashlib
import json
import logging
import multiprocessing
import os
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from importlib import import_module
from pathlib import Path
from typing import Any

from astropy.table import Table
from matplotlib.figure import Figure
from tqdm import tqdm

from .. import __version__
from ..exceptions import DopplermapError, DopplermapWarning
from ..io import files
from .study import Case, Settings, Study

log = logging.getLogger(__name__)

STUDIES: tuple[str, ...] = ("models", "karalidi", "resolution", "luhman16", "template", "hst", "bias", "joint", "shear")
STUDIES += ("freeform", "luhman16_maps")
_OUTPUTS = ("results.ecsv", "summary.ecsv", "figure.png")


def load(name: str) -> Study:
    """The study of this name."""
    if name not in STUDIES:
        raise DopplermapError(f"There is no study {name!r}. The studies are {', '.join(STUDIES)}.")
    return import_module(f"{__package__}.studies.{name}").STUDY


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps([__version__, value], sort_keys=True).encode()).hexdigest()[:20]


def _run_case(name: str, case: Case, path: Path) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DopplermapWarning)  # many cases are misfits on purpose
        logging.disable(logging.INFO)
        try:
            row = {key: value for key, value in case.items() if key != "data"} | load(name).run(case)
        finally:
            logging.disable(logging.NOTSET)
    with files.writing(path, overwrite=True) as temporary:
        temporary.write_text(json.dumps(row, default=lambda number: number.item()))


def _finish(name: str, pending: dict[Path, Case], jobs: int) -> Iterator[None]:
    """Run the cases, yielding as each ends."""
    if min(jobs, len(pending)) <= 1:
        yield from (_run_case(name, case, path) for path, case in pending.items())  # type: ignore[func-returns-value]
        return
    pool = ProcessPoolExecutor(min(jobs, len(pending)), multiprocessing.get_context("spawn"))
    try:
        for future in as_completed([pool.submit(_run_case, name, case, path) for path, case in pending.items()]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def run_study(name: str, out: Any, settings: Settings, jobs: int | None = None, overwrite: bool = False) -> Table:
    """Run a study, write its tables and figure in ``out``, and return its summary."""
    if min(1 if number is None else number for number in (jobs, settings.seeds)) < 1:
        raise DopplermapError("The numbers of jobs and of seeds must be at least 1.")
    study, store = load(name), Path(out).expanduser() / "cases"
    cases = {store / f"{_digest([name, case])}.json": case for case in study.cases(settings)}
    # Tables of the very same cases may be written again without loss.
    receipt = store / f"{_digest(sorted(path.name for path in cases))}.done"
    overwrite = overwrite or receipt.exists()
    files.check_directory(out, _OUTPUTS, overwrite)
    store.mkdir(parents=True, exist_ok=True)
    pending = {path: case for path, case in cases.items() if not path.exists()}
    log.info("%s: %d cases, of which %d are done already", name, len(cases), len(cases) - len(pending))
    for _ in tqdm(_finish(name, pending, jobs or os.cpu_count() or 1), name, len(pending), disable=None):
        pass

    rows = []
    for path in cases:
        with files.reading(path):
            rows.append(json.loads(path.read_text()))
    table, figure = Table(rows), Figure(layout="constrained")
    summary = study.summarize(table)
    study.draw(table, figure)
    figure.suptitle(study.title)
    with files.writing_all(out, _OUTPUTS, overwrite) as folder:
        table.write(folder / _OUTPUTS[0])
        summary.write(folder / _OUTPUTS[1])
        figure.savefig(folder / _OUTPUTS[2], dpi=110)
    for old in store.glob("*.done"):
        old.unlink()
    receipt.touch()
    return summary
