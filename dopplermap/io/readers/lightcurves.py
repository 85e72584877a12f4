"""Light curves from text, FITS tables, space missions' products and tables in memory."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table

from ...data.lightcurve import LightCurve, is_magnitude
from ...exceptions import DopplermapError, warn
from .. import files
from . import clock, columns, headers, text

_FLUX = (
    *("flux", "pdcsapflux", "fluxcorr", "correctedflux", "detrendedflux", "normflux", "normalizedflux"),
    *("normalisedflux", "fluxnorm", "relflux", "relativeflux", "relfluxt1", "kspsapflux", "sapflux", "f", "counts"),
)
_MAGNITUDE = ("mag", "magnitude", "dmag", "deltamag", "diffmag")
_BAND = ("band", "filter", "passband", "bandpass", "filt", "filtercode")
# The bits that mark a lost or corrupted cadence: attitude
# tweak, safe mode, coarse and Earth point, desaturation and manual exclusion; for Kepler and K2 also
# detector anomaly, no fine point, no data and thruster firing; for TESS also bad calibration.
_KEPLER_BITS = 1 | 2 | 4 | 8 | 32 | 256 | 16384 | 32768 | 65536 | 1048576
_TESS_BITS = 1 | 2 | 4 | 8 | 32 | 128 | 16384


def _load(source: Any) -> tuple[Table, headers.Cards, str]:
    container = files.container(source)
    if container == "text":
        return text.read_table(source), {}, "text table"
    with files.open_fits(source) as hdus:
        tables = [hdu for hdu in hdus if hasattr(hdu, "columns") and hdu.data is not None]
        if not tables:
            raise DopplermapError("it holds no table.")
        hdu = next((hdu for hdu in tables if clock.find_time(columns.from_hdu(hdu))), tables[0])
        return columns.from_hdu(hdu), headers.merge([hdu.header, hdus[0].header]), "FITS table"


def _roles(table: Table, given: dict[str, Any]) -> dict[str, str | None]:
    found: dict[str, str | None] = {r: columns.choose(table, n, r) for r, n in given.items() if n is not None}
    names = table.colnames
    if not columns.is_named(table):
        if len(names) in (2, 3):
            unclaimed = [name for name in names if name not in found.values()]
            found |= zip(
                [role for role in ("time", "flux", "uncertainty") if role not in found], unclaimed, strict=False
            )
    else:
        found["time"] = found.get("time") or clock.find_time(table)
        found["flux"] = found.get("flux") or columns.find(table, (*_FLUX, *_MAGNITUDE))
        magnitudes = [name for name in names if columns.key(name)[1:] == "mag" or columns.unit_of(table, name) == u.mag]
        magnitudes = [
            name for name in magnitudes if not any(word in name.lower() for word in ("err", "sig", "e_", "unc"))
        ]
        found["flux"] = found["flux"] or (magnitudes[0] if len(magnitudes) == 1 else None)
        found["band"] = found.get("band") or columns.find(table, _BAND)
        if (flux := found["flux"]) and not found.get("uncertainty"):
            stem = "mag" if "mag" in flux.lower() else "flux"
            others = [n for n in names if n != flux and columns.key(n) in _FLUX + _MAGNITUDE]
            general = () if others else (*columns.error_aliases(stem), *columns.ERRORS)
            infix = columns.key(flux).replace(stem, stem + "err")  # AstroImageJ's rel_flux_err_T1
            rest = Table({name: table[name] for name in names if name != flux}, copy=False)
            found["uncertainty"] = columns.find(rest, (*columns.error_aliases(flux), infix, *general))
    for role in ("time", "flux"):
        if not found.get(role):
            raise DopplermapError(
                f"no column is known as the {role}. Name it with {role}= (--{role}-column). {columns.listing(table)}"
            )
    return found


def _rejected(table: Table, cards: headers.Cards, quality_mask: int | None) -> np.ndarray:
    name = columns.find(table, ("quality", "sapquality"))
    if name is None:
        return np.zeros(len(table), bool)
    mission = f"{cards.get('TELESCOP', '')} {cards.get('MISSION', '')}".lower()
    if quality_mask is None:
        quality_mask = (
            _TESS_BITS if "tess" in mission else _KEPLER_BITS if "kepler" in mission or "k2" in mission else -1
        )
    return np.nan_to_num(columns.numbers(table, name)).astype(np.int64) & quality_mask != 0


def _labels(table: Table, name: str | None) -> np.ndarray | None:
    missing = np.asarray(True if name is None else getattr(table[name], "mask", False))
    if missing.any() and not missing.all():
        raise DopplermapError(f"row {np.argmax(missing) + 1} has no {name}. Fill it in, or remove the row.")
    return None if missing.all() else np.asarray(table[name])


def _build(
    table: Table,
    cards: headers.Cards,
    meta: dict[str, Any],
    *,
    time: Any = None,
    flux: Any = None,
    uncertainty: Any = None,
    band: Any = None,
    time_format: str | None = None,
    time_scale: str | None = None,
    magnitudes: bool | None = None,
    quality_mask: int | None = None,
    exposure: u.Quantity | None = None,
    limb_darkening: Any = None,
) -> LightCurve:
    roles = _roles(table, {"time": time, "flux": flux, "uncertainty": uncertainty, "band": band})
    names = {role: name for role, name in roles.items() if name is not None}
    times, noted = clock.column_times(table, names["time"], time_format, time_scale, cards)
    values, unit = columns.numbers(table, names["flux"]), columns.unit_of(table, names["flux"])
    if values.ndim != 1:
        raise DopplermapError(f"the column {names['flux']} holds an array a row. Extract a light curve from it first.")
    if magnitudes is None:
        magnitudes = is_magnitude(unit) or "mag" in names["flux"].lower()
        if not magnitudes and not columns.is_named(table) and 5 < np.nanmedian(values) < 25:
            raise DopplermapError("its unnamed values could be fluxes or magnitudes. Say which with magnitudes=.")
    unit = (
        (u.mmag if unit == u.mmag else u.mag) if magnitudes else u.one if unit is None or is_magnitude(unit) else unit
    )
    errors = None
    if "uncertainty" in names and not np.isfinite(columns.numbers(table, names["uncertainty"])).any():
        warn(f"The column {names.pop('uncertainty')} is empty, so the errors are estimated.")
    elif "uncertainty" in names:
        own = columns.unit_of(table, names["uncertainty"])
        errors = columns.numbers(table, names["uncertainty"]) * (
            own if own is not None and own.is_equivalent(unit) else unit
        )
    elif any(word in name.lower() for name in table.colnames for word in ("err", "sig", "unc")):
        warn(f"No column is known as the errors of {names['flux']}, so they are estimated. Name it with uncertainty=.")
    if exposure is None:
        cadence = headers.number(cards, "TIMEDEL")
        exposure = clock.exposure_column(table) if cadence is None else cadence * u.day
    bad = _rejected(table, cards, quality_mask)
    return LightCurve(
        times,
        np.where(bad, np.nan, values) * unit,
        errors,
        _labels(table, names.get("band")),
        exposure=exposure,
        segment=_labels(table, columns.find(table, ("segment",))),
        limb_darkening=limb_darkening,
        meta=headers.context(cards) | meta | noted | {"columns": names, "dropped_quality": int(bad.sum())},
    )


def read_light_curve(source: Any, **options: Any) -> LightCurve:
    """The reader behind `LightCurve.read`."""
    if isinstance(source, Table):
        table = Table({name: source[name] for name in source.colnames}, copy=False)
        cards = {str(keyword).upper(): value for keyword, value in source.meta.items() if np.isscalar(value)}
        return _build(table, cards, {}, **options)
    path = files.existing(source)
    with files.reading(path):
        if files.container(path) == "asdf":
            from ..store.asdf_files import read_object

            return read_object(path, LightCurve)
        table, cards, layout = _load(path)
        return _build(table, cards, {"inputs": [files.fingerprint(path)], "layout": layout}, **options)
