"""Dividing telluric lines out of a series of spectra."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.time import Time
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, percentile_filter

from ..._units import LIGHT_SPEED
from ...exceptions import DopplermapError
from ..barycentre import corrections
from ..contaminant import Contaminant
from ..order import Order, match_orders, to_orders
from ..rest_spectrum import FWHM
from ..stack import position, usable
from ..times import elapsed, rough_earth_orientation
from .model import TelluricModel
from .order import DARKEST, TelluricOrder

if TYPE_CHECKING:
    from ..series import SpectralSeries

_COARSEST = 30.0  # km/s in a pixel, beyond which single lines are not resolved
_PIXELS_PER_FWHM = 3  # of most spectrographs
_ONE_NIGHT = 0.5  # days
# A target that slides across the telluric lines leaks into their drift: by 0.5 km/s in a simulation of 3 km/s rms.
_STEADY = 0.5  # km/s rms, which the Earth's rotation cannot exceed
_LOWEST = 5.0  # degrees of altitude; a target lower than this has wrong times or a wrong place
_GIVEN_SHIFT = 6.0  # km/s either way, within which a given transmission is aligned
_GIVEN_BLURS = (0.0, 0.4, 0.7, 0.85, 1.0, 1.2, 1.5)  # of the instrument's width: from a standard star to a model
_CONTINUUM_PIXELS = 301  # over which a standard star's continuum is found
_LEAST_LIKENESS = 0.2  # the correlation of the narrow structure in the spectra and in a transmission that suits them


class NoTelluricsError(DopplermapError):
    """The spectra show no lines that can be told to be telluric."""


@dataclass(frozen=True)
class Removal:
    """The corrected orders of each epoch, what to add to the series' meta, and the same in words."""

    orders: list[list[Order]]
    meta: dict[str, object]
    note: str


def _airmass(series: "SpectralSeries", given: object) -> np.ndarray | None:
    """As given, or from the times and the places that the headers give."""
    count = len(series.orders)
    if given is not None:
        airmass = np.asarray(given, float).reshape(-1)
        if airmass.size != count or not np.all((airmass >= 0.99) & (airmass < 40)):
            raise DopplermapError(f"airmass must be one number of 1 or more for each of the {count} spectra.")
        return airmass
    if not (isinstance(series.times, Time) and "coord" in series.meta and "site" in series.meta):
        return None
    from astropy.coordinates import AltAz, EarthLocation, SkyCoord

    with rough_earth_orientation():
        frame = AltAz(obstime=series.times, location=EarthLocation.from_geodetic(*series.meta["site"]))
        altitude = SkyCoord(*series.meta["coord"], unit=u.deg).transform_to(frame).alt.deg
    return 1 / np.sin(np.radians(altitude)) if np.all(altitude > _LOWEST) else None


def _frames(series: "SpectralSeries") -> tuple[np.ndarray, np.ndarray | None]:
    """Each epoch's shift from the observatory's frame, and the target's velocity in that frame if it is known."""
    applied = series.meta.get("barycentric_velocity")
    speeds = np.array(applied) if np.any(applied) else corrections(series)
    unmoved = np.zeros(len(series.orders))
    if speeds is None:
        return unmoved, None
    return speeds if series.meta.get("frame") in ("heliocentric", "barycentric") else unmoved, -speeds


def _given_depth(parts: list[Order], order: TelluricOrder, shift: float, blur: float) -> np.ndarray | None:
    """A transmission's optical depth on an order's grid, with its continuum taken out; None if it is not covered."""
    ends = [position(part.wavelength[part.good][[0, -1]]) for part in parts]
    overlaps = [min(high, order.grid[-1]) - max(low, order.grid[0]) for low, high in ends]
    if max(overlaps) <= 0:
        return None
    part = parts[int(np.argmax(overlaps))]
    x = position(part.wavelength[part.good]) + shift
    near = (x > order.grid[0] - 20 * order.step) & (x < order.grid[-1] + 20 * order.step)
    if near.sum() < 4:
        return None
    fine = np.arange(x[near][0], x[near][-1], min(order.step / 3, np.median(np.diff(x[near]))))
    flux = CubicSpline(x[near], part.flux[part.good][near])(fine)
    if blur:
        flux = gaussian_filter1d(flux, blur * order.width * order.step / (fine[1] - fine[0]), mode="nearest")
    flux = np.interp(order.grid, fine, flux)
    continuum = gaussian_filter1d(percentile_filter(flux, 85, _CONTINUUM_PIXELS), _CONTINUUM_PIXELS / 3)
    depth = -np.log(np.clip(flux / np.maximum(continuum, 1e-300), DARKEST / 2, 2))
    return depth * ((order.grid >= fine[0]) & (order.grid <= fine[-1]))


