"""Values as text for the terminal, and as HTML for notebooks and the report. Whatever they are given stays text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape


def plain_text(value: object) -> str:
    """Any value in words, with numbers to four digits."""
    if isinstance(value, Mapping):
        return "; ".join(f"{name} {plain_text(entry)}" for name, entry in value.items())
    if isinstance(value, list):
        return ", ".join(map(plain_text, value))
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.4g}"
    return str(value)


def format_fields(title: object, fields: Mapping[str, object]) -> str:
    """What is not empty, without control characters that a file might send to the terminal."""
    width = max(map(len, fields))
    texts = {name: plain_text(value) for name, value in fields.items() if value is not None}
    lines = (f"  {name:{width}}  {text}" for name, text in texts.items() if text)
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in (str(title), *lines))


def html_text(value: object) -> str:
    """`plain_text`, escaped."""
    return escape(plain_text(value))


def html_list(items: Iterable[object]) -> str:
    """A bulleted list."""
    return "<ul>" + "".join(f"<li>{html_text(item)}</li>" for item in items) + "</ul>"


def html_table(rows: Sequence[Mapping[str, object]]) -> str:
    """A table whose columns are the first row's keys."""
    names = list(rows[0]) if rows else []
    head = "".join(f"<th>{html_text(name)}</th>" for name in names)
    body = ("".join(f"<td>{html_text(row.get(name, ''))}</td>" for name in names) for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(f'<tr>{row}</tr>' for row in body)}</tbody></table>"


def html_fields(fields: Mapping[str, object]) -> str:
    """A table of names and values."""
    rows = (f"<tr><th>{html_text(name)}</th><td>{html_text(value)}</td></tr>" for name, value in fields.items())
    return f"<table>{''.join(rows)}</table>"
