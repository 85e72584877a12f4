"""Line profiles from Donati's format, plain columns, ECSV and FITS."""

import os
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time

from ..._units import KMS
from ...data.noise import point_scatter
from ...data.profiles import LineProfiles
from ...data.times import elapsed
from ...exceptions import DopplermapError
from .. import files
from . import clock, columns, headers, text
from .profile_fits import Columns, read_fits_profile

VELOCITY_NAMES = ("velocity", "vel", "v", "rv", "radialvelocity")
_POLARISED_NAMES = (("stokesv", "vic"), ("stokesvuncertainty", "stokesverr", "sigmav", "verr"), ("null", "n1"))
_VALUE_NAMES = ("values", "value", "i", "iic", "stokesi", "intensity", "profile", "flux", "lsd", "ccf", "kernel")


def profile_columns(table: Table) -> Columns:
    """Velocity, intensity and its error, and any Stokes V with its error and null."""
    text.declared_rows(table)
    names = dict(zip(("velocity", "values", "uncertainty"), table.colnames, strict=False))
    if columns.is_named(table) and (
        velocity := columns.find(table, VELOCITY_NAMES[:2]) or columns.find(table, VELOCITY_NAMES)
    ):
        values = columns.find(table, _VALUE_NAMES) or next((n for n in table.colnames if n != velocity), velocity)
        errors = columns.find(table, (*columns.error_aliases(values), *columns.ERRORS))
        names = {"velocity": velocity, "values": values} | ({"uncertainty": errors} if errors else {})
    if len(set(names.values())) < 2:
        raise DopplermapError(f"a profile needs columns of velocity and intensity. {columns.listing(table)}")
    unit = columns.unit_of(table, names["velocity"]) or KMS
    if not unit.is_equivalent(KMS):
        raise DopplermapError(f"the column {names['velocity']} is in '{unit}', which is no velocity.")
    found = {role: columns.numbers(table, name) for role, name in names.items()}
    for role in set(found) - {"velocity"}:
        if (own := columns.unit_of(table, names[role])) is not None and own.is_equivalent(KMS**-1):
            found[role] = own.to(KMS**-1, found[role])
    others: list[Any] = table.colnames[3:6] if not columns.is_named(table) and len(table.colnames) in (5, 7, 9) else []
    if columns.is_named(table):
        others = [columns.find(table, aliases) for aliases in _POLARISED_NAMES]
    polarised = None
    if others and others[0] and others[1]:
        nulls = columns.numbers(table, others[2]) if others[2:] and others[2] else np.full(len(table), np.nan)
        polarised = np.array([columns.numbers(table, others[0]), columns.numbers(table, others[1]), nulls])
    return Columns(unit.to(KMS, found["velocity"]), found["values"], found.get("uncertainty"), names, polarised)


def _subset(found: Columns, rows: np.ndarray) -> Columns:
    rows = rows[np.isfinite(found.velocity[rows])]
    rows = rows[np.argsort(found.velocity[rows])]
    if rows.size < 5 or np.any(np.diff(found.velocity[rows]) == 0):
        raise DopplermapError("a profile needs 5 or more velocities, each once.")
    values = found.values[rows]
    errors = np.full(rows.size, point_scatter(values)) if found.errors is None else found.errors[rows]
    return Columns(
        found.velocity[rows], values, errors, found.names, None if found.polarised is None else found.polarised[:, rows]
    )


def _on_one_grid(epochs: list[Columns]) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
    """The first epoch's grid, with all values, errors and polarisation on it; NaN beyond an epoch's own range."""
    grid = epochs[0].velocity
    tolerance = 1e-3 * np.median(np.diff(grid))

    def moved(epoch: Columns, array: Any) -> np.ndarray:
        same = epoch.velocity.shape == grid.shape and np.allclose(epoch.velocity, grid, rtol=0, atol=tolerance)
        return array if same else np.interp(grid, epoch.velocity, array, np.nan, np.nan)

    extra = {}
    # Files of intensity alone often fill the other columns with zeros.
    if all(e.polarised is not None and np.any(e.polarised[0]) and np.any(e.polarised[1] > 0) for e in epochs):
        stacks = np.array([[moved(e, row) for row in np.asarray(e.polarised)] for e in epochs]).swapaxes(0, 1)
        extra = {
            "stokes_v": stacks[0],
            "stokes_v_uncertainty": stacks[1],
            "null": stacks[2] if np.any(np.abs(stacks[2]) > 0) else None,
        }
    return grid, np.array([moved(e, e.values) for e in epochs]), np.array([moved(e, e.errors) for e in epochs]), extra


