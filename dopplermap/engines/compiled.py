"""Line profiles and light curves of a whole parameter array, by the exact or the published engine."""

import math

import numpy as np

from ..geometry.limb import CLARET_TERMS
from ..geometry.rotation import project, tilt
from . import kinds, published, trig
from . import layout as at
from .caps import add_cap_flux, cap_bearing, count_caps, nested_cap, slice_flux, slice_half_powers
from .jit import Array, helper, inline, kernel
from .limb import has_half_powers, is_flattened, limb_law
from .rays import deposit_rays
from .slices import deposit_cap
from .surface import envelope, is_zonal, peak_contrast, spin_rate
from .velocity_bins import VelocityBins

_CHUNK = 2048  # instants of a light curve that stay in the processor's cache together
# Rays end at a kink of the integrand, so a light curve takes a finer step along them. A zone's is taken only once.
_SPOT_STEP_FACTOR = 0.5
_ZONE_STEP_FACTOR = 0.25
_SPLINE_BINS = 3  # the fewest bins that can hold a piece of the disk


@inline
def _is_caps(row: Array) -> bool:
    return row[at.KIND] != kinds.ELLIPSE and row[at.KIND] != kinds.WAVE


@inline
def _needs_rays(params: Array, row: Array) -> bool:
    return has_half_powers(limb_law(params)) or is_flattened(params) or not _is_caps(row)


@inline
def _start_lon(row: Array) -> float:
    return 0.0 if is_zonal(row) else row[at.LON]


def generality(params: Array, shear_is_free: bool = False) -> bool | None:
    """None if exact caps are all that a parameter array needs, else True.

    The kernels take this as ``general``. The compiler drops the branches that None rules out, which
    halves the wait on a first run.
    """
    is_rigid = params[at.SHEAR] == 0 and not shear_is_free
    has_closed_forms = params[at.ENGINE] == at.EXACT and params[at.LAW] != CLARET_TERMS and not is_flattened(params)
    is_round = set(params[at.BODY_SIZE + at.KIND :: at.ROW_SIZE].tolist()).issubset(kinds.ROUND)
    return None if is_rigid and has_closed_forms and is_round else True


@helper
def _deposit(
    params: Array, row: Array, bins: VelocityBins, lon: Array, weight: Array, out: Array, general: bool | None
) -> None:
    """Add one feature to each row of ``out``, by the fastest path that can compute it."""
    step = bins.detail / max(params[at.VSINI], bins.detail)
    if general is not None:
        if params[at.ENGINE] == at.PUBLISHED and row[at.KIND] != kinds.BAND:
            published.deposit_spot(params, row, bins, lon, weight, out)
            return
        if params[at.SHEAR] != 0.0 or _needs_rays(params, row):
            deposit_rays(params, row, bins, step, lon, weight, out)
            return
    count = count_caps(row, step)
    for index in range(count):
        lat, radius, share = nested_cap(row, index, count)
        if radius > 0.0:
            deposit_cap(params, bins, lat, radius, share, lon, weight, out)


@helper
def _fill_bins(
    params: Array, bins: VelocityBins, instants: Array, weights: Array, disk: Array, out: Array, general: bool | None
) -> None:
    """`binned_flux` of one parameter array, into ``out``."""
    epochs = instants.shape[0]
    for cell in range(disk.size):
        out[epochs, cell] = disk[cell]
    if not disk.size:
        everywhere = np.zeros(at.ROW_SIZE)
        everywhere[at.KIND] = kinds.BAND
        everywhere[at.RADIUS] = math.pi
        lon = np.zeros((1, 1))
        weight = np.zeros((1, 1))
        weight[0, 0] = 1.0
        _deposit(params, everywhere, bins, lon, weight, out[epochs:], general)
    lon = np.empty((epochs, weights.size))
    weight = np.empty((epochs, weights.size))
    for index in range(at.count_features(params)):
        row = at.feature_row(params, index)
        rate = spin_rate(params, row)
        contrast = peak_contrast(params, row)
        for epoch in range(epochs):
            for k in range(weights.size):
                lon[epoch, k] = _start_lon(row) + rate * instants[epoch, k]
                weight[epoch, k] = -contrast * weights[k] * envelope(row, instants[epoch, k])
        _deposit(params, row, bins, lon, weight, out, general)


@kernel
def binned_fluxes(
    rows: Array, bins: VelocityBins, instants: Array, weights: Array, disk: Array, general: bool | None
) -> Array:
    """`binned_flux` for each of ``rows``. ``disk`` is the featureless disk if they all share it, else empty."""
    out = np.zeros((len(rows), instants.shape[0] + 1, bins.size))
    for index in range(len(rows)):
        _fill_bins(rows[index], bins, instants, weights, disk, out[index], general)
    return out


def binned_flux(params: Array, bins: VelocityBins, instants: Array, weights: Array) -> Array:
    """What the features add to the featureless disk in each exposure; the last row is that disk."""
    return binned_fluxes(params[None], bins, instants, weights, np.empty(0), generality(params))[0]


def has_sharp_form(params: Array) -> bool:
    """Whether `sharp_profile` applies."""
    rows = (at.feature_row(params, index) for index in range(at.count_features(params)))
    return params[at.SHEAR] == 0 and not is_flattened(params) and all(_is_caps(row) for row in rows)


