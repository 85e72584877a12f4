"""Line profiles from Donati's format, plain columns, ECSV and FITS."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table

from ..._files import FilePath
from ..._units import KMS
from ...data.meta import Keyword, Meta
from ...data.noise import point_scatter
from ...data.profiles import CONTINUUM_RANGE, FEWEST_BINS, LineProfiles
from ...data.times import Times, elapsed
from ...exceptions import DopplermapError
from .. import files
from . import clock, columns, epochs, headers, scatter, text
from .doubts import Doubt, warn_of_files
from .profile_fits import Profile, polarised_rows, read_fits_profile

VELOCITY_NAMES = ("velocity", "vel")
_VAGUE_VELOCITY_NAMES = ("v", "rv", "radialvelocity")  # a light curve or Stokes V may have these too
_VALUE_NAMES = ("values", "value", "i", "iic", "stokesi", "intensity", "profile", "flux", "lsd", "ccf", "kernel")
_POLARISED_NAMES = (
    ("stokesv", "vic"),
    ("stokesvuncertainty", "stokesverr", "sigmav", "verr"),
    ("null", "n1"),
    ("nulluncertainty", "nullerr", "sigman1", "n1err"),
)
_SAME_VELOCITY = 1e-3  # of a bin; text files round their grids
_EDGE_BINS = 3  # at either end, which give the continuum
_FASTEST = 1000  # km/s: no line of a star that can be mapped lies wholly beyond this, but most dates do
_USE_LIGHT_CURVE = "it looks like a light curve, not a line profile. Read it with LightCurve.read (--light-curve)."


@dataclass
class _File:
    """What one file holds: a profile, or one for each of the epochs that it ``lists``."""

    profiles: list[Profile]
    cards: headers.Cards = field(default_factory=dict)
    meta: Meta = field(default_factory=dict)  # of a table
    lists: epochs.Epochs | None = None


def _roles(table: Table) -> dict[str, str]:
    names = dict(zip(("velocity", "values", "uncertainty"), table.colnames, strict=False))
    if velocity := columns.find(table, VELOCITY_NAMES + _VAGUE_VELOCITY_NAMES):
        others = columns.without(table, velocity)
        values = columns.find(others, _VALUE_NAMES) or next(iter(others.colnames), velocity)
        names = {"velocity": velocity, "values": values}
        if errors := columns.find(columns.without(others, values), (*columns.error_aliases(values), *columns.ERRORS)):
            names["uncertainty"] = errors
    if len(set(names.values())) < 2:
        raise DopplermapError(f"a profile needs columns of velocity and intensity. {columns.listing(table)}")
    return names


def _polarisation(table: Table) -> np.ndarray | None:
    names: list[str | None] = []
    if columns.is_named(table):
        names = [columns.find(table, aliases) for aliases in _POLARISED_NAMES]
    elif len(table.colnames) in (5, 7, 9):  # Donati's format, with up to two nulls
        names = table.colnames[3:7]
    return polarised_rows([None if name is None else columns.numbers(table, name) for name in names])


def _values(table: Table, name: str) -> np.ndarray:
    """A column's numbers; per km/s if they are a kernel's with a unit."""
    unit = columns.unit_of(table, name)
    values = columns.numbers(table, name)
    return unit.to(KMS**-1, values) if unit is not None and unit.is_equivalent(KMS**-1) else values


def profile_columns(table: Table) -> Profile:
    """Velocity, intensity and its error, and any Stokes V and null with theirs."""
    text.declared_rows(table)
    names = _roles(table)
    unit = columns.unit_of(table, names["velocity"]) or KMS
    if not unit.is_equivalent(KMS):
        raise DopplermapError(f"the column {names['velocity']} is in '{unit}', which is no velocity.")
    velocity = unit.to(KMS, columns.numbers(table, names["velocity"]))
    errors = _values(table, names["uncertainty"]) if "uncertainty" in names else None
    return Profile(velocity, _values(table, names["values"]), errors, names, _polarisation(table))


def _sorted(profile: Profile, rows: np.ndarray | None = None) -> Profile:
    """Some ``rows``, or all, by rising velocity and with errors."""
    rows = np.arange(profile.velocity.size) if rows is None else rows
    rows = rows[np.isfinite(profile.velocity[rows])]
    rows = rows[np.argsort(profile.velocity[rows])]
    if rows.size < FEWEST_BINS or np.any(np.diff(profile.velocity[rows]) == 0):
        raise DopplermapError(f"a profile needs {FEWEST_BINS} or more velocities, each once.")
    values = profile.values[rows]
    errors = np.full(rows.size, point_scatter(values)) if profile.errors is None else profile.errors[rows]
    polarised = None if profile.polarised is None else profile.polarised[:, rows]
    return Profile(profile.velocity[rows], values, errors, profile.names, polarised)


def _by_epoch(table: Table, time_column: str, time_format: str | None, time_scale: str | None) -> _File:
    """A table with a row for each epoch and velocity."""
    whole = profile_columns(table)
    times, meta = clock.column_times(table, time_column, time_format, time_scale)
    days = elapsed(times)
    first_rows = np.sort(np.unique(days, return_index=True)[1])
    profiles = [_sorted(whole, np.flatnonzero(days == days[row])) for row in first_rows]
    exposure = clock.exposure_column(table)
    listed = epochs.Epochs(times[first_rows], None if exposure is None else exposure[first_rows], meta)
    return _File(profiles, meta=table.meta, lists=listed)


def _is_light_curve(table: Table) -> bool:
    """Whether a table runs through times, and not through velocities."""
    if not columns.is_named(table):
        return bool(np.all(columns.numbers(table, table.colnames[0]) > _FASTEST))
    time_column = clock.find_time(table)
    if time_column is None or columns.find(table, VELOCITY_NAMES):
        return False
    # Profiles repeat each time for every velocity. A light curve does so at most for every band.
    has_new_times = np.unique(np.asarray(table[time_column])).size > len(table) // FEWEST_BINS
    return has_new_times or (time_column == table.colnames[0] and not columns.find(table, _VAGUE_VELOCITY_NAMES))


def _holds_light_curve(path: Path) -> bool:
    with files.open_fits(path) as hdus:
        return any(columns.is_table(hdu) and clock.find_time(columns.from_hdu(hdu)) for hdu in hdus)


def _read_file(path: Path, is_alone: bool, time_format: str | None, time_scale: str | None) -> _File:
    with files.reading(path):
        container = files.container(path)
        if container == "fits" and (product := read_fits_profile(path)):
            profile, cards = product
            return _File([_sorted(profile)], cards)
        if container == "fits" and _holds_light_curve(path):
            raise DopplermapError(_USE_LIGHT_CURVE)
        if container != "text":
            raise DopplermapError("it holds no line profile of a known kind. Save it as columns of text.")
        table = text.read_table(path)
        if _is_light_curve(table):
            raise DopplermapError(_USE_LIGHT_CURVE)
        if is_alone and columns.is_named(table) and (time_column := clock.find_time(table)):
            return _by_epoch(table, time_column, time_format, time_scale)
        return _File([_sorted(profile_columns(table))], meta=table.meta)


def _doubts(file: _File) -> list[Doubt]:
    """Errors that are far too large. Too small ones cannot be told from a profile's own structure."""
    ratio = scatter.error_ratio((profile.values, np.asarray(profile.errors)) for profile in file.profiles)
    if not ratio > scatter.TOLERANCE:
        return []
    finding = f"has errors that {scatter.disagreement(ratio)}."
    return [Doubt(finding, "The columns must be the velocity, the profile and its standard error.")]


