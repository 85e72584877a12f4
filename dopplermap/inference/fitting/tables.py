"""A summary as a file for a paper: ECSV or LaTeX, rounded to its errors."""

import re
from pathlib import Path
from typing import Any

from astropy.table import QTable

from ..._files import writing
from ...exceptions import DopplermapError
from .summary import decimals, rounded

_NUMBERS = ("median", "minus", "plus", "best", "systematic")
_SPECIAL = {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"}


def _literal(text: Any) -> str:
    return re.sub(r"[\\^~_%&#${}]", lambda match: _SPECIAL.get(match[0], "\\" + match[0]), str(text))


def _latex(summary: QTable) -> str:
    extra = "systematic" in summary.colnames
    lines = [rf"\begin{{tabular}}{{lr{'r' * extra}ll}}", r"\hline"]
    lines += [rf"Parameter & Value{' & Systematic' * extra} & Unit & Note \\", r"\hline"]
    for row in summary:
        cells = [_literal(row["parameter"]), "${}^{{+{}}}_{{-{}}}$".format(*rounded(row))]
        if extra:
            digits, known = decimals(min(row["minus"], row["plus"])), row["systematic"] >= 0
            cells.append(rf"$\pm {row['systematic']:.{digits}f}$" if known else "")
        lines.append(" & ".join([*cells, _literal(row["unit"]), _literal(row["note"])]) + r" \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def write_summary(summary: QTable, path: Any, overwrite: bool) -> None:
    """Write ``summary`` in the format that the ending of ``path`` names."""
    if (suffix := Path(path).suffix.lower()) not in (".ecsv", ".tex"):
        raise DopplermapError(f"{path}: a summary's name must end in .ecsv or .tex.")
    table = summary.copy()
    for row in table:
        digits = decimals(min(row["minus"], row["plus"]))
        for name in set(_NUMBERS) & set(table.colnames):
            row[name] = round(float(row[name]), digits)
    with writing(path, overwrite) as temporary:
        if suffix == ".tex":
            temporary.write_text(_latex(summary), encoding="utf-8")
        else:
            table.write(temporary, format="ascii.ecsv")
