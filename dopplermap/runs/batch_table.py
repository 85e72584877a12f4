"""The table of a batch's results."""

import re
from pathlib import Path

from astropy.table import Table

from .._files import writing
from .._tasks import Failure
from ..io import files
from ..maps.field import FieldMap
from ..maps.surface import SurfaceMap

TABLE = "batch.ecsv"
_MARK = "dopplermap_batch"  # in the table's header, so that a rerun may replace it
_HEADER_BYTES = 1_000_000  # more than the header of any table of ours
# A spreadsheet would run a cell that starts like a formula, and may split one at any separator.
_FORMULA_START = re.compile(r"(^|[\s,;])(?=[=@]|[+-][^\d\s-])|^(?=[+-])")

RowResult = dict[str, float | str]


def result_of(surface: SurfaceMap | FieldMap, seed: int) -> RowResult:
    """The cells of one target's row."""
    result: RowResult = {
        "seed": seed,
        "log_evidence": surface.log_evidence,
        "log_bayes_factor": surface.log_bayes_factor,
        "reduced_chi2": surface.meta["reduced_chi2"],
        "warnings": " ".join(surface.meta["warnings"]),
    }
    if check := surface.meta.get("check") or surface.meta.get("detection"):
        result["verdict"] = check["verdict"]
        result["false_alarm_probability"] = check["false_alarm_probability"]
    for row in surface.meta.get("summary", ()):
        name = row["parameter"]
        result[name] = row["median"]
        result[f"{name}_error"] = 0.5 * (row["minus"] + row["plus"])
        if row["unit"]:
            result[f"{name}_unit"] = row["unit"]
    return result


def tabulate(outcomes: dict[str, RowResult | Failure], names: dict[str, str], command: str) -> Table:
    """One row for each folder. A column of units stays only where the rows' units differ."""
    rows: list[RowResult] = []
    for folder, outcome in outcomes.items():
        row: RowResult = {"name": names[folder], "folder": folder}
        if isinstance(outcome, Failure):
            rows.append({**row, "status": "failed", "message": outcome.message})
        else:
            rows.append({**row, "status": "done", "message": "", **outcome})

    table = Table(rows, meta={_MARK: command})
    for column in [name for name in table.colnames if name.endswith("_unit")]:
        units = {row[column] for row in rows if column in row}
        if len(units) == 1:
            name = column.removesuffix("_unit")
            table[name].unit = table[f"{name}_error"].unit = units.pop()
            del table[column]
    return table


def is_batch_table(path: Path) -> bool:
    """Whether an earlier batch wrote this file."""
    return path.is_file() and _MARK.encode() in files.head(path, _HEADER_BYTES)


def write_table(table: Table, folder: Path) -> None:
    """Write the table, with a quote before any text that looks like a formula."""
    safe = table.copy()
    for name in safe.colnames:
        if safe[name].dtype.kind == "U":
            safe[name] = [_FORMULA_START.sub(r"\1'", text or "") for text in safe[name].tolist()]
    folder.mkdir(parents=True, exist_ok=True)
    with writing(folder / TABLE, overwrite=True) as temporary:
        safe.write(temporary, format="ascii.ecsv")