def _attach(transmission: object, orders: list[TelluricOrder]) -> None:
    """Give each order the transmission, at the shift and the resolution at which it is most like the spectra."""
    parts = [part for part in to_orders(transmission, "transmission") if part.good.any()]
    depths = [_given_depth(parts, order, 0.0, 1.0) if parts else None for order in orders]
    covered = [(order, depth) for order, depth in zip(orders, depths, strict=True) if depth is not None]
    if not covered:
        raise DopplermapError("The transmission does not cover the spectra. Check its wavelengths and their unit.")
    probe = max(covered, key=lambda pair: np.std(np.diff(pair[1])))[0]

    def narrow(values: np.ndarray) -> np.ndarray:
        return (gaussian_filter1d(values, 0.5) - gaussian_filter1d(values, 2 * probe.width)) * probe.weight.any(axis=0)

    def likeness(shift: float, blur: float) -> float:
        depth = _given_depth(parts, probe, shift, blur)
        return -1.0 if depth is None or not np.ptp(depth) else np.corrcoef(narrow(-depth), narrow(probe.mean))[0, 1]

    shift = max(np.linspace(-_GIVEN_SHIFT, _GIVEN_SHIFT, 25), key=lambda trial: likeness(trial, 0.7))
    blur = max(_GIVEN_BLURS, key=lambda trial: likeness(shift, trial))
    shift = max(shift + np.linspace(-0.3, 0.3, 13), key=lambda trial: likeness(trial, blur))
    if likeness(shift, blur) < _LEAST_LIKENESS:
        raise NoTelluricsError(
            "The lines of the transmission are not in the spectra. Check that it has vacuum wavelengths, and that the "
            "spectra are in the observer's frame."
        )
    for order in orders:
        order.given = _given_depth(parts, order, shift, blur)


def _corrected(order: Order, grid: np.ndarray, log_transmission: np.ndarray, error: np.ndarray, drift: float) -> Order:
    """An order over its transmission, with ``error`` times its flux added to its errors, and without its drift."""
    x = np.clip(position(order.wavelength), grid[0], grid[-1])
    transmission = np.exp(CubicSpline(grid, log_transmission)(x))
    level = gaussian_filter1d(np.where(order.good, order.flux, np.median(order.flux[order.good])), 2)
    divided = replace(order, sigma=np.hypot(order.noise(), level * np.interp(x, grid, error))).divided(transmission)
    wavelength = order.wavelength * np.exp(-drift / LIGHT_SPEED)
    return replace(divided, wavelength=wavelength, unit=order.unit).masked(transmission < DARKEST)


def _record(model: TelluricModel, knows_drift: bool) -> tuple[dict[str, object], str]:
    deepest = 1 - np.exp(-max(order.depth.max() for order in model.orders))
    note = f"divided out telluric lines up to {deepest:.0%} deep"
    meta: dict[str, object] = {"telluric_depth": float(deepest)}
    if not knows_drift or not np.all(model.drift_error < model.instrument):
        return meta, note
    resolution = np.sqrt(np.maximum(1 + model.blur() / model.instrument**2, 0))
    meta |= {"drift": model.drift.tolist(), "drift_error": model.drift_error.tolist()}
    meta |= {"drift_scatter": model.drift_scatter, "resolution_change": (resolution - 1).tolist()}
    note += f", which gave a drift of {np.ptp(model.drift):.2f} +- {np.median(model.drift_error):.2f} km/s"
    if np.ptp(resolution):
        note += f" and a change of resolution of {np.ptp(resolution):.0%}"
    return meta, note


def _without_lines_of(contaminant: Contaminant | None, track: dict[int, Order]) -> dict[int, Order]:
    """A contaminant's narrow lines change with its share, and would be taken for the air's."""
    if contaminant is None:
        return track
    return {epoch: order.divided(contaminant.imprint(order)) for epoch, order in track.items()}


def remove(
    series: "SpectralSeries",
    transmission: object,
    airmass: object,
    vsini: float | None,
    broadening: float | None,
    contaminant: Contaminant | None,
) -> Removal:
    """Fit the telluric lines and divide them out. ``vsini`` and the FWHM ``broadening`` are in km/s."""
    tracks = [track for track in map(usable, match_orders(series.orders)) if track]
    steps = [np.median(np.diff(position(next(iter(track.values())).wavelength))) for track in tracks]
    if not tracks or np.median(steps) > _COARSEST:
        raise NoTelluricsError("These spectra are too short or too coarse to show single telluric lines.")
    pixel = float(np.median(steps))
    instrument = max(broadening or _PIXELS_PER_FWHM * pixel, pixel) / FWHM
    shifts, velocities = _frames(series)
    is_moving = velocities is not None and bool(velocities.std() > 0.5 * FWHM * instrument)
    orders = [
        TelluricOrder.of(_without_lines_of(contaminant, track), shifts, instrument, is_moving) for track in tracks
    ]
    if transmission is not None:
        _attach(transmission, orders)
    model = TelluricModel(orders, shifts, velocities, _airmass(series, airmass), (vsini, instrument))
    if not model.find_lines():
        raise NoTelluricsError(
            "No telluric lines stand out by their narrowness, by the airmass or by the Earth's motion. If there are "
            "some, give the airmass (--airmass), vsini (--vsini) or a transmission (--tellurics)."
        )
    model.fit()

    # In spectra that were moved by an unknown amount, the lines show the Earth's motion as well as the drift.
    frame = series.meta.get("frame")
    is_one_night = np.ptp(elapsed(series.times)) < _ONE_NIGHT
    knows_drift = frame in ("observer", None) and is_one_night
    if velocities is not None:
        knows_drift = velocities.std() < _STEADY
    corrected = {}
    for track, order in zip(tracks, orders, strict=True):
        error = model.residual_share * order.envelope
        for (epoch, old), logs in zip(track.items(), model.log_transmission(order), strict=True):
            grid = order.grid + shifts[epoch] + model.drift[epoch]
            corrected[id(old)] = _corrected(old, grid, logs, error, model.drift[epoch] * knows_drift)
    # An order too short to be fitted would keep its lines.
    epochs = [[corrected.get(id(old)) or old.masked(old.good) for old in epoch] for epoch in series.orders]
    return Removal(epochs, *_record(model, knows_drift))
