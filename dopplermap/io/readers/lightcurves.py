"""Light curves from text, FITS tables, space missions' products and tables in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Column, Table

from ..._files import FilePath
from ...data.lightcurve import FEWEST_POINTS, LightCurve, band_rows
from ...data.meta import Keyword, Meta
from ...data.noise import robust_sigma
from ...exceptions import DopplermapError, warn
from .. import files
from . import bad_points, clock, columns, gaia, headers, lookalikes, scatter, text
from .columns import Choice
from .curve_columns import BAND_NAMES, Roles, as_relative_flux, flux_unit, may_be_errors, roles_of

# A star's own changes between sparse points can be many times the errors, and a fit's jitter allows for the rest.
_TOO_SMALL = 100.0
_WHITE = 0.7  # fourth over second differences; below this the points lie on a smooth curve, and show no noise
_SEGMENT = ("segment", "sector", "quarter", "campaign")
_ALL_WAVELENGTHS = [0.1, 100] * u.um


@dataclass(frozen=True)
class _Options:
    """The arguments of `LightCurve.read`."""

    time: Choice | None = None
    flux: Choice | None = None
    uncertainty: Choice | None = None
    band: Choice | None = None
    time_format: str | None = None
    time_scale: str | None = None
    magnitudes: bool | str | None = None
    quality_mask: int | None = None
    exposure: u.Quantity | None = None
    limb_darkening: float | Sequence[float] | Mapping[str, float | Sequence[float]] | None = None


def _from_one_row(table: Table) -> Table:
    """A table whose only row holds arrays, with a row for each of their elements."""
    name = clock.find_time(table)
    if len(table) != 1 or name is None or table[name].ndim != 2:
        return table
    arrays = [column for column in table.itercols() if column.shape == table[name].shape]
    return Table({column.name: Column(column[0], unit=column.unit) for column in arrays}, meta=table.meta)


def _load(path: Path) -> tuple[Table, headers.Cards, str]:
    """A file's table of times, its keywords and its layout."""
    if files.container(path) == "text":
        return text.read_table(path), {}, "text table"
    with files.open_fits(path) as hdus:
        tables = [hdu for hdu in hdus if columns.is_table(hdu)]
        if not tables:
            raise DopplermapError("it holds no table.")
        hdu = next((hdu for hdu in tables if clock.find_time(columns.from_hdu(hdu))), tables[0])
        return _from_one_row(columns.from_hdu(hdu)), headers.merge([hdu.header, hdus[0].header]), "FITS table"


def _is_band(table: Table, band: Choice | None) -> bool:
    """Whether ``band`` is one of the labels in the column of bands, and not the name of a column."""
    name = columns.find(table, BAND_NAMES)
    if name is None or band is None or band in table.colnames:
        return False
    return str(band) in np.char.strip(np.asarray(table[name]).astype(str))


def _kept_bands(labels: np.ndarray | None, usable: np.ndarray, wanted: str | None) -> np.ndarray:
    """The rows of the band that is ``wanted``, or of those that have enough points."""
    if labels is None:
        return np.ones(usable.size, bool)
    labels = np.char.strip(labels.astype(str))
    if wanted is not None:
        return labels == wanted
    names, counts = np.unique(labels[usable], return_counts=True)
    enough = min(FEWEST_POINTS, counts.max(initial=0))
    if enough == FEWEST_POINTS and (sparse := names[counts < enough]).size:
        warn(
            f"Band {', '.join(sparse)} has fewer than {FEWEST_POINTS} points, and is left out. Name a band with band=."
        )
    return np.isin(labels, names[counts >= enough])


def _labels(table: Table, name: str | None) -> np.ndarray | None:
    missing = np.asarray(True if name is None else getattr(table[name], "mask", False))
    if missing.any() and not missing.all():
        raise DopplermapError(f"row {np.argmax(missing) + 1} has no {name}. Fill it in, or remove the row.")
    return None if missing.all() else np.asarray(table[name])


def _errors(table: Table, name: str | None, unit: u.UnitBase) -> u.Quantity | None:
    if name is None:
        return None
    values = columns.numbers(table, name)
    if not np.isfinite(values).any():
        warn(f"The column {name} is empty, so the errors are estimated.")
        return None
    stated = columns.unit_of(table, name)
    return values * (stated if stated is not None and stated.is_equivalent(unit) else unit)


