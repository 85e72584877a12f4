"""One run for each row of a table."""

import contextlib
import json
import logging
import re
from concurrent.futures import Executor
from importlib import import_module
from pathlib import Path

from astropy.table import Table

from .._files import check_directory, writing
from .._tasks import Failure, Task, Workers, digest, task_seed
from ..exceptions import DopplermapError
from ..io import files
from ..io.readers.rows import read_rows
from . import settings as stored
from .batch_table import TABLE, RowResult, is_batch_table, result_of, tabulate, write_table
from .flags import BATCH_COMMANDS, build_parser
from .outputs import MAP, NAMES

log = logging.getLogger(__name__)

_RECEIPT = "batch.json"
_NOT_FOR_ROWS = ("out", "overwrite", "resume", "jobs", "scheduler", "settings", "help")
_LONGEST_FOLDER_NAME = 100  # well within the 255 bytes of common file systems


def _read_receipt(folder: Path, key: str) -> RowResult | None:
    """What an earlier run of the very same row left: empty if it had only begun."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        receipt = json.loads((folder / _RECEIPT).read_text())
        if receipt["key"] == key:
            return dict(receipt["result"]) if (folder / MAP).exists() else {}
    return None


def _write_receipt(folder: Path, key: str, result: RowResult) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with writing(folder / _RECEIPT, overwrite=True) as temporary:
        temporary.write_text(json.dumps({"key": key, "result": result}))


def _run_row(words: list[str], folder: Path, key: str, overwrite: bool) -> RowResult:
    """Run one target. The receipt is written first, so that a worker's successor knows the folder as its own."""
    args = build_parser().parse_args([*words, f"--out={folder}", "--quiet"])
    has_begun = _read_receipt(folder, key) is not None
    args.overwrite = overwrite or has_begun
    args.resume = has_begun
    args.jobs = 1
    if not args.overwrite:
        check_directory(folder, NAMES, False)

    _write_receipt(folder, key, {})
    surface = import_module(f"{__package__}.{args.command}").run(args)
    result = result_of(surface, args.seed)
    _write_receipt(folder, key, result)
    return result


def _file_stamps(words: list[str]) -> list[tuple[int, int]]:
    """The size and age of the files that ``words`` name, so that a changed input is run again."""
    stamps = []
    for word in words:
        pattern = word.partition("=")[2] if word.startswith("--") else word
        with contextlib.suppress(DopplermapError, OSError):
            if Path(pattern).is_absolute():
                stamps += [(file.stat().st_size, file.stat().st_mtime_ns) for file in files.expand(pattern)]
    return stamps


def _names_by_folder(rows: list[dict[str, str]], path: Path) -> dict[str, str]:
    names: dict[str, str] = {}
    taken = {TABLE}
    for number, row in enumerate(rows, 1):
        name = row.get("name", f"row {number}")
        folder = re.sub(r"[^\w.+-]+", "_", name)[:_LONGEST_FOLDER_NAME].strip("._") or f"row_{number}"
        if folder.lower() in taken:
            raise DopplermapError(f"{path}: row {number} would share the folder {folder}. Give it a name of its own.")
        names[folder] = name
        taken.add(folder.lower())
    return names


def _read_targets(path: Path, command: str) -> list[dict[str, str]]:
    """The table's rows, without the columns that are to be ignored."""
    rows = [{name: cell for name, cell in row.items() if not name.startswith("_")} for row in read_rows(path)]
    allowed = set(stored.flags_of(command)) - set(_NOT_FOR_ROWS)
    if unknown := sorted({name for row in rows for name in row} - allowed):
        raise DopplermapError(
            f"{path}: the column {unknown[0]!r} is no setting of a row. Name it after a flag of "
            f"'dopplermap {command}', or start its name with _ to have it ignored."
        )
    return rows


def _command_line(command: str, name: str, settings: dict[str, list[str]]) -> list[str]:
    settings = {"seed": [f"--seed={task_seed(0, name)}"]} | settings
    return [command, *(word for key in sorted(settings) if key not in _NOT_FOR_ROWS for word in settings[key])]


def run_batch(
    table: str | Path,
    out: str | Path,
    *,
    command: str = "fit",
    settings: str | Path | None = None,
    executor: Executor | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
    overwrite: bool = False,
) -> Table:
    """Run a command for each target in a table, as ``dopplermap batch`` does.

    A rerun does only the rows that have not finished, and one that fails does not stop the others.

    Parameters
    ----------
    table : path
        CSV, ECSV or the like. The columns are ``name`` and the command's flags; others must start with "_".
        Paths count from the table's folder. A row without a ``seed`` gets one from its name.
    out : path
        Gets a folder for each row, and ``batch.ecsv``. Every worker must see it and the data at the same paths.
    command : {"fit", "check", "map", "field"}, optional
        What to run.
    settings : path, optional
        A TOML file with what the rows share.
    executor, jobs : optional
        As for `check`.
    progress : bool, optional
        Show a progress bar; by default only on a terminal or in a notebook.
    overwrite : bool, optional
        Replace the results of rows whose settings or files have changed.

    Returns
    -------
    `~astropy.table.Table`
        One row a target, with its ``status``, the ``message`` of a failure, and its results.
    """
    if command not in BATCH_COMMANDS:
        raise DopplermapError(f"command must be 'fit', 'check', 'map' or 'field', not {command!r}.")
    workers = Workers(executor, jobs, progress).checked()
    path = files.existing(table)
    rows = _read_targets(path, command)
    shared = {} if settings is None else stored.read(command, settings)
    may_replace = overwrite or is_batch_table(Path(out).expanduser() / TABLE)
    out = check_directory(out, [TABLE], may_replace).absolute()
    names = _names_by_folder(rows, path)

    outcomes: dict[str, RowResult | Failure] = {}
    tasks: dict[str, Task] = {}
    for (folder, name), row in zip(names.items(), rows, strict=True):
        try:
            words = _command_line(command, name, shared | stored.as_words(command, row, path))
        except DopplermapError as error:
            outcomes[folder] = Failure(str(error))
            continue
        key = digest([words, _file_stamps(words)])
        outcomes[folder] = _read_receipt(out / folder, key) or {}
        if not outcomes[folder]:
            tasks[folder] = Task(key, _run_row, (words, out / folder, key, overwrite))
    log.info("%d targets, of which %d are still to be run", len(names), len(tasks))
    outcomes |= zip(tasks, workers.run(list(tasks.values()), "targets"), strict=True)

    results = tabulate(outcomes, names, command)
    write_table(results, out)
    return results
