"""The rows of a light curve's table that are no measurements."""

import numpy as np
from astropy.table import Table

from . import columns
from .headers import Cards

# The bits that mark a lost or corrupted cadence: attitude tweak, safe mode, coarse and Earth point, desaturation and
# manual exclusion; for Kepler and K2 also detector anomaly, no data and thruster firing; for TESS also bad calibration
# and the two flags of the Quick-Look Pipeline. Only Kepler's "no fine point" is fatal: K2's data are usable without.
_SHARED = 1 | 2 | 4 | 8 | 32
_BITS = {"k2": _SHARED | 256 | 16384 | 65536 | 1048576, "tess": _SHARED | 128 | 16384 | 2**29 | 2**30}
_BITS["kepler"] = _BITS["k2"] | 32768
_QUALITY = ("quality", "sapquality", "catflags", "qualityflag", "qflag", "dq", "flag", "flags", "status", "thrusterson")
_SENTINELS = (9.99, 9.999, 99, 99.9, 99.99, 99.999, 99.9999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 99999, 999999)


def flagged(table: Table, cards: Cards, quality_mask: int | None, time_format: str | None) -> np.ndarray:
    """Rows whose quality flags reject them."""
    name = columns.find(table, _QUALITY)
    if name is None or table[name].ndim > 1:
        return np.zeros(len(table), bool)
    if table[name].dtype.kind in "US":  # ASAS-SN grades its points, and other words are notes
        words = np.char.lower(np.char.strip(np.asarray(table[name]).astype(str)))
        return np.isin(words, ("b", "bad", "true")) & (quality_mask != 0)
    if quality_mask is None:
        named = f"{cards.get('MISSION', '')} {'k2' * ('CAMPAIGN' in cards)} {cards.get('TELESCOP', '')}".lower()
        named += {"btjd": " tess", "bkjd": " k2"}.get(str(time_format).lower(), "")
        usual = _SHARED if columns.find(table, ("pdcsapflux", "sapflux")) else -1
        quality_mask = next((bits for mission, bits in _BITS.items() if mission in named), usual)
    return np.nan_to_num(columns.numbers(table, name)).astype(np.int64) & quality_mask != 0


def placeholders(table: Table, names: list[str]) -> np.ndarray:
    """Rows with a number such as 99.99, far from the rest of a column in ``names``, or that are marked as a limit."""
    bad = np.zeros(len(table), bool)
    for name in names:
        values = columns.numbers(table, name)
        odd = np.isclose(np.abs(values)[:, None], _SENTINELS, rtol=1e-6, atol=0).any(axis=1)
        if odd.any() and (rest := values[~odd & np.isfinite(values)]).size:
            bad |= odd & (np.abs(values - np.median(rest)) > 3 * np.ptp(rest))
    for name in (name for name in table.colnames if name == f"l_{names[0]}" or columns.key(name) == "fainterthan"):
        bad |= np.isin(np.ma.filled(np.ma.asarray(table[name]).astype(str), ""), ("<", ">", "1"))
    return bad
