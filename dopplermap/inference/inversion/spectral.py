"""From a low-resolution time series to a map for each wavelength."""

from typing import Any

import astropy.units as u
import numpy as np

from ...data.lightcurve import LightCurve
from ...exceptions import DopplermapError, recording, resolve_seed, warn, whole_number
from ...geometry.sphere import synthesize
from ...maps.provenance import provenance
from ...maps.spectral import Folded, SpectralMap
from ...maps.surface import grid_for
from ...models.target import RotatingTarget
from ...observations.channels import Channels, Modes, needed_ramp
from ...observations.datasets import bare_target
from .patterns import SMOOTHNESS, Spectra, draw_factors, fit_factors

MOST_PATTERNS = 6
_DRAWS = 100
_PHASES = 48
_MOST_PIXELS = 100_000_000  # in the cube


def _weighed(modes: Modes, has_order: bool) -> tuple[Spectra, list[float]]:
    """The smoothness that suits the spectra, and the log Bayes factor of each number of patterns."""
    most = min(MOST_PATTERNS, modes.strengths.size, modes.errors.size)
    choices = [Spectra(modes, *each) for each in SMOOTHNESS[: None if has_order and modes.errors.size > 10 else 1]]
    spectra = max(choices, key=lambda each: max(fit_factors(each, count).bound for count in {1, min(2, most)}))
    bounds = [fit_factors(spectra, count).bound for count in (0, 1)]
    while len(bounds) <= most and bounds[-1] > max(bounds[:-1]) - 2:
        bounds.append(fit_factors(spectra, len(bounds)).bound)
    return spectra, [0.0] + [float(bound - bounds[0] - np.log(len(choices))) for bound in bounds[1:]]


def _folded(channels: Channels, modes: Modes, model: np.ndarray, period: float) -> tuple[Folded, float]:
    """The data without their ramps beside ``model`` amplitudes, in bins of phase; and the reduced chi-square."""
    count, weight = modes.strengths.size, channels.weight
    # What the modes lose to the ramp's projection goes back to them.
    fitted = modes.curves @ model.T
    observed = (
        channels.flux - modes.design[:, count:] @ modes.fits[:, count:].T + fitted - modes.design[:, :count] @ model.T
    )
    bins = np.unique(np.floor((modes.days / period + 1e-6) % 1 * _PHASES), return_inverse=True)[1]
    members = (bins == np.arange(bins.max() + 1)[:, None]).astype(float)
    total = np.where(members @ weight > 0, members @ weight, np.nan)
    arrays = [members @ (weight * each) / total for each in (observed, fitted)]
    phase = members @ ((modes.days / period + 1e-6) % 1) / members.sum(axis=1)
    chi2 = float(np.sum(weight * (observed - fitted) ** 2)) / np.count_nonzero(weight)
    return Folded(phase, *(each.astype(np.float32) for each in (*arrays, total**-0.5))), chi2


def invert_spectra(
    target: RotatingTarget,
    series: Any,
    *,
    patterns: int | None = None,
    ramp: bool | None = None,
    resolution: u.Quantity = 6 * u.deg,
    seed: int | None = None,
) -> SpectralMap:
    """Map the surface at every wavelength of a low-resolution time series, as a few patterns that each have a spectrum.

    Such data give longitudes and little else: the latitudes in the maps are the prior's.

    Parameters
    ----------
    target : `RotatingTarget`
        Its period, inclination and limb darkening are used. Its ``bands`` may give a light curve's wavelengths.
    series : `SpectralSeries` or `LightCurve`
        Flux-calibrated spectra, or photometry in several bands.
    patterns : int, optional
        How many, up to 6. By default the evidence chooses. One more is always allowed for in the errors.
    ramp : bool, optional
        Whether each wavelength has a slope and a settling of its own. By default, if the data show one.
    resolution : `~astropy.units.Quantity`, optional
        The size of a pixel in the maps returned.
    seed : int, optional
        For the draws, from which the errors come.

    Returns
    -------
    SpectralMap
    """
    if not isinstance(target, RotatingTarget):
        raise DopplermapError(f"invert_spectra takes a RotatingTarget and then the data, not {type(target).__name__}.")
    if target.companion is not None:
        raise DopplermapError("Maps by wavelength cannot allow for a companion. Leave it out, with any transits.")
    known = {band: microns * u.um for band, microns in target.body.bands.items() if microns}
    channels, seed, (lon, lat) = Channels.of(series, known), resolve_seed(seed), grid_for(resolution)
    if lon.size * lat.size * max(channels.wavelength.size, 10 * _DRAWS) > _MOST_PIXELS:
        raise DopplermapError(f"The cube would have over {_MOST_PIXELS} pixels. Choose a coarser resolution.")
    target = bare_target(target, [LightCurve(channels.time, np.ones(len(channels.flux)), 1.0)])
    terms, has_order = (
        needed_ramp(channels, target) if ramp is None else 4 if ramp else 1,
        bool(np.isfinite(channels.wavelength).all()),
    )
    spectra, logs = _weighed(modes := Modes(channels, target, terms), has_order)
    if ramp is None and terms < 4 and max(logs) > 0 and np.count_nonzero(channels.weight, axis=0).min() > 14:
        # A ramp too weak to show in itself could still pass for rotation, so the pattern must outlast one.
        careful, careful_logs = _weighed(Modes(channels, target, 2 if terms == 1 else 4), has_order)
        if max(careful_logs) < 3:
            spectra, logs, modes, terms = careful, careful_logs, careful.modes, 2 if terms == 1 else 4
    count = int(np.argmax(logs)) if patterns is None else whole_number(patterns, "patterns", 0, MOST_PATTERNS)
    rng, maps, weights, model = np.random.default_rng(seed), [], [], 0.0
    start = fit_factors(spectra, min(count + 1, modes.strengths.size, modes.errors.size))
    for curves, spectrum, amplitude in draw_factors(spectra, start, _DRAWS, rng):
        unseen = amplitude * rng.standard_normal((curves.shape[1], modes.root.size))
        unseen -= unseen @ modes.directions.T @ modes.directions
        seen = (curves.T / modes.strengths) @ modes.directions
        maps += [modes.root * (seen + unseen), modes.root * (seen - unseen)]
        weights += [spectrum] * 2
        model = model + spectrum @ curves.T / _DRAWS
    drawn = synthesize(np.vstack(maps), np.radians(lon), np.radians(lat)).reshape(len(maps), -1, lat.size, lon.size)
    folded, chi2 = _folded(channels, modes, np.asarray(model), target.period.quantity.to_value(u.day))
    meta = provenance([series]) | {"seed": seed, "patterns": count, "log_bayes_factors": logs, "reduced_chi2": chi2}
    meta["settings"] = {"ramp": ("none", "none", "slope", "", "slope and settling")[terms]}
    meta["hyperparameters"] = {
        "amplitude": start.amplitude,
        "noise_scale": float(np.median(modes.scales)),
        "common_noise": float(np.sqrt(modes.common)),
    }
    with recording() as meta["warnings"]:
        if (gap := np.diff(folded.phase, append=folded.phase[0] + 1).max()) > 0.45:
            warn(f"{gap:.0%} of the rotation is not observed, so the maps there are the prior. Check the period.")
    return SpectralMap(
        channels.wavelength * u.um,
        drawn.astype(np.float32),
        np.array(weights, np.float32),
        channels.mean,
        bands=channels.bands,
        target=target,
        folded=folded,
        log_bayes_factor=max(logs[1:]),
        meta=meta,
    )
