"""Columns and extensions that look like errors or flags, so that none is dropped in silence."""

import re

import numpy as np
from astropy.table import Table

from . import columns, scatter

_ERROR_WORDS = re.compile(r"err|sig(?!nal|_to)|unc(?!or|al)|noise|rms|std|var(?!ia?b)|weight|snr|^e_")
_FLAG_WORDS = re.compile(r"flag|flg|mask|qual|(^|[\W_])(dq|ok|bpm|valid)($|[\W_])|bad|good|reject|grade|outlier")
# These describe something other than the target's flux.
_OTHER_SUBJECT = re.compile(r"sky|bkg|backg|(^|[\W_])(cal|bg)[\W_]|centr|pos_|time|jd|wave|tell|zp")
_NO_ERRORS = re.compile(r"spec|flux|mag|model|cont|blaze|airmass")  # whatever their values happen to match
_MOST_FLAGGED = 0.5  # of the values; a column of integers that is seldom zero counts or labels something


def is_error_name(name: str) -> bool:
    """Whether a name suggests the flux's errors."""
    name = name.lower()
    return bool(_ERROR_WORDS.search(name)) and not _OTHER_SUBJECT.search(name)


def is_flag_name(name: str) -> bool:
    """Whether a name suggests flags."""
    return bool(_FLAG_WORDS.search(name.lower()))


def holds_flags(name: str, values: np.ndarray) -> bool:
    """Whether these look like flags that set some values apart: by their name, or as integers that are mostly zero."""
    if not values.size or np.all(values == values.flat[0]):
        return False
    if is_flag_name(name):
        return True
    return values.dtype.kind in "biu" and bool(np.count_nonzero(values) < _MOST_FLAGGED * values.size)


def holds_errors(name: str, values: np.ndarray, flux: np.ndarray | None) -> bool:
    """Whether these look like errors: by their name, or because they match the scatter of a ``flux`` that has none."""
    if not np.any(values > 0):
        return False
    if is_error_name(name):
        return True
    if flux is None or flux.shape != values.shape:
        return False
    if _OTHER_SUBJECT.search(name.lower()) or _NO_ERRORS.search(name.lower()):
        return False
    return scatter.meaning_as_errors(values, flux) is not None


def unused_errors(table: Table, used: list[str], flux: str, has_errors: bool) -> list[str]:
    """The columns that were not ``used``, and look like the errors of the column ``flux``."""
    names = [name for name in table.colnames if name not in used and table[name].shape == table[flux].shape]
    names = [name for name in names if getattr(table[name], "dtype", np.dtype(object)).kind == "f"]
    values = None if has_errors else columns.numbers(table, flux)
    return [name for name in names if holds_errors(name, columns.numbers(table, name), values)]


def unused_flags(table: Table, used: list[str], flux: str) -> list[str]:
    """The columns that were not ``used``, and look like flags."""
    names = [name for name in table.colnames if name not in used and table[name].shape == table[flux].shape]
    return [name for name in names if hasattr(table[name], "dtype") and holds_flags(name, np.asarray(table[name]))]
