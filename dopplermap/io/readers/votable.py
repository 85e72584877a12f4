"""Tables in the Virtual Observatory's XML format."""

import io
import re
import warnings

import numpy as np
from astropy.table import Table

from ...exceptions import DopplermapError
from .columns import parse_unit

_PROLOGUE = 4000  # bytes, within which the root element starts


def is_votable(raw: bytes) -> bool:
    """Whether a file's bytes are a VOTable."""
    start = raw[:_PROLOGUE].removeprefix(b"\xef\xbb\xbf").lstrip()
    return start.startswith(b"<") and re.search(rb"<(\w+:)?VOTABLE\b", start) is not None


def read_table(raw: bytes) -> Table:
    """The first table, with its columns under their names, and their units as people write them."""
    from astropy.io.votable import parse_single_table

    if re.search(rb"<!ENTITY|<(\w+:)?STREAM\b[^<]*href", raw):
        raise DopplermapError("it refers to another file or address, which is never opened. Ask for one whole file.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        element = parse_single_table(io.BytesIO(raw), verify="ignore")
        table = Table(element.to_table(use_names_over_ids=True), meta={})
    for name in table.colnames:
        unit = table[name].unit
        if table[name].dtype.kind == "O" and all(isinstance(cell, str) for cell in np.asarray(table[name])):
            table[name] = table[name].astype(str)
        table[name].unit = parse_unit(unit)
    return table
