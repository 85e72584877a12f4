"""The one front end for text tables: it tidies a file as people save it, and astropy parses the result."""

import codecs
import csv
import re
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from astropy.io import ascii
from astropy.table import Table

from ...exceptions import DopplermapError, warn
from ..files import head
from . import votable
from .columns import MISSING, parse_unit

MOST_BYTES = 512 * 1024**2
MOST_COLUMNS = 2000
_LONGEST_LINE = 100_000
_SAMPLE = 40  # rows at the end, from which the layout is judged; titles and notes are seldom there
_HEADER_LINES = 8  # above the data, among which the names are looked for
_LONE_COLUMN_WEIGHT = 0.2  # any delimiter "fits" a file that it does not split, so that must count for little
_BLANK = ' \t,;|"'

_COMMENT = re.compile(r"\s*(#(?!N/A|DIV/0!|VALUE!|NUM!|REF!)|%|!|//)+")
_NUMBER = re.compile(
    r"[+-]?\d{1,3}([ ']\d{3})+[.,]\d+|"
    r"[+-]?(\d[\d.,]*(?<!,)|[.,]\d+)([eEdD][+-]?\d+)?|[+-]?(nan|inf)|\d{4}-\d\d-\d\d[T\d:.,Z+-]*(?<!,)",
    re.IGNORECASE,
)
_SPACED_DATE = re.compile(r"(\d{4}-\d\d-\d\d) (\d\d?:\d\d)")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}


