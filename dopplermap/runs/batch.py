"""One run for each row of a table."""

import contextlib
import json
import logging
import re
from concurrent.futures import Executor
from importlib import import_module
from pathlib import Path
from typing import Any

from astropy.table import Table

from .._files import check_directory, writing
from .._tasks import Failure, Task, Workers, digest, task_seed
from ..exceptions import DopplermapError
from ..io import files
from ..io.readers.rows import read_rows
from . import settings as stored
from .flags import build_parser
from .outputs import NAMES

log = logging.getLogger(__name__)

TABLE, _RECEIPT = "batch.ecsv", "batch.json"
_NOT_FOR_ROWS = ("out", "overwrite", "resume", "jobs", "scheduler", "settings", "help")


def _receipt(folder: Path, key: str) -> dict[str, Any] | None:
    """What an earlier run of the very same row left: empty if it had only begun."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        receipt = json.loads((folder / _RECEIPT).read_text())
        if receipt["key"] == key:
            return dict(receipt["result"]) if (folder / "map.asdf").exists() else {}
    return None


def _run_row(words: list[str], folder: Path, key: str, overwrite: bool) -> dict[str, Any]:
    """Run one target. The receipt is written first, so that a worker's successor knows the folder as its own."""
    args = build_parser().parse_args([*words, f"--out={folder}", "--quiet"])
    begun = _receipt(folder, key) is not None
    args.overwrite, args.resume, args.jobs = overwrite or begun, begun, 1
    if not args.overwrite:
        check_directory(folder, NAMES, False)

    def note(result: dict[str, Any]) -> dict[str, Any]:
        folder.mkdir(parents=True, exist_ok=True)
        with writing(folder / _RECEIPT, overwrite=True) as temporary:
            temporary.write_text(json.dumps({"key": key, "result": result}))
        return result

    note({})
    surface = import_module(f"{__package__}.{args.command}").run(args)
    result = {"seed": args.seed, "log_evidence": surface.log_evidence, "log_bayes_factor": surface.log_bayes_factor}
    result |= {"reduced_chi2": surface.meta["reduced_chi2"], "warnings": " ".join(surface.meta["warnings"])}
    if check := surface.meta.get("check") or surface.meta.get("detection"):
        result |= {name: check[name] for name in ("verdict", "false_alarm_probability")}
    for row in surface.meta.get("summary", ()):
        name, error = row["parameter"], 0.5 * (row["minus"] + row["plus"])
        result |= {name: row["median"], f"{name}_error": error} | ({f"{name}_unit": row["unit"]} if row["unit"] else {})
    return note(result)


def _stamps(words: list[str]) -> list[Any]:
    """The size and age of the files that ``words`` name, so that a changed input is run again."""
    found = []
    for path in (word.partition("=")[2] if word.startswith("--") else word for word in words):
        with contextlib.suppress(DopplermapError, OSError):
            found += [(f.stat().st_size, f.stat().st_mtime_ns) for f in files.expand(path) if Path(path).is_absolute()]
    return found


def _names(rows: list[dict[str, str]], path: Path) -> dict[str, str]:
    """Each row's folder and name."""
    names: dict[str, str] = {}
    taken = {TABLE}
    for number, row in enumerate(rows, 1):
        name = row.get("name", f"row {number}")
        folder = re.sub(r"[^\w.+-]+", "_", name)[:100].strip("._") or f"row_{number}"
        if folder.lower() in taken:
            raise DopplermapError(f"{path}: row {number} would share the folder {folder}. Give it a name of its own.")
        names[folder] = name
        taken.add(folder.lower())
    return names


def run_batch(
    table: Any,
    out: Any,
    *,
    command: str = "fit",
    settings: Any = None,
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
    if command not in ("fit", "check", "map", "field"):
        raise DopplermapError(f"command must be 'fit', 'check', 'map' or 'field', not {command!r}.")
    workers, path, flags = Workers(executor, jobs, progress).checked(), files.existing(table), stored.flags_of(command)
    rows = [{name: cell for name, cell in row.items() if not name.startswith("_")} for row in read_rows(path)]
    if unknown := sorted({name for row in rows for name in row if name not in flags or name in _NOT_FOR_ROWS}):
        raise DopplermapError(
            f"{path}: the column {unknown[0]!r} is no setting of a row. Name it after a flag of "
            f"'dopplermap {command}', or start its name with _ to have it ignored."
        )
    shared = {} if settings is None else stored.read(command, settings)
    summary = Path(out).expanduser() / TABLE
    is_ours = summary.is_file() and b"dopplermap_batch" in files.head(summary, 1_000_000)
    out, names = check_directory(out, [TABLE], overwrite or is_ours).absolute(), _names(rows, path)

    outcomes, tasks = dict[str, Any](), dict[str, Task]()
    for (folder, name), row in zip(names.items(), rows, strict=True):
        try:
            given = {"seed": [f"--seed={task_seed(0, name)}"]} | shared | stored.as_words(command, row, path)
        except DopplermapError as error:
            outcomes[folder] = Failure(str(error))
            continue
        words = [command, *(word for key in sorted(given) if key not in _NOT_FOR_ROWS for word in given[key])]
        key = digest([words, _stamps(words)])
        outcomes[folder] = _receipt(out / folder, key)
        if not outcomes[folder]:
            tasks[folder] = Task(key, _run_row, (words, out / folder, key, overwrite))
    log.info("%d targets, of which %d are still to be run", len(names), len(tasks))
    outcomes |= zip(tasks, workers.run(list(tasks.values()), "targets"), strict=True)

    lines = []
    for folder, found in outcomes.items():
        failed = isinstance(found, Failure)
        lines.append({"name": names[folder], "folder": folder, "status": "failed" if failed else "done"})
        lines[-1] |= {"message": found.message} if failed else {"message": ""} | found
    result = Table(lines, meta={"dopplermap_batch": command})
    for name in [name for name in result.colnames if name.endswith("_unit")]:
        if len(units := {line[name] for line in lines if name in line}) == 1:  # else the column of units stays
            result[name[:-5]].unit = result[name[:-5] + "_error"].unit = units.pop()
            del result[name]
    out.mkdir(parents=True, exist_ok=True)
    with writing(summary, overwrite=True) as temporary:
        safe = result.copy()
        for name in (name for name in safe.colnames if safe[name].dtype.kind == "U"):
            # A spreadsheet would run a cell that starts like a formula, and may split one at any separator.
            texts = [
                re.sub(r"(^|[\s,;])(?=[=@]|[+-][^\d\s-])|^(?=[+-])", r"\1'", text or "") for text in safe[name].tolist()
            ]
            safe[name] = texts
        safe.write(temporary, format="ascii.ecsv")
    return result
