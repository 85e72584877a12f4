"""``dopplermap inspect``."""

import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeAlias

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time

from .._display import format_fields
from ..data.lightcurve import FEWEST_POINTS, LightCurve
from ..data.profiles import LineProfiles
from ..data.times import Times
from ..exceptions import DopplermapError
from ..io import files
from ..io.formats import read_any_map
from ..io.readers import clock, columns, gaia, headers, text
from ..io.readers.doubts import warn_of_files
from ..io.readers.exposure import Timing, timing
from ..io.readers.masks import is_mask, read_mask
from ..io.readers.profile_fits import read_fits_profile
from ..io.readers.profiles import VELOCITY_NAMES, profile_columns
from ..io.readers.spectra.one import SpectrumFile
from ..io.readers.spectra.options import Options
from ..io.readers.spectra.raw import WAVELENGTH_NAMES
from ..io.readers.spectra.series import read_observations
from ..runs.inputs import curve_options, named_columns

Fields: TypeAlias = Mapping[str, object]
Describer: TypeAlias = Callable[[Path, Namespace], Fields]


def _moment(time: Times) -> str:
    return f"{time.isot} {time.scale.upper()}" if isinstance(time, Time) else f"{time:.6g}"


def _roles(names: dict[str, str]) -> str:
    return ", ".join(f"{role} = {name}" for role, name in names.items())


def _options(args: Namespace) -> Options:
    return Options.checked(args.wavelength_unit, args.medium, named_columns(args.spectrum_columns))


def _timing(path: Path, spectrum: SpectrumFile) -> Timing:
    if integrations := spectrum.raw.integrations:
        return Timing(clock.Clock(Time(integrations[0].mjd, format="mjd"), {}), integrations[0].seconds, [])
    exposure = timing(spectrum.raw.cards)
    warn_of_files([path], [exposure.doubts])
    return exposure


def _spectrum(path: Path, args: Namespace) -> Fields:
    (spectrum,) = read_observations([path], _options(args), args.frame)
    raw = spectrum.raw
    middle, seconds, _ = _timing(path, spectrum)
    good = np.concatenate([order.good for order in spectrum.orders])
    ends = [order.wavelength[[0, -1]] for order in spectrum.orders]
    return {
        "format": f"spectrum ({raw.layout})",
        "object": headers.target_name(raw.cards),
        "columns": _roles(raw.columns),
        "not used": columns.listed(raw.unused_errors + raw.unused_flags),
        "units": f"wavelength in {spectrum.unit}",
        "medium": spectrum.medium,
        "frame": f"{spectrum.frame.value or 'unknown, so no correction'} ({spectrum.frame.source})",
        "integrations": len(raw.integrations) or None,
        "polarisation": "Stokes V and the null" if spectrum.orders[0].polarised is not None else None,
        "wavelengths": f"{np.min(ends):.6f} to {np.max(ends):.6f} um in vacuum",
        "orders": f"{len(spectrum.orders)}, with {good.size} pixels",
        "masked": f"{1 - good.mean():.1%}",
        "uncertainty": "none; it will be estimated" if spectrum.orders[0].sigma is None else "given",
        "time": "none" if middle is None else f"{_moment(middle.times)} at mid-exposure",
        "exposure": "none" if seconds is None else f"{seconds:g} s",
    }


def _light_curve(path: Path, args: Namespace) -> Fields:
    curve = LightCurve.read(path, **curve_options(args))
    dropped = curve.meta.get("dropped_invalid", 0)
    span = f"{_moment(curve.time[0])} to {_moment(curve.time[-1])}"
    if "time_offset" in curve.meta:
        span += f", counted from {curve.meta['time_offset']}"
    return {
        "format": f"light curve ({curve.meta.get('layout', 'ASDF')})",
        "object": curve.meta.get("object"),
        "columns": _roles(curve.meta.get("columns", {})),
        "units": f"flux in {curve.flux.unit}" if curve.flux.unit != u.one else "relative flux",
        "time": span,
        "points": len(curve),
        "masked": f"{dropped / (dropped + len(curve)):.1%}",
        "bands": ", ".join(curve.bands),
        "flux": f"median {np.median(curve.flux.value):.6g}, median error {np.median(curve.uncertainty.value):.3g}",
        "exposure": "none" if curve.exposure is None else f"{np.median(curve.exposure).to(u.s):.6g}",
    }


def _profiles(path: Path, args: Namespace) -> Fields:
    profiles = LineProfiles.read(path, time_format=args.time_format, time_scale=args.time_scale)
    names = profile_columns(text.read_table(path)).names if files.container(path) == "text" else {}
    has_times = len(profiles) > 1 or isinstance(profiles.time, Time)
    return {
        "format": f"line profiles ({profiles.kind})",
        "columns": _roles(names),
        "velocities": "{} from {:g} to {:g} km/s".format(profiles.velocity.size, *profiles.velocity.value[[0, -1]]),
        "epochs": len(profiles),
        "values": f"{np.nanmin(profiles.values.value):.6g} to {np.nanmax(profiles.values.value):.6g}",
        "masked": f"{np.isnan(profiles.values).mean():.1%}",
        "frame": profiles.meta.get("frame"),
        "polarisation": None if profiles.stokes_v is None else "Stokes V",
        "time": f"{_moment(profiles.time.min())} to {_moment(profiles.time.max())}" if has_times else "none",
    }