def decode(raw: bytes, holds_names: Path | None = None) -> str:
    """Text from bytes in UTF-8, UTF-16, UTF-32 or a Western code page.

    The last is a guess, so a file that ``holds_names`` gets a warning.
    """
    encoding = next((name for name, marks in _MARKS.items() if raw.startswith(marks)), None)
    if encoding is None and b"\0" in raw[:200]:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[0:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")  # can only affect labels: digits are the same in all
        if holds_names:
            warn(f"{holds_names} is not UTF-8, so it was read as Windows-1252. If names look wrong, save it as UTF-8.")
    text = text.translate(_TYPOGRAPHY) if not text.isascii() or "\x1a" in text else text
    if re.search(r"[\x00-\x08]", text[:10_000]):
        raise DopplermapError("it is neither text, FITS nor ASDF. Export it as CSV, ECSV or FITS.")
    return text


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _score(sample: list[str], delimiter: str) -> tuple[float, int]:
    """How many rows of numbers of one width a delimiter gives, and that width."""
    rows = [_cells(line, delimiter) for line in sample]
    widths = Counter(len(row) for row in rows if _count_numbers(row))
    if not widths:
        return 0.0, 0
    width = widths.most_common(1)[0][0]
    filled = [[cell for cell in row if cell] for row in rows if len(row) == width]
    total = sum(_count_numbers(row) / len(row) for row in filled if row)
    return round(total * (1 if width > 1 else _LONE_COLUMN_WEIGHT), 6), width


def _in_place_of_spaces(sample: list[str]) -> str:
    """The true delimiter of rows that spaces also part well."""
    for delimiter in "\t;,":
        rows = [cells for cells in (_cells(line, delimiter) for line in sample) if _count_numbers(cells)]
        if len({len(cells) for cells in rows}) != 1 or len(rows[0]) == 1:
            continue
        if delimiter != "\t" and not any(f"{delimiter} " in line for line in sample):
            continue
        # Spaces within a cell's words do not part columns, but spaces between its numbers do.
        spaced = (cell.split() for cells in rows for cell in cells if " " in cell)
        return " " if any(_count_numbers(words) == len(words) for words in spaced) else delimiter
    return " "


def _layout(lines: list[str]) -> tuple[str, int]:
    """The delimiter that gives the most rows of numbers with one width, and that width."""
    sample = lines[-_SAMPLE:] + lines[len(lines) // 2 :][: _SAMPLE // 2]
    scores = {delimiter: _score(sample, delimiter) for delimiter in "\t;| ,"}
    delimiter = max(scores, key=lambda candidate: scores[candidate][0])
    if delimiter == " ":
        delimiter = _in_place_of_spaces(sample)
    score, width = scores[delimiter]
    if not score:
        raise DopplermapError("it holds no table of numbers.")
    if width > MOST_COLUMNS:
        raise DopplermapError(f"it has more than the limit of {MOST_COLUMNS} columns.")
    return delimiter, width


def _labels(line: str, delimiter: str) -> list[str]:
    """The cells of a line that may be a header."""
    line = _COMMENT.sub("", line, count=1) if _COMMENT.match(line) else line
    if delimiter == " ":
        line = re.sub(r"(?<=\w)\s+([(\[][^)\]]*[)\]])", lambda unit: unit[1].replace(" ", ""), line)
    cells = _cells(line, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _ends_with_units(rows: list[list[str]], delimiter: str, width: int) -> bool:
    if len(rows) < 2 or len(rows[-2]) != width:
        return False
    # Between spaces an empty cell leaves no trace, so a short row of units could not be placed.
    if delimiter == " " and len(rows[-1]) != width:
        return False
    unit = parse_unit(rows[-1][0])
    return unit is not None and unit.physical_type in ("time", "length", "speed")


def _header(preamble: list[str], delimiter: str, width: int) -> list[str] | None:
    """Column names, with any row of units joined on, from the lines above the data."""
    descriptions = [re.match(r"(?i)\W*col(?:umn)?\.? *(\d+) *[:=-] *(\S.*)", line) for line in preamble]
    described = [match[2].strip() for match in descriptions if match]
    if described and len(described) == width:
        return described
    others = [line for line, match in zip(preamble, descriptions, strict=True) if not match]
    rows = [_labels(line, delimiter) for line in others[-_HEADER_LINES:]]
    rows = [row for row in rows if not _count_numbers(row) and re.search(r"[^\W_]", "".join(row))]
    units = rows.pop() if _ends_with_units(rows, delimiter, width) else []
    names = next((row for row in reversed(rows) if len(row) == width), None)
    if names is None:
        return None
    units += [""] * width
    return [f"{name} [{unit.strip('()[]')}]" if unit else name for name, unit in zip(names, units, strict=False)]


def _parse(body: list[str], numbers: list[int], delimiter: str, width: int) -> Table:
    text = "\n".join(body)
    if delimiter == " ":
        text = text.replace("\t", " ")
    separator = delimiter
    if delimiter == "\t" and "~" not in text:  # astropy would take a run of tabs for one
        separator = "~"
        text = text.replace("\t", separator)
    try:
        table = ascii.read(
            text + "\n",
            format="no_header",
            delimiter=separator,
            guess=False,
            comment=None,
            fill_values=[(m, "0") for m in MISSING],
        )
        if len(table) == len(body):
            return table
    except ascii.InconsistentTableError:
        pass
    for number, line in zip(numbers, body, strict=True):
        if (count := len(_cells(line, delimiter))) != width:
            raise DopplermapError(f"line {number} has {count} values where the others have {width}. Mend or remove it.")
    raise DopplermapError("a quotation mark is not closed. Mend or remove it.")


def read_table(path: Path) -> Table:
    """A text table or a VOTable. Plain text has in ``meta`` whether it is ``named``, and its ``preamble``."""
    raw = head(path, MOST_BYTES + 1)
    if len(raw) > MOST_BYTES:
        raise DopplermapError("it is over the limit of 512 MiB for text. Cut it down, or save it as FITS.")
    if votable.is_votable(raw):
        return votable.read_table(raw)
    lines = re.split(r"\r\n|\r|\n", _SPACED_DATE.sub(r"\1T\2", decode(raw)))
    if max(map(len, lines)) > _LONGEST_LINE:
        raise DopplermapError(f"it has a line of more than {_LONGEST_LINE} characters, so it is no table.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")
        start = next((k for k, line in enumerate(lines[:20]) if line.lstrip().startswith("# %ECSV")), None)
        if start is not None:
            return ascii.read([line for line in lines[start:] if line.strip(" \t,;")], format="ecsv", guess=False)
        if any(line.startswith("Byte-by-byte Description") for line in lines[:200]):
            return ascii.read([line for line in lines if line.strip()], format="mrt", guess=False)
        if lines[0].startswith(("|", "\\")) and not lines[-1].startswith("|"):
            return ascii.read(lines, format="ipac", guess=False)
        return _read_plain(lines)


def _data_span(rows: dict[int, str], delimiter: str, width: int) -> tuple[int, int]:
    """The numbers of the first and the last line of data."""
    last_rows = [_cells(line, delimiter) for line in list(rows.values())[-_SAMPLE:]]
    typical = np.median([_count_numbers(cells) for cells in last_rows if len(cells) == width] or [1])
    fewest_numbers = max(1, int(typical + 1) // 2)

    def is_data(line: str) -> bool:
        cells = _cells(line, delimiter)
        return len(cells) == width and _count_numbers(cells) >= fewest_numbers

    first = next((number for number, line in rows.items() if is_data(line)), None)
    if first is None:
        raise DopplermapError("it holds no table of numbers.")
    last = next(number for number in reversed(rows) if _count_numbers(_cells(rows[number], delimiter)))
    if above := max((number for number in rows if number < first), default=0):
        cells = _cells(rows[above], delimiter)
        # A row of decimals just above the data is a damaged row, not a title.
        if _count_numbers(cells) == len(cells) and not all(cell.isdigit() for cell in cells):
            first = above
    return first, last


def _without_padding(table: Table, preamble: list[str], delimiter: str) -> Table:
    """The table without the empty columns that trailing delimiters, or tabs that only align, leave."""
    filled = [name for name in table.colnames if not np.all(getattr(table[name], "mask", False))]
    while len(table.columns) > 1 and table.colnames[-1] not in filled:
        if _header(preamble, delimiter, len(table.columns)):
            break
        table.remove_column(table.colnames[-1])
    if delimiter != "\t" or _header(preamble, delimiter, len(table.columns)):
        return table
    return table[filled] if 0 < len(filled) <= 3 or _header(preamble, delimiter, len(filled)) else table


def _read_plain(lines: list[str]) -> Table:
    rows = {
        number: line.partition(" # ")[0]
        for number, line in enumerate(lines, 1)
        if line.strip(_BLANK) and not _COMMENT.match(line)
    }
    delimiter, width = _layout(list(rows.values()))
    first, last = _data_span(rows, delimiter, width)
    preamble = [line for line in lines[: first - 1] if line.strip(_BLANK)]
    headers = set(preamble)  # files joined end to end repeat theirs
    numbers = [number for number, line in rows.items() if first <= number <= last and line not in headers]
    table = _parse([rows[number] for number in numbers], numbers, delimiter, width)
    table = _without_padding(table, preamble, delimiter)

    names = _header(preamble, delimiter, len(table.columns))
    if names is not None:
        names = [name if name and names.count(name) == 1 else f"{name} ({k})".strip() for k, name in enumerate(names)]
        table = Table(list(table.columns.values()), names=names)
    has_points = any(column.dtype.kind == "f" for column in table.columns.values())
    table.meta = {"named": names is not None, "preamble": preamble, "lines": numbers, "decimal_comma": not has_points}
    return table


def declared_rows(table: Table, spare: int = 0) -> int | None:
    """The number of rows that a line of integers above the data declares, checked against the table.

    It may declare ``spare`` rows more than there are.
    """
    counts = [line.split() for line in table.meta.get("preamble", ()) if re.fullmatch(r"\s*\d+(\s+\d+)?\s*", line)]
    if not counts:
        return None
    declared = int(counts[-1][0])
    if not 0 <= declared - len(table) <= spare:
        raise DopplermapError(f"it declares {declared} rows but holds {len(table)}. Is it cut short?")
    return len(table)