def _on_grid(grid: np.ndarray, profile: Profile, values: np.ndarray | None) -> np.ndarray:
    """One of a profile's arrays on ``grid``; NaN beyond its own range."""
    values = np.asarray(values)
    tolerance = _SAME_VELOCITY * np.median(np.diff(grid))
    if profile.velocity.shape == grid.shape and np.allclose(profile.velocity, grid, rtol=0, atol=tolerance):
        return values
    return np.interp(grid, profile.velocity, values, np.nan, np.nan)


def _stokes_v(grid: np.ndarray, profiles: list[Profile]) -> dict[str, np.ndarray]:
    """The polarised arguments of `LineProfiles`. Files of intensity alone often fill those columns with zeros."""
    stacks = []
    for profile in profiles:
        if profile.polarised is None or not np.any(profile.polarised[0]) or not np.any(profile.polarised[1] > 0):
            return {}
        stacks.append([_on_grid(grid, profile, row) for row in profile.polarised])
    stokes_v, errors, null, null_errors = np.swapaxes(stacks, 0, 1)
    arguments = {"stokes_v": stokes_v, "stokes_v_uncertainty": errors}
    if np.any(np.abs(null) > 0):
        arguments["null"] = null
        if np.any(null_errors > 0) and not np.any(null_errors <= 0):
            arguments["null_uncertainty"] = null_errors
    return arguments


