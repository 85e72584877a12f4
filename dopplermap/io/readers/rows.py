"""Tables of text with a header, such as a list of targets, as people save them."""

import csv
import re
from pathlib import Path

import numpy as np

from ...exceptions import DopplermapError
from .. import files
from .columns import MISSING, parse_unit
from .text import decode, read_table

MOST_ROWS = 100_000
_MOST_BYTES = 64 * 1024**2
_WITH_UNIT = re.compile(r"(.*?)\s*[(\[]([^)\]]*)[)\]]")
_TOTALS = re.compile(r'(?i)[\s"]*(grand )?(totals?|sum|average)[:"]*\s*([\t;|,]|$)')
_NUMBER = re.compile(r"[+-]?[\d.]+([eE][+-]?\d+)?")


def _split(lines: dict[int, str]) -> list[list[str]]:
    header = next(iter(lines.values()))
    delimiter = max("\t;|,", key=header.count)
    if delimiter not in header:
        delimiter = " "
        lines = {number: line.replace("\t", " ").strip() for number, line in lines.items()}
    rows = [
        [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
        for line in lines.values()
    ]
    width = max(k + 1 for k, name in enumerate(rows[0]) if name)
    for number, row in zip(lines, rows, strict=True):
        if len(row) < width or any(row[width:]):
            raise DopplermapError(
                f"line {number} has {len(row)} values for {width} columns. Put quotes round a value that holds the "
                "separator, and keep the place of an empty one."
            )
    if delimiter != ",":  # a spreadsheet's decimal commas
        rows = [[re.sub(r"^([+-]?\d+),(\d+(?:\s.*)?)$", r"\1.\2", cell) for cell in row] for row in rows]
    return [row[:width] for row in rows]


def _content_lines(text: str) -> dict[int, str]:
    """The lines that are neither empty nor comments, by their numbers."""
    lines = {}
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        line = re.sub(r"(?i)^\s*#\s*(?=name\b)", "", line)  # a commented header
        if line.strip(' \t,;|"') and not re.match(r'\s*"?(#|sep=.\s*$)', line):
            lines[number] = line
    return lines


def _header_line(lines: dict[int, str]) -> int:
    """The number of the widest line that has the column "name", or else of the first line after any title."""
    widths = {number: len(re.findall(r"[\t;|,][^\t;|,]", line)) for number, line in lines.items()}
    widest = max(widths.values(), default=0)
    for number, line in lines.items():
        if widths[number] == widest and re.search(r'(?i)(^|[\t;|, ])"?name"?($|[\t;|, ])', line):
            return number
    return next((number for number in lines if widths[number] or not widest), 0)


def _cells(path: Path) -> list[list[str]]:
    """The header, and then the rows."""
    if path.stat().st_size > _MOST_BYTES:
        raise DopplermapError("it is over the limit of 64 MiB for a list of targets.")
    text = decode(path.read_bytes(), path)
    if "%ECSV" in text[:200]:
        table = read_table(path)
        header = [f"{c.name} ({c.unit})" if c.unit else c.name for c in table.itercols()]
        return [header, *(["" if value is np.ma.masked else str(value) for value in row] for row in table)]
    lines = _content_lines(text)
    first = _header_line(lines)
    last = max(lines, default=0)
    if last > first and _TOTALS.match(lines[last]):
        del lines[last]
    lines = {number: line for number, line in lines.items() if number >= first}
    return _split(lines) if lines else []


def read_rows(path: Path) -> list[dict[str, str]]:
    """Each row's filled cells by column name. A unit in the header is added to the column's bare numbers."""
    with files.reading(path):
        cells = _cells(path)
        if not 1 < len(cells) <= MOST_ROWS + 1:
            raise DopplermapError(f"it must have a header and 1 to {MOST_ROWS} rows.")
        parts = [(match[1], match[2]) if (match := _WITH_UNIT.fullmatch(name)) else (name, "") for name in cells[0]]
        names = [re.sub(r"[\s-]+", "_", name.lstrip("-").lower()) for name, _ in parts]
        if len(set(names)) < len(names) or not all(names):
            raise DopplermapError(f"each column needs a name of its own, but they are {', '.join(cells[0])}.")
    return [
        {
            name: f"{cell} {parse_unit(unit) or unit}" if unit and _NUMBER.fullmatch(cell) else cell
            for name, (_, unit), cell in zip(names, parts, row, strict=True)
            if cell not in MISSING
        }
        for row in cells[1:]
    ]
