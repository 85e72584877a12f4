"""The rows of a light curve's table that are no measurements."""

import numpy as np
from astropy.table import Table

from . import columns, headers
from .headers import Cards

# The bits that mark a lost or corrupted cadence: attitude tweak, safe mode, coarse and Earth point, desaturation and
# manual exclusion; for Kepler and K2 also detector anomaly, no data and thruster firing; for TESS also bad calibration
# and the two flags of the Quick-Look Pipeline. Only Kepler's "no fine point" is fatal: K2's data are usable without.
_SHARED = 1 | 2 | 4 | 8 | 32
_BITS = {"k2": _SHARED | 256 | 16384 | 65536 | 1048576, "tess": _SHARED | 128 | 16384 | 2**29 | 2**30}
_BITS["kepler"] = _BITS["k2"] | 32768
_EVERY_BIT = -1
# Of these, the first is used. It has a mission's bits, if the table is a mission's.
_QUALITY = (
    *("quality", "sapquality", "tessflags", "catflags", "qualityflag", "qflag", "dq", "flag", "flags", "status"),
    *("thrusterson", "grade"),
)
# All of these are used, and any value but zero or false rejects a point.
_REJECTIONS = ("tglcflags", "rejectedbyphotometry", "rejectedbyvariability", "rejected", "bad", "outlier")
_ONLY_NOTES = ("otherflags",)  # Gaia's describe the processing
_BAD_WORDS = ("b", "bad", "true")  # ASAS-SN writes G or B
_BAD_GRADES = ("c", "d")  # ASAS: not measured, and probably useless
_SENTINELS = (
    9.99,
    9.999,
    29.999,
    99,
    99.9,
    99.99,
    99.999,
    99.9999,
    999,
    999.9,
    999.99,
    999.999,
    9999,
    9999.9,
    99999,
    999999,
)
_FAR = 3  # times the range of the other values


def quality_columns(table: Table) -> list[str]:
    """The columns whose flags are understood."""
    names = [columns.find(table, _QUALITY), *(columns.find(table, (alias,)) for alias in _REJECTIONS)]
    return [name for name in names if name is not None and table[name].ndim == 1]


def note_columns(table: Table) -> list[str]:
    """The columns of flags that reject nothing, or that repeat what another says."""
    names = [name for name in table.colnames if columns.key(name) in _ONLY_NOTES]
    if columns.find(table, ("quality",)):
        names += [name for name in table.colnames if columns.key(name) in ("sapquality", "pixelquality")]
    return names


def _mission_bits(table: Table, cards: Cards, time_format: str | None) -> int:
    hints = [headers.text(cards, "MISSION"), headers.text(cards, "TELESCOP")]
    hints.append({"btjd": "tess", "bkjd": "k2"}.get(str(time_format).lower(), ""))
    if "CAMPAIGN" in cards:
        hints.append("k2")
    usual = _SHARED if columns.find(table, ("pdcsapflux", "sapflux")) else _EVERY_BIT
    return next((bits for mission, bits in _BITS.items() if mission in " ".join(hints).lower()), usual)


def _rejected_by(table: Table, name: str, bits: int) -> np.ndarray:
    if table[name].dtype.kind in "US":  # other words are notes
        return np.isin(columns.words_of(table, name), _BAD_GRADES if columns.key(name) == "grade" else _BAD_WORDS)
    if columns.key(name) in _REJECTIONS:
        bits = _EVERY_BIT
    return np.nan_to_num(columns.numbers(table, name)).astype(np.int64) & bits != 0


def flagged(table: Table, cards: Cards, quality_mask: int | None, time_format: str | None) -> np.ndarray:
    """Rows whose quality flags reject them."""
    bad = np.zeros(len(table), bool)
    if quality_mask != 0:
        bits = _mission_bits(table, cards, time_format) if quality_mask is None else quality_mask
        for name in quality_columns(table):
            bad |= _rejected_by(table, name, bits)
    return bad


def _far_from_the_rest(values: np.ndarray, suspect: np.ndarray) -> np.ndarray:
    rest = values[~suspect & np.isfinite(values)]
    if not rest.size:
        return np.zeros(values.size, bool)
    return suspect & (np.abs(values - np.median(rest)) > _FAR * np.ptp(rest))


def _sentinels(values: np.ndarray) -> np.ndarray:
    is_usual = np.asarray(np.isclose(np.abs(values)[:, None], _SENTINELS, rtol=1e-6, atol=0).any(axis=1))
    return _far_from_the_rest(values, is_usual)


def _repeated_extremes(values: np.ndarray) -> np.ndarray:
    """Any highest or lowest value that noise would not repeat exactly, and that is far from the rest."""
    bad = np.zeros(values.size, bool)
    distinct = np.unique(values[np.isfinite(values)])
    if distinct.size > np.isfinite(values).sum() / 2:  # else the values are rounded or free of noise
        for extreme in distinct[[0, -1]]:
            repeats = values == extreme
            if np.count_nonzero(repeats) > 1:
                bad |= _far_from_the_rest(values, repeats)
    return bad


def placeholders(table: Table, flux: str, uncertainty: str | None) -> np.ndarray:
    """Rows with a number such as 99.99 in place of a measurement, or that are marked as a limit."""
    values = columns.numbers(table, flux)
    bad = _sentinels(values)
    bad |= _repeated_extremes(np.where(bad, np.nan, values))
    if uncertainty is not None:
        bad |= _sentinels(columns.numbers(table, uncertainty))
    for name in table.colnames:
        if name == f"l_{flux}" or columns.key(name) == "fainterthan":
            bad |= np.isin(columns.words_of(table, name), ("<", ">", "1"))
    return bad
