"""Light curves from text, FITS tables, space missions' products and tables in memory."""

import re
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Column, Table

from ...data.lightcurve import FEWEST_POINTS, LightCurve, is_magnitude
from ...exceptions import DopplermapError, warn
from .. import files
from . import bad_points, clock, columns, headers, text

_FLUX = (
    *(
        "flux",
        "pdcsapflux",
        "fluxcorr",
        "correctedflux",
        "corrflux",
        "fcor",
        "detrendedflux",
        "normflux",
        "normalizedflux",
    ),
    # The Quick-Look Pipeline's other fluxes are filtered, which removes the rotation.
    *(
        "normalisedflux",
        "fluxnorm",
        "relflux",
        "relativeflux",
        "relfluxt1",
        "sapflux",
        "kspsapflux",
        "lcdata",
        "f",
        "counts",
    ),
)
_MAGNITUDE = ("mag", "magnitude", "dmag", "deltamag", "diffmag")
_BAND = ("band", "filter", "passband", "bandpass", "filt", "filtercode", "filterid", "fid", "photfilter")


def _load(source: Any) -> tuple[Table, headers.Cards, str]:
    container = files.container(source)
    if container == "text":
        return text.read_table(source), {}, "text table"
    with files.open_fits(source) as hdus:
        tables = [hdu for hdu in hdus if hasattr(hdu, "columns") and hdu.data is not None]
        if not tables:
            raise DopplermapError("it holds no table.")
        hdu = next((hdu for hdu in tables if clock.find_time(columns.from_hdu(hdu))), tables[0])
        table = columns.from_hdu(hdu)
        if len(table) == 1 and (name := clock.find_time(table)) and table[name].ndim == 2:  # one row of arrays
            alike = {each: table[each] for each in table.colnames if table[each].shape == table[name].shape}
            table = Table({each: Column(c[0], unit=c.unit) for each, c in alike.items()}, meta=table.meta)
        return table, headers.merge([hdu.header, hdus[0].header]), "FITS table"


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
        likely = [
            name for name in names if re.search("mag|flux", name.lower()) or columns.unit_of(table, name) == u.mag
        ]
        likely = [name for name in likely if not re.search("err|sig|^[el]_|unc|lim|zp|rms", name.lower())]
        found["flux"] = found["flux"] or (likely[0] if len(likely) == 1 else None)
        found["band"] = found.get("band") or columns.find(table, _BAND) or _channels(table)
        if (flux := found["flux"]) and not found.get("uncertainty"):
            stem = "mag" if "mag" in flux.lower() else "flux"
            others = [n for n in names if n != flux and columns.key(n) in _FLUX + _MAGNITUDE]
            general = ("detfluxerr",) if others else (*columns.error_aliases(stem), *columns.ERRORS)
            infix = columns.key(flux).replace(stem, stem + "err")  # AstroImageJ's rel_flux_err_T1
            # CDIPS has IRE1 beside IRM1, and the Quick-Look Pipeline one error for all its fluxes.
            twin = (
                re.sub(r"^(ir|if)[ml](\d)$", r"\1e\2", columns.key(flux)) if "ir" in flux.lower() else "kspsapfluxerr"
            )
            rest = Table({name: table[name] for name in names if name != flux}, copy=False)
            found["uncertainty"] = columns.find(rest, (*columns.error_aliases(flux), infix, twin, *general))
    for role in ("time", "flux"):
        if not found.get(role):
            raise DopplermapError(
                f"no column is known as the {role}. Name it with {role}= (--{role}-column). {columns.listing(table)}"
            )
    return found


def _channels(table: Table) -> str | None:
    """A column of a few wavelengths that each have many rows."""
    name = columns.find(table, ("wavelength",))
    return name if name and np.unique(np.asarray(table[name])).size <= len(table) // FEWEST_POINTS else None


def _kept_bands(labels: np.ndarray | None, usable: np.ndarray, wanted: str | None) -> np.ndarray:
    """The rows of the band that is ``wanted``, or of those that have enough points."""
    if labels is None:
        return np.ones(usable.size, bool)
    labels = np.char.strip(labels.astype(str))
    names, counts = np.unique(labels[usable], return_counts=True)
    if wanted is None and counts.max(initial=0) >= FEWEST_POINTS and (sparse := names[counts < FEWEST_POINTS]).size:
        warn(
            f"Band {', '.join(sparse)} has fewer than {FEWEST_POINTS} points, and is left out. Name a band with band=."
        )
    return (
        np.isin(labels, names[counts >= min(FEWEST_POINTS, counts.max(initial=0))])
        if wanted is None
        else labels == wanted
    )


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
    magnitudes: bool | str | None = None,
    quality_mask: int | None = None,
    exposure: u.Quantity | None = None,
    limb_darkening: Any = None,
) -> LightCurve:
    wanted, own_bands = None, columns.find(table, _BAND)
    if (
        own_bands
        and band not in table.colnames
        and str(band) in np.char.strip(np.asarray(table[own_bands]).astype(str))
    ):
        wanted, band = str(band), None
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
    in_milli = unit == u.mmag or magnitudes == "mmag" or (bool(magnitudes) and "mmag" in names["flux"].lower())
    bad = bad_points.placeholders(table, [names[role] for role in ("flux", "uncertainty") if role in names])
    if magnitudes and not in_milli and unit is None and np.ptp(np.nanpercentile(values[~bad], [5, 95])) > 10:
        warn("The magnitudes span over 10, so they are taken as millimagnitudes. Say so with magnitudes='mmag'.")
        in_milli = True
    unit = (u.mmag if in_milli else u.mag) if magnitudes else u.one if unit is None or is_magnitude(unit) else unit
    errors = None
    if "uncertainty" in names and not np.isfinite(columns.numbers(table, names["uncertainty"])).any():
        warn(f"The column {names.pop('uncertainty')} is empty, so the errors are estimated.")
    elif "uncertainty" in names:
        own = columns.unit_of(table, names["uncertainty"])
        errors = columns.numbers(table, names["uncertainty"]) * (
            own if own is not None and own.is_equivalent(unit) else unit
        )
    elif any(word in name.lower() for name in table.colnames for word in ("err", "sig", "unc", "rms")):
        warn(f"No column is known as the errors of {names['flux']}, so they are estimated. Name it with uncertainty=.")
    if exposure is None:
        cadence = headers.number(cards, "TIMEDEL")
        exposure = clock.exposure_column(table) if cadence is None else cadence * clock.header_unit(cards)
    bad |= bad_points.flagged(table, cards, quality_mask, time_format)
    labels = _labels(table, names.get("band"))
    kept = ~bad & _kept_bands(labels, ~bad & np.isfinite(values), wanted)
    return LightCurve(
        times,
        np.where(kept, values, np.nan) * unit,
        errors,
        labels,
        exposure=exposure,
        segment=_labels(table, columns.find(table, ("segment", "sector", "quarter", "campaign"))),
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
        if cards.get("TELESCOP") == "JWST" and {"FLUX_ERROR", "int_mid_MJD_UTC"} & set(table.colnames):
            from .spectra.series import read_series

            return read_series(path).light_curve({"white": [0.1, 100] * u.um})
        return _build(table, cards, {"inputs": [files.fingerprint(path)], "layout": layout}, **options)