def _warn_of_unused(table: Table, roles: Roles, checks_flags: bool) -> None:
    used = [
        *filter(None, roles),
        *filter(None, [columns.find(table, _SEGMENT)]),
        *bad_points.quality_columns(table),
        *bad_points.note_columns(table),
    ]
    if roles.uncertainty is None and (errors := lookalikes.unused_errors(table, used, roles.flux, has_errors=False)):
        warn(
            f"No column is known as the errors of {roles.flux}, so they are estimated. They may be in "
            f"{columns.listed(errors)}. Name one with uncertainty= (--uncertainty-column)."
        )
    if checks_flags and (flags := lookalikes.unused_flags(table, used, roles.flux)):
        warn(
            f"The light curve may have flags in {columns.listed(flags)}, which are not used. Call the column "
            "'rejected' if anything but zero is bad, or remove it."
        )


def _error_ratio(flux: np.ndarray, errors: np.ndarray) -> float:
    ratio = scatter.error_ratio([(flux, errors)])
    if ratio > 1 and scatter.white_noise(flux) < _WHITE * scatter.white_noise(flux, order=2):
        spread = robust_sigma(flux - np.median(flux))
        return max(float(np.median(errors) / spread), 1.0)
    return ratio


def _warn_of_errors(curve: LightCurve, name: str) -> None:
    for band, rows in band_rows(curve).items():
        ratio = _error_ratio(curve.flux.value[rows], curve.uncertainty.value[rows])
        if words := scatter.disagreement(ratio, _TOO_SMALL):
            warn(
                f"The errors in {name}{f', band {band},' if band else ''} {words}. They may be in another unit, or no "
                "errors at all. Name others with uncertainty= (--uncertainty-column)."
            )
            return


def _exposure(table: Table, cards: headers.Cards) -> u.Quantity | None:
    cadence = headers.number(cards, "TIMEDEL")
    return clock.exposure_column(table) if cadence is None else cadence * clock.header_unit(cards)


def _build(table: Table, cards: headers.Cards, meta: Meta, options: _Options) -> LightCurve:
    if options.time is None and options.flux is None:
        table = gaia.by_band(table)
    time_format = options.time_format or (gaia.TIME_FORMAT if gaia.is_epoch_photometry(table) else None)
    wanted = str(options.band) if _is_band(table, options.band) else None
    given = {"time": options.time, "flux": options.flux, "uncertainty": options.uncertainty}
    roles = roles_of(table, given | {"band": None if wanted else options.band})
    times = clock.column_times(table, roles.time, time_format, options.time_scale, cards)
    values = columns.numbers(table, roles.flux)
    if values.ndim != 1:
        raise DopplermapError(f"the column {roles.flux} holds an array a row. Extract a light curve from it first.")

    bad = bad_points.placeholders(table, roles.flux, roles.uncertainty)
    unit = flux_unit(table, roles.flux, ~bad, options.magnitudes)
    if options.flux is None and may_be_errors(table, roles):
        warn(
            f"The column {roles.flux} is read as the magnitudes, but may hold their errors. Confirm it, or name "
            f"another, with flux= (--flux-column). {columns.listing(table)}"
        )
    bad |= bad_points.flagged(table, cards, options.quality_mask, time_format)
    labels = _labels(table, roles.band)
    kept = ~bad & _kept_bands(labels, ~bad & np.isfinite(values), wanted)
    errors = _errors(table, roles.uncertainty, unit)
    _warn_of_unused(table, roles, checks_flags=options.quality_mask is None)

    if errors is None:
        roles = roles._replace(uncertainty=None)
    names = {role: name for role, name in roles._asdict().items() if name}
    curve = LightCurve(
        times.times,
        as_relative_flux(np.where(kept, values, np.nan) * unit),
        errors,
        labels,
        exposure=_exposure(table, cards) if options.exposure is None else options.exposure,
        segment=_labels(table, columns.find(table, _SEGMENT)),
        limb_darkening=options.limb_darkening,
        meta=headers.context(cards) | meta | times.meta | {"columns": names, "dropped_quality": int(bad.sum())},
    )
    if roles.uncertainty is not None:
        _warn_of_errors(curve, roles.uncertainty)
    return curve


def read_light_curve(source: FilePath | Table, **arguments: Keyword) -> LightCurve:
    """The reader behind `LightCurve.read`."""
    options = _Options(**arguments)
    if isinstance(source, Table):
        return _build(columns.without(source), headers.from_meta(source.meta), {}, options)
    path = files.existing(source)
    with files.reading(path):
        if files.container(path) == "asdf":
            from ..store.asdf_files import read_object

            return read_object(path, LightCurve)
        table, cards, layout = _load(path)
        if cards.get("TELESCOP") == "JWST" and {"FLUX_ERROR", "int_mid_MJD_UTC"} & set(table.colnames):
            from .spectra.series import read_series

            return read_series(path).light_curve({"white": _ALL_WAVELENGTHS})
        return _build(table, cards, {"inputs": [files.fingerprint(path)], "layout": layout}, options)