def _kind(values: np.ndarray) -> str:
    edge = np.nanmedian(np.concatenate([values[:, :3], values[:, -3:]]))
    depth, height = edge - np.nanmin(np.nanmean(values, axis=0)), np.nanmax(np.nanmean(values, axis=0)) - edge
    if 0.5 < edge < 2 and depth > height:
        return "absorption"
    if height > depth and abs(edge) < 0.5 * height:
        return "kernel"
    raise DopplermapError("These are neither lines below a continuum near 1 nor kernels above 0. Normalise them.")


def read_profiles(
    paths: Any,
    times: Any = None,
    exposure: u.Quantity | None = None,
    *,
    time_format: str | None = None,
    time_scale: str | None = None,
    kind: str | None = None,
    **settings: Any,
) -> LineProfiles:
    """The reader behind `LineProfiles.read`."""
    paths, epochs, meta = files.expand(paths), [], dict[str, Any]()
    listed, band, timings = None, None, []
    for path in paths:
        with files.reading(path):
            container = files.container(path)
            if container == "asdf" and len(paths) == 1:
                return _from_asdf(path, times, exposure, settings)
            if container == "fits" and (product := read_fits_profile(path)):
                epochs.append(_subset(product[0], np.arange(product[0].velocity.size)))
                timings.append(headers.timing(product[1]))
                meta = headers.context(product[1]) | {"frame": "barycentric"}
                continue
            if container != "text":
                raise DopplermapError("it holds no line profile of a known kind. Save it as columns of text.")
            table = text.read_table(path)
            found, rows = profile_columns(table), [np.arange(len(table))]
            if len(paths) == 1 and columns.is_named(table) and (name := clock.find_time(table)):
                own, meta = clock.column_times(table, name, time_format, time_scale)
                days = elapsed(own)
                first = np.sort(np.unique(days, return_index=True)[1])
                rows, listed = ([np.flatnonzero(days == days[row]) for row in first], clock.exposure_column(table))
                times, listed = (own[first] if times is None else times, None if listed is None else listed[first])
            epochs += [_subset(found, some) for some in rows]
            kind, band = kind or table.meta.get("kind"), table.meta.get("band")
    if (
        len(timings) == len(paths)
        and (clocks := [found for found, _ in timings if found])
        and len(clocks) == len(paths)
    ):
        listed = [seconds or 0.0 for _, seconds in timings] * u.s
        if times is None:
            times, meta = Time([found.times for found in clocks]), meta | clocks[0].meta
    if isinstance(times, str | os.PathLike):
        (times, meta), listed = clock.table_times(times, paths, time_format, time_scale)
    elif times is None and len(epochs) == 1:
        times = [0] * u.day
    elif times is None:
        raise DopplermapError(
            "These profiles hold no times. Give the times, or a table of file names and times (--times)."
        )
    velocity, values, errors, polarised = _on_one_grid(epochs)
    meta = meta | {"inputs": [files.fingerprint(path) for path in paths]}
    exposure = listed if exposure is None else exposure
    options: dict[str, Any] = {"band": band} | polarised | settings
    return LineProfiles(times, velocity * KMS, values, errors, exposure, kind or _kind(values), meta=meta, **options)


def _from_asdf(path: Path, times: Any, exposure: Any, settings: dict[str, Any]) -> LineProfiles:
    from ..store.asdf_files import read_object

    if times is not None or exposure is not None:
        raise DopplermapError("it holds its own times and exposures. Leave those arguments out.")
    profiles = read_object(path, LineProfiles)
    vars(profiles).update({name: value for name, value in settings.items() if value is not None})
    return profiles
