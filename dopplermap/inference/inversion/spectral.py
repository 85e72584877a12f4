"""From a low-resolution time series to a map for each wavelength."""

from typing import NamedTuple

import astropy.units as u
import numpy as np

from ...data.lightcurve import LightCurve
from ...data.series import SpectralSeries
from ...exceptions import DopplermapError, recording, resolve_seed, warn, whole_number
from ...geometry.sphere import synthesize
from ...maps.provenance import provenance
from ...maps.spectral import Folded, SpectralMap
from ...maps.surface import grid_for
from ...models.target import RotatingTarget
from ...observations.channel_modes import Modes
from ...observations.channels import Channels
from ...observations.datasets import bare_target
from .patterns import Spectra, draw_factors, fit_factors
from .ramps import MOST_PATTERNS, warn_of_both, weigh_ramps

_DRAWS = 100  # each is kept with its mirror image
_PHASES = 48  # bins, in which the data are kept for figures
_PHASE_NUDGE = 1e-6  # keeps a time at a bin's very edge from being rounded into the bin before
_MOST_PIXELS = 100_000_000  # in the cube
_MOST_DRAWN_MAPS = 10 * _DRAWS  # about as many patterns as are held at once
_WIDEST_GAP = 0.45  # of a rotation, as for other maps


class _Posterior(NamedTuple):
    """Draws x patterns x ``harmonics``; draws x channels x patterns of ``spectra``; and the patterns' rms.

    ``mean_amplitudes`` are channels x modes.
    """

    harmonics: np.ndarray
    spectra: np.ndarray
    mean_amplitudes: np.ndarray
    amplitude: float


def _posterior(spectra: Spectra, count: int, rng: np.random.Generator) -> _Posterior:
    """With one pattern more than ``count``. If that is zero, the mean is blank and the draws show what could hide."""
    modes = spectra.modes
    start = fit_factors(spectra, min(count + 1, modes.strengths.size, modes.errors.size))
    harmonics = []
    drawn_spectra = []
    mean_amplitudes = np.zeros(modes.amplitudes.shape)
    for draw in draw_factors(spectra, start, _DRAWS, rng):
        unseen = draw.amplitude * rng.standard_normal((draw.curves.shape[1], modes.root.size))
        unseen -= unseen @ modes.directions.T @ modes.directions
        measured = (draw.curves.T / modes.strengths) @ modes.directions
        mirrored = measured - unseen if count else -(measured + unseen)
        harmonics += [modes.root * (measured + unseen), modes.root * mirrored]
        drawn_spectra += [draw.spectra, draw.spectra]
        if count:
            mean_amplitudes += draw.spectra @ draw.curves.T / _DRAWS
    return _Posterior(np.array(harmonics), np.array(drawn_spectra, np.float32), mean_amplitudes, start.amplitude)


def _folded(channels: Channels, modes: Modes, amplitudes: np.ndarray, period: float) -> tuple[Folded, float]:
    """The data without their ramps beside a model's ``amplitudes``, in bins of phase; and the reduced chi-square."""
    count = modes.strengths.size
    weight = channels.weight
    model = modes.curves @ amplitudes.T
    ramps = modes.design[:, count:] @ modes.coefficients[:, count:].T
    residuals = channels.flux - ramps - modes.design[:, :count] @ amplitudes.T
    observed = model + residuals  # what the modes lost to the ramp's projection goes back to them

    phases = (modes.days / period + _PHASE_NUDGE) % 1
    _, bins = np.unique(np.floor(phases * _PHASES), return_inverse=True)
    members = (bins == np.arange(bins.max() + 1)[:, None]).astype(float)
    bin_weight = members @ weight
    bin_weight[bin_weight == 0] = np.nan
    folded = Folded(
        phase=members @ phases / members.sum(axis=1),
        observed=(members @ (weight * observed) / bin_weight).astype(np.float32),
        model=(members @ (weight * model) / bin_weight).astype(np.float32),
        uncertainty=(bin_weight**-0.5).astype(np.float32),
    )
    return folded, float(np.sum(weight * residuals**2) / np.count_nonzero(weight))


def _channels_for(target: RotatingTarget, series: SpectralSeries | LightCurve, pixels: int) -> Channels:
    if not isinstance(target, RotatingTarget):
        raise DopplermapError(f"invert_spectra takes a RotatingTarget and then the data, not {type(target).__name__}.")
    if target.companion is not None:
        raise DopplermapError("Maps by wavelength cannot allow for a companion. Leave it out, with any transits.")
    channels = Channels.of(series, {band: microns * u.um for band, microns in target.body.bands.items() if microns})
    if pixels * max(channels.wavelength.size, _MOST_DRAWN_MAPS) > _MOST_PIXELS:
        raise DopplermapError(f"The cube would have over {_MOST_PIXELS} pixels. Choose a coarser resolution.")
    return channels


def _warn_of_gap(phases: np.ndarray) -> None:
    gap = np.diff(phases, append=phases[0] + 1).max()
    if gap > _WIDEST_GAP:
        warn(f"{gap:.0%} of the rotation is not observed, so the maps there are the prior. Check the period.")


def invert_spectra(
    target: RotatingTarget,
    series: SpectralSeries | LightCurve,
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
        With none, the maps are blank and their errors show what could be hidden.
    ramp : bool, optional
        Whether each wavelength has a slope and a settling of its own. By default, if the data show one, or if a
        pattern does not outlast one. A warning then gives both answers.
    resolution : `~astropy.units.Quantity`, optional
        The size of a pixel in the maps returned.
    seed : int, optional
        For the draws, from which the errors come.

    Returns
    -------
    SpectralMap
    """
    lon, lat = grid_for(resolution)
    channels = _channels_for(target, series, lon.size * lat.size)
    target = bare_target(target, [LightCurve(channels.time, np.ones(len(channels.flux)), 1.0)])
    seed = resolve_seed(seed)
    rng = np.random.default_rng(seed)

    answer, rival = weigh_ramps(channels, target, ramp)
    count = answer.patterns if patterns is None else whole_number(patterns, "patterns", 0, MOST_PATTERNS)
    modes = answer.spectra.modes
    posterior = _posterior(answer.spectra, count, rng)
    maps = synthesize(np.vstack(list(posterior.harmonics)), np.radians(lon), np.radians(lat))
    folded, reduced_chi2 = _folded(channels, modes, posterior.mean_amplitudes, target.period.quantity.to_value(u.day))

    meta = provenance([series]) | {
        "seed": seed,
        "patterns": count,
        "log_bayes_factors": answer.log_bayes_factors,
        "reduced_chi2": reduced_chi2,
        "settings": {"ramp": answer.ramp.label},
        "hyperparameters": {
            "amplitude": posterior.amplitude,
            "noise_scale": float(np.median(modes.scales)),
            "common_noise": float(np.sqrt(modes.common)),
        },
    }
    with recording() as meta["warnings"]:
        _warn_of_gap(folded.phase)
        if rival is not None:
            meta["ramp_or_signal"] = [rival.record(), answer.record()]
            warn_of_both(answer, rival, channels, rng)
    return SpectralMap(
        channels.wavelength * u.um,
        maps.reshape(len(posterior.harmonics), -1, lat.size, lon.size).astype(np.float32),
        posterior.spectra,
        channels.mean,
        bands=channels.bands,
        target=target,
        folded=folded,
        log_bayes_factor=answer.log_bayes_factor,
        meta=meta,
    )