def _map(path: Path, args: Namespace) -> Fields:
    return {"format": "surface map"} | read_any_map(path).describe()


def _mask(path: Path, args: Namespace) -> Fields:
    mask = read_mask(path, _options(args))
    if mask is None:
        raise DopplermapError(f"{path} is no line mask.")
    unknown = 0 if mask.lande is None else np.count_nonzero(np.isnan(mask.lande))
    return {
        "format": "line mask",
        "lines": len(mask),
        "wavelengths": "{:.4f} to {:.4f} nm".format(*mask.wavelength.to_value(u.nm)[[0, -1]]),
        "medium": f"{mask.meta['medium']} ({mask.meta['medium_source']})",
        "mean weight": f"{mask.depth.mean():.4f}",
        "Lande factors": f"unknown for {unknown} lines, which Stokes V leaves out" if unknown else None,
    }


def _unnamed(path: Path, args: Namespace) -> Fields:
    table = text.read_table(path)
    ranges = [columns.numbers(table, name) for name in table.colnames]
    return {
        "format": "columns without names: a light curve or a spectrum",
        "rows": len(table),
        "columns": "; ".join(f"{np.nanmin(values):.9g} to {np.nanmax(values):.9g}" for values in ranges),
        "units": "none; give --time-format or --wavelength-unit to see it read as one or the other",
    }


def _by_options(args: Namespace) -> list[Describer]:
    """The kinds of file that the flags were meant for; none if they do not say."""
    describers: list[Describer] = []
    named = (args.time_column, args.flux_column, args.uncertainty_column, args.band_column, args.magnitudes)
    if args.millimagnitudes or any(option is not None for option in named):
        describers.append(_light_curve)
    if args.spectrum_columns:
        describers.append(_spectrum)
    return describers


def _is_time_series(table: Table) -> bool:
    """Whether a table has enough different times for a light curve, and is not just a log of exposures."""
    name = clock.find_time(table)
    if name is None:
        return gaia.is_epoch_photometry(gaia.by_band(table))
    return np.unique(np.asarray(table[name]).astype(str)).size >= FEWEST_POINTS


def _for_fits(path: Path) -> list[Describer]:
    if read_fits_profile(path):
        return [_profiles]
    if is_mask(path):
        return [_mask]
    with files.open_fits(path) as hdus:
        has_image = hdus[0].data is not None
        table = columns.from_hdu(hdus[1]) if len(hdus) > 1 and columns.is_table(hdus[1]) else None
    is_timed = table is not None and "int_mid_MJD_UTC" not in table.colnames and _is_time_series(table)
    if not is_timed or columns.find(table, WAVELENGTH_NAMES):
        return [_map, _spectrum]
    return [_light_curve, _spectrum] if has_image else [_light_curve]


def _for_named_columns(table: Table) -> list[Describer]:
    has_velocity = columns.find(table, VELOCITY_NAMES)
    if _is_time_series(table) and not has_velocity:
        return [_light_curve]
    if columns.find(table, WAVELENGTH_NAMES):
        return [_spectrum]
    if has_velocity:
        return [_profiles]
    return [_light_curve] if clock.find_time(table) else [_spectrum]


def _for_unnamed_columns(table: Table, args: Namespace) -> list[Describer]:
    first = table.columns[0]
    if first.dtype.kind in "US" and ":" in str(first[0]):
        return [_light_curve]
    least = np.nanmin(columns.numbers(table, table.colnames[0]))
    if least < 0:
        return [_profiles]
    if args.time_format or args.time_scale or clock.is_jd(least) or least == 0:
        return [_light_curve]
    is_spectrum = args.wavelength_unit or args.medium or args.frame or text.declared_rows(table)
    if is_spectrum or len(table.columns) == 6:
        return [_spectrum]
    return [_unnamed] if len(table.columns) <= 3 else [_light_curve]


def _candidates(path: Path, args: Namespace) -> list[Describer]:
    """The readers that might understand a file; the last one's error is the one to show."""
    if describers := _by_options(args):
        return describers
    container = files.container(path)
    if container == "asdf":
        return [_profiles, _light_curve, _spectrum, _map]
    if container == "fits":
        return _for_fits(path)
    if ".spec.7" in path.name:
        return [_spectrum]
    if not args.time_format and is_mask(path):
        return [_mask]
    table = text.read_table(path)
    return _for_named_columns(table) if columns.is_named(table) else _for_unnamed_columns(table, args)


def _describe(path: Path, args: Namespace) -> Fields:
    with files.reading(path):
        *others, last = _candidates(path, args)
        for describer in others:
            try:
                return describer(path, args)
            except DopplermapError:
                continue
        return last(path, args)


def run(args: Namespace) -> int:
    """Run the command. One file that is not understood does not stop the others."""
    status = 0
    for path in files.expand(args.files):
        try:
            fields = _describe(path, args)
        except DopplermapError as error:
            print(f"dopplermap: error: {error}", file=sys.stderr)
            status = 2
        else:
            print(format_fields(path, fields))
    return status