@inline
def _slice(params: Array, x: float, lon: float, lat: float, radius: float) -> float:
    """One cap's flux per unit ``x``."""
    law = limb_law(params)
    cos_radius = math.cos(radius)
    sx, sy, sz = project(lon, lat, params[at.INCLINATION])
    bearing = cap_bearing(sy, sz)
    flux = slice_flux(law, x, sx, bearing, cos_radius)
    return flux + slice_half_powers(law, x, sx, bearing, cos_radius) if has_half_powers(law) else flux


@kernel
def sharp_profile(params: Array, time: Array, velocity: Array, step: float) -> Array:
    """The unbroadened profile, per unit velocity, at each pair of ``time`` and ``velocity``."""
    out = np.zeros(time.size)
    for k in range(time.size):
        x = (velocity[k] - params[at.RV]) / params[at.VSINI]
        total = _slice(params, x, 0.0, 0.0, math.pi) if abs(x) < 1.0 else 0.0
        for index in range(at.count_features(params)):
            row = at.feature_row(params, index)
            lon = _start_lon(row) + spin_rate(params, row) * time[k]
            contrast = peak_contrast(params, row) * envelope(row, time[k])
            if params[at.ENGINE] == at.PUBLISHED:
                area, centre, sigma = published.spot_gaussian(params, row, lon)
                total -= contrast * area * math.exp(-0.5 * ((x - centre) / sigma) ** 2) / sigma / math.tau**0.5
            elif abs(x) < 1.0:
                count = count_caps(row, step)
                for cap in range(count):
                    lat, radius, share = nested_cap(row, cap, count)
                    total -= contrast * share * _slice(params, x, lon, lat, radius)
        out[k] = total / params[at.VSINI]
    return out


@helper
def _ray_flux(params: Array, row: Array, step: float, lon: Array, out: Array) -> None:
    """The light that a feature of unit contrast removes at each ``lon``, by quadrature."""
    weight = np.empty((lon.size, 1))
    parts = np.zeros((lon.size, _SPLINE_BINS))
    weight[:] = 1.0
    bins = VelocityBins(0.0, 1.0, _SPLINE_BINS, 1.0)  # the end bins gather all that lies outside
    deposit_rays(params, row, bins, step, lon.reshape((lon.size, 1)), weight, parts)
    for k in range(lon.size):
        out[k] = parts[k, 0] + parts[k, 1] + parts[k, 2]


@helper
def _feature_flux(params: Array, row: Array, time: Array, step: float, out: Array, general: bool | None) -> None:
    """The light that a feature of unit contrast removes."""
    law = limb_law(params)
    rate = spin_rate(params, row)
    start = _start_lon(row)
    work = np.empty(time.size)
    if general is not None:
        if is_zonal(row):
            # A wave's light curve is a sinusoid and a band's is flat: one integral gives the amplitude.
            work[0] = row[at.LON] / -max(row[at.WAVENUMBER], 1.0)
            _ray_flux(params, row, _ZONE_STEP_FACTOR * step, work[:1], out)
            amplitude = out[0]
            for k in range(time.size):
                out[k] = amplitude * trig.cos(row[at.WAVENUMBER] * rate * time[k] + row[at.LON])
            return
        if _needs_rays(params, row):
            for k in range(time.size):
                work[k] = start + rate * time[k]
            _ray_flux(params, row, _SPOT_STEP_FACTOR * step, work, out)
            return
    sin_lat = math.sin(row[at.LAT])
    cos_lat = math.cos(row[at.LAT])
    sin_i = math.sin(params[at.INCLINATION])
    cos_i = math.cos(params[at.INCLINATION])
    mu = work
    for k in range(time.size):
        _, mu[k] = tilt(cos_lat * trig.cos(start + rate * time[k]), sin_lat, sin_i, cos_i)
        out[k] = 0.0
    if params[at.ENGINE] == at.PUBLISHED:
        for k in range(time.size):
            out[k] = published.spot_flux(params, row, mu[k])
        return
    count = count_caps(row, step)
    for index in range(count):
        _, radius, share = nested_cap(row, index, count)
        add_cap_flux(law, mu, radius, share, out)


def light_curve(params: Array, instants: Array, weights: Array, step: float) -> Array:
    """Flux in each exposure, relative to a featureless disk. Quadratures resolve ``step`` radians."""
    return light_curves(params[None], instants, weights, step, generality(params))[0]


@kernel
def light_curves(rows: Array, instants: Array, weights: Array, step: float, general: bool | None) -> Array:
    """`light_curve` for each of ``rows``."""
    out = np.empty((len(rows), instants.shape[0]))
    for index in range(len(rows)):
        _fill_curve(rows[index], instants, weights, step, out[index], general)
    return out


@helper
def _fill_curve(params: Array, instants: Array, weights: Array, step: float, out: Array, general: bool | None) -> None:
    epochs, size = instants.shape
    out[:] = 1.0
    block_size = max(_CHUNK // size, 1)
    times = instants.reshape(epochs * size)
    dip = np.empty(min(block_size, epochs) * size)
    for first in range(0, epochs, block_size):
        time = times[first * size : (first + block_size) * size]
        flux = out[first : first + block_size]
        for index in range(at.count_features(params)):
            row = at.feature_row(params, index)
            _feature_flux(params, row, time, step, dip, general)
            if row[at.LIFETIME] != 0.0:
                for k in range(time.size):
                    dip[k] *= envelope(row, time[k])
            for instant in range(size):
                weight = peak_contrast(params, row) * weights[instant]
                for k in range(flux.size):
                    flux[k] -= weight * dip[np.uint64(k * size + instant)]
