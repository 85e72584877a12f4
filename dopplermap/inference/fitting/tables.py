"""A summary as a file for a paper: ECSV or LaTeX, rounded to its errors."""

import re
from pathlib import Path

from astropy.table import QTable, Row

from ..._files import writing
from ...exceptions import DopplermapError
from .summary import decimals_of, rounded

_NUMBERS = ("median", "minus", "plus", "best", "systematic")
_SPECIAL = {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"}


def _literal(text: object) -> str:
    return re.sub(r"[\\^~_%&#${}]", lambda match: _SPECIAL.get(match[0], "\\" + match[0]), str(text))


def _latex_row(row: Row) -> str:
    cells = [_literal(row["parameter"]), "${}^{{+{}}}_{{-{}}}$".format(*rounded(row))]
    if "systematic" in row.colnames:
        is_known = row["systematic"] >= 0
        cells.append(rf"$\pm {row['systematic']:.{decimals_of(row)}f}$" if is_known else "")
    return " & ".join([*cells, _literal(row["unit"]), _literal(row["note"])]) + r" \\"


def _latex(summary: QTable) -> str:
    numbers = ["Value", "Systematic"] if "systematic" in summary.colnames else ["Value"]
    lines = [
        rf"\begin{{tabular}}{{l{'r' * len(numbers)}ll}}",
        r"\hline",
        " & ".join(["Parameter", *numbers, "Unit", "Note"]) + r" \\",
        r"\hline",
        *map(_latex_row, summary),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def write_summary(summary: QTable, path: str | Path, overwrite: bool) -> None:
    """Write ``summary`` in the format that the ending of ``path`` names."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".ecsv", ".tex"):
        raise DopplermapError(f"{path}: a summary's name must end in .ecsv or .tex.")
    table = summary.copy()
    for row in table:
        digits = decimals_of(row)
        for name in set(_NUMBERS) & set(table.colnames):
            row[name] = round(float(row[name]), digits)
    with writing(path, overwrite) as temporary:
        if suffix == ".tex":
            temporary.write_text(_latex(summary), encoding="utf-8")
        else:
            table.write(temporary, format="ascii.ecsv")