def _kind(values: np.ndarray) -> str:
    edge = np.nanmedian(np.concatenate([values[:, :_EDGE_BINS], values[:, -_EDGE_BINS:]]))
    mean = np.nanmean(values, axis=0)
    depth = edge - np.nanmin(mean)
    height = np.nanmax(mean) - edge
    is_normalised = CONTINUUM_RANGE[0] < edge < CONTINUUM_RANGE[1]
    if is_normalised and depth > height:
        return "absorption"
    if height > depth and abs(edge) < 0.5 * height and not is_normalised:
        return "kernel"
    if height > depth:
        raise DopplermapError(
            f"These lines are in emission, above a continuum of {edge:.3g}. Only absorption lines and broadening "
            "kernels are modelled. If the emission comes from the rotating surface, subtract the continuum, divide "
            "by the line's area, and read them with kind='kernel'."
        )
    raise DopplermapError(
        "These are neither lines below a continuum near 1 nor kernels above 0. Normalise them. If the file is a "
        "light curve, read it with LightCurve.read (--light-curve)."
    )


def _from_asdf(path: Path, has_times: bool, settings: Meta) -> LineProfiles:
    from ..store.asdf_files import read_object

    with files.reading(path):
        if has_times:
            raise DopplermapError("it holds its own times and exposures. Leave those arguments out.")
        profiles = read_object(path, LineProfiles)
    vars(profiles).update({name: value for name, value in settings.items() if value is not None})
    return profiles


def read_profiles(
    paths: files.FilePaths,
    times: Times | FilePath | None = None,
    exposure: u.Quantity | None = None,
    *,
    time_format: str | None = None,
    time_scale: str | None = None,
    kind: str | None = None,
    **settings: Keyword,
) -> LineProfiles:
    """The reader behind `LineProfiles.read`."""
    paths = files.expand(paths)
    is_alone = len(paths) == 1
    if is_alone and files.container(paths[0]) == "asdf":
        return _from_asdf(paths[0], times is not None or exposure is not None, settings)
    contents = [_read_file(path, is_alone, time_format, time_scale) for path in paths]
    warn_of_files(paths, [_doubts(file) for file in contents])
    first = contents[0]
    if first.lists is None or isinstance(times, str | os.PathLike):
        dated = epochs.epochs_of(paths, [file.cards for file in contents], times, exposure, time_format, time_scale)
    else:
        dated = first.lists._replace(times=first.lists.times if times is None else times)
        dated = dated if exposure is None else dated._replace(exposure=exposure)

    meta = dated.meta | {"inputs": [files.fingerprint(path) for path in paths]}
    if first.cards:
        meta |= headers.context(first.cards) | {"frame": "barycentric"}
    profiles = [profile for file in contents for profile in file.profiles]
    grid = profiles[0].velocity
    values = np.array([_on_grid(grid, profile, profile.values) for profile in profiles])
    errors = np.array([_on_grid(grid, profile, profile.errors) for profile in profiles])
    kind = kind or first.meta.get("kind") or _kind(values)
    options: Meta = {"band": first.meta.get("band")} | _stokes_v(grid, profiles) | settings
    return LineProfiles(dated.times, grid * KMS, values, errors, dated.exposure, kind, meta=meta, **options)
