"""``dopplermap inspect``."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._display import format_fields
from ..data.lightcurve import LightCurve
from ..data.profiles import LineProfiles
from ..exceptions import DopplermapError
from ..io import files
from ..io.formats import read_any_map
from ..io.readers import clock, columns, headers, text
from ..io.readers.masks import read_mask
from ..io.readers.profile_fits import read_fits_profile
from ..io.readers.profiles import VELOCITY_NAMES, profile_columns
from ..io.readers.spectra.one import read_spectrum
from ..io.readers.spectra.raw import WAVELENGTH_NAMES
from ..runs.inputs import curve_options


def _moment(time: Any) -> str:
    return f"{time.isot} {time.scale.upper()}" if isinstance(time, Time) else f"{time:.6g}"


def _roles(names: dict[str, str]) -> str:
    return ", ".join(f"{role} = {name}" for role, name in names.items())


def _spectrum(path: Path, args: Namespace) -> dict[str, Any]:
    found = read_spectrum(path, args.wavelength_unit, args.medium)
    with files.reading(path):
        moment, seconds = headers.timing(found.raw.cards)
    if found.epochs:
        moment, seconds = clock.Clock(Time(found.epochs[0][0], format="mjd"), {}), found.epochs[0][1]
    good = np.concatenate([order.good for order in found.orders])
    ends = [order.wavelength[[0, -1]] for order in found.orders]
    return {
        "format": f"spectrum ({found.raw.layout})",
        "object": headers.context(found.raw.cards).get("object"),
        "columns": _roles(found.raw.columns),
        "units": f"wavelength in {found.raw.unit}",
        "medium": f"{found.medium.value} ({found.medium.source})",
        "frame": f"{found.frame.value or 'unknown, so no correction'} ({found.frame.source})",
        "integrations": len(found.epochs) or None,
        "polarisation": "Stokes V and the null" if found.orders[0].polarised is not None else None,
        "wavelengths": f"{np.min(ends):.6f} to {np.max(ends):.6f} um in vacuum",
        "orders": f"{len(found.orders)}, with {good.size} pixels",
        "masked": f"{1 - good.mean():.1%}",
        "uncertainty": "none; it will be estimated" if found.orders[0].sigma is None else "given",
        "time": "none" if moment is None else f"{_moment(moment.times)} at mid-exposure",
        "exposure": "none" if seconds is None else f"{seconds:g} s",
    }


def _light_curve(path: Path, args: Namespace) -> dict[str, Any]:
    curve = LightCurve.read(path, **curve_options(args))
    dropped, offset = curve.meta.get("dropped_invalid", 0), curve.meta.get("time_offset")
    return {
        "format": f"light curve ({curve.meta.get('layout', 'ASDF')})",
        "object": curve.meta.get("object"),
        "columns": _roles(curve.meta.get("columns", {})),
        "units": f"flux in {curve.flux.unit}" if curve.flux.unit != u.one else "relative flux",
        "time": f"{_moment(curve.time[0])} to {_moment(curve.time[-1])}"
        + f", counted from {offset}" * (offset is not None),
        "points": len(curve),
        "masked": f"{dropped / (dropped + len(curve)):.1%}",
        "bands": ", ".join(curve.bands),
        "flux": f"median {np.median(curve.flux.value):.6g}, median error {np.median(curve.uncertainty.value):.3g}",
        "exposure": "none" if curve.exposure is None else f"{np.median(curve.exposure).to(u.s):.6g}",
    }


def _profiles(path: Path, args: Namespace) -> dict[str, Any]:
    profiles = LineProfiles.read(path, time_format=args.time_format, time_scale=args.time_scale)
    names = profile_columns(text.read_table(path)).names if files.container(path) == "text" else {}
    return {
        "format": f"line profiles ({profiles.kind})",
        "columns": _roles(names),
        "velocities": "{} from {:g} to {:g} km/s".format(profiles.velocity.size, *profiles.velocity.value[[0, -1]]),
        "epochs": len(profiles),
        "values": f"{np.nanmin(profiles.values.value):.6g} to {np.nanmax(profiles.values.value):.6g}",
        "masked": f"{np.isnan(profiles.values).mean():.1%}",
        "frame": profiles.meta.get("frame"),
        "polarisation": None if profiles.stokes_v is None else "Stokes V",
        "time": "none"
        if len(profiles) == 1 and not isinstance(profiles.time, Time)
        else f"{_moment(profiles.time.min())} to {_moment(profiles.time.max())}",
    }


def _map(path: Path, args: Namespace) -> dict[str, Any]:
    return {"format": "surface map"} | read_any_map(path).describe()


def _mask(path: Path, args: Namespace) -> dict[str, Any]:
    mask = read_mask(path, args.wavelength_unit, args.medium)
    if mask is None:
        raise DopplermapError(f"{path} is no line mask.")
    wavelengths = "{:.4f} to {:.4f} nm".format(*mask.wavelength.to_value(u.nm)[[0, -1]])
    return {
        "format": "line mask",
        "lines": len(mask),
        "wavelengths": wavelengths,
        "medium": f"{mask.meta['medium']} ({mask.meta['medium_source']})",
        "mean weight": f"{mask.depth.mean():.4f}",
    }


def _candidates(path: Path, args: Namespace) -> list[Any]:
    """The readers that might understand a file; the last one's error is the one to show."""
    container = files.container(path)
    if container == "asdf":
        return [_profiles, _light_curve, _spectrum, _map]
    if container == "fits":
        with files.open_fits(path) as hdus:
            tables = [columns.from_hdu(hdu) for hdu in hdus[1:2] if hasattr(hdu, "columns") and hdu.data is not None]
        if read_fits_profile(path):
            return [_profiles]
        is_series = tables and "int_mid_MJD_UTC" in tables[0].colnames
        timed = (
            tables and not is_series and clock.find_time(tables[0]) and not columns.find(tables[0], WAVELENGTH_NAMES)
        )
        return [_light_curve] if timed else [_mask, _map, _spectrum]
    if read_mask(path) is not None:
        return [_mask]
    if ".spec.7" in path.name:
        return [_spectrum]
    table = text.read_table(path)
    if args.time_column or args.flux_column:
        return [_light_curve]
    if columns.is_named(table):
        if (
            (name := clock.find_time(table))
            and np.unique(np.asarray(table[name]).astype(str)).size > 4
            and not columns.find(table, VELOCITY_NAMES[:2])
        ):
            return [_light_curve]
        for names, reader in ((WAVELENGTH_NAMES, _spectrum), (VELOCITY_NAMES[:2], _profiles)):
            if columns.find(table, names):
                return [reader]
        return [_light_curve] if clock.find_time(table) else [_mask, _spectrum]
    first = table.columns[0]
    if first.dtype.kind in "US" and ":" in str(first[0]):
        return [_light_curve]
    first = columns.numbers(table, table.colnames[0])
    if np.nanmin(first) < 0:
        return [_profiles]
    if args.time_format or args.magnitudes or np.nanmin(first) > 2e6 or np.nanmin(first) == 0:
        return [_light_curve]
    return (
        [_mask, _spectrum]
        if args.wavelength_unit or text.declared_rows(table) or len(table.columns) > 3
        else [_unnamed]
    )


def _unnamed(path: Path, args: Namespace) -> dict[str, Any]:
    table = text.read_table(path)
    ranges = [columns.numbers(table, name) for name in table.colnames]
    return {
        "format": "columns without names: a light curve or a spectrum",
        "rows": len(table),
        "columns": "; ".join(f"{np.nanmin(values):.9g} to {np.nanmax(values):.9g}" for values in ranges),
        "units": "none; give --time-format or --wavelength-unit to see it read as one or the other",
    }


def _describe(path: Path, args: Namespace) -> dict[str, Any]:
    with files.reading(path):
        *others, last = _candidates(path, args)
        for reader in others:
            try:
                return reader(path, args)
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
