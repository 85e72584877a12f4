"""What an observation would show, before it is made."""

from __future__ import annotations

import math
from dataclasses import replace

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._progress import long_step, showing_progress
from .._units import KMS, LIGHT_SPEED, as_positive, as_value
from ..exceptions import DopplermapError, resolve_seed, whole_number
from ..inference.checks.verdict import STRONG
from ..inference.fitting.compare import with_spots
from ..inference.fitting.result import FitResult
from ..lsd.design import TemplateDesign
from ..maps.surface import SurfaceMap
from ..models.target import RotatingTarget, as_target
from . import observations
from .campaign import Campaign
from .fisher import Forecast
from .instruments import host_penalty, photon_snr, preset, warn_of_wavelengths
from .observations import Template
from .outlook import Outlook, Plan
from .rehearsal import EFFORT_ON_ERRORS, Limit, Rehearsal, errors_of

_FEWEST_EXPOSURES = 5  # one more than a spot has parameters
_MOST_SPECTRA = 2000
_MOST_POINTS = 200_000
_MOST_SIMULATIONS = 1000
_CONTRASTS = (0.03, 0.1, 0.3, 1.0)  # from a thin cloud to a starspot
_USUAL_CONTRAST = 0.1  # of the figure's curves, if the target has no spot
# The Fisher matrix holds only while an error is below these shares of its prior's, and of a size or a contrast.
_LINEAR_SHARE_OF_PRIOR = 0.3
_LINEAR_SHARE_OF_VALUE = 0.25


def _times(cadence: u.Quantity, duration: u.Quantity, exposure: u.Quantity, has_spectra: bool) -> u.Quantity:
    times = observations.schedule(duration, cadence)
    most = _MOST_SPECTRA if has_spectra else _MOST_POINTS
    if not _FEWEST_EXPOSURES <= len(times) <= most:
        raise DopplermapError(
            f"A plan has {_FEWEST_EXPOSURES} to {most} exposures, not {len(times)}. Change the cadence or duration."
        )
    if as_positive(exposure, u.s, "exposure") > as_positive(cadence, u.s, "cadence") * (1 + 1e-9):
        raise DopplermapError("The exposure is longer than the cadence. Shorten it.")
    return times


def _resolved(target: RotatingTarget, resolving_power: float | None) -> RotatingTarget:
    """The target as a spectrograph sees it."""
    target = target.copy()
    if resolving_power is not None:
        target.broadening = LIGHT_SPEED / as_positive(resolving_power, u.one, "resolving_power") * KMS
    vsini = target.vsini.value
    fwhm = target.broadening.value
    if not 0 < fwhm < 2 * vsini:
        raise DopplermapError(
            f"An instrument profile of {fwhm:.4g} km/s cannot map a line with vsini = {vsini:g} km/s. Give vsini and a "
            "resolving_power that resolves it, or leave out the template to plan a light curve."
        )
    return target


def _bandpass(
    target: RotatingTarget, template: Template | None, wavelength: u.Quantity | None
) -> tuple[np.ndarray, float]:
    """The ends of the band in microns, if known, and the width in log wavelength of one pixel or point."""
    if template is not None:
        return TemplateDesign(template).span, target.broadening.value / LIGHT_SPEED / observations.PIXELS_PER_FWHM
    if wavelength is None:
        return np.empty(0), math.nan
    ends = as_value(wavelength, u.um, "wavelength")
    if ends.size != 2 or not 0 < ends.min() < ends.max():
        raise DopplermapError("A light curve's wavelength must be the two ends of its band.")
    return ends, math.log(ends.max() / ends.min())


def _lone_spot(target: RotatingTarget) -> RotatingTarget:
    """The same body, held fixed, with one free spot where the target has its first; else on the equator."""
    body = as_target(target, features=False)
    if "temperature" in body.param_names:
        raise DopplermapError("A plan needs a target with contrasts, not temperatures.")
    for name in body.param_names:
        getattr(body, name).fixed = True
        getattr(body, name).tied = False
    body.body.bands = {}
    lone = with_spots(body, 1)
    first = next((feature for feature in target.features if "radius" in feature.param_names), None)
    lone.lon_0 = 0 * u.deg if first is None else first.lon.quantity
    lone.lat_0 = 0 * u.deg if first is None else first.lat.quantity
    lone.contrast_0 = (0.0 if first is None else float(first.contrast.value)) or _USUAL_CONTRAST
    return lone


def _has_free_features(target: RotatingTarget) -> bool:
    names = [name for name, origin in target.body.origins.items() if origin.feature is not None]
    return any(not (target.fixed[name] or target.tied[name]) for name in names)


def _usual_errors(fits: list[FitResult], name: str) -> list[float]:
    """The 16th, 50th and 84th percentiles of one parameter's error."""
    return np.percentile(errors_of(fits, name) or [math.nan], [16, 50, 84]).tolist()


def _errors(target: RotatingTarget, best: Forecast | None, fits: list[FitResult]) -> QTable:
    rows = []
    for name, error, share in zip(best.names, *best.errors(), strict=True) if best else ():
        parameter = getattr(target, name)
        is_vague = name.startswith(("radius", "contrast")) and error > _LINEAR_SHARE_OF_VALUE * abs(parameter.value)
        is_linear = share < _LINEAR_SHARE_OF_PRIOR and not is_vague
        low, usual, high = _usual_errors(fits, name) if fits else [error] * 3
        rows.append((name, parameter.value, usual, str(parameter.unit or ""), is_linear, error, low, high))
    names = ("parameter", "value", "error", "unit", "linear", "best_error", "error_low", "error_high")
    return QTable(rows=rows or None, names=names, dtype=(str, float, float, str, bool, float, float, float))


def _limits(lone: RotatingTarget, best: Forecast, contrasts: list[float], rehearsal: Rehearsal | None) -> list[Limit]:
    """For each of the rising ``contrasts``. The search starts from the strongest, which is surest to be found."""
    if rehearsal is None:
        return [Limit(best.smallest_radius(contrast, STRONG), 1.0) for contrast in contrasts]
    limits = [Limit(math.nan, 1.0)]
    for contrast in reversed(contrasts):
        limits.append(rehearsal.limit(lone, best, contrast, limits[-1].efficiency))
    return limits[:0:-1]


def _forecast(target: RotatingTarget, outlook: Outlook, pairs: int, seed: int, progress: bool | None) -> Plan:
    campaign = outlook.campaign
    lone = outlook.lone
    best = Forecast.of(target, campaign) if _has_free_features(target) else None
    best_lone = Forecast.of(lone, campaign)
    contrasts = sorted({*_CONTRASTS, float(lone.contrast_0.value)}, key=abs)
    total = pairs * (len(contrasts) + (EFFORT_ON_ERRORS if best else 0))
    with showing_progress(progress), long_step("simulating", total) as bar:
        rehearsal = Rehearsal(campaign, pairs, seed, bar.update) if pairs else None
        fits = rehearsal.fits(target) if rehearsal and best else []
        limits = _limits(lone, best_lone, contrasts, rehearsal)

    detectable = QTable({"contrast": contrasts, "radius": [limit.radius for limit in limits] * u.deg})
    detectable["lat"] = lone.lat_0.quantity
    detectable["best_radius"] = [best_lone.smallest_radius(contrast, STRONG) for contrast in contrasts] * u.deg
    best_bayes = best.log_bayes_factor(best.start) if best else math.nan
    return Plan(
        snr=campaign.snr,
        log_bayes_factor=float(np.median([result.log_bayes_factor for result in fits])) if fits else best_bayes,
        errors=_errors(target, best, fits),
        detectable=detectable,
        best_log_bayes_factor=best_bayes,
        simulations=2 * pairs,
        truth=SurfaceMap.from_target(target) if fits else None,
        recovered=fits[0].surface_map() if fits else None,
        _outlook=replace(outlook, limits=limits),
    )


def plan(
    target: RotatingTarget,
    template: Template | None = None,
    *,
    cadence: u.Quantity,
    duration: u.Quantity,
    exposure: u.Quantity | None = None,
    instrument: str | None = None,
    resolving_power: float | None = None,
    snr: float | None = None,
    magnitude: float | u.Quantity | None = None,
    aperture: u.Quantity | None = None,
    throughput: float | None = None,
    wavelength: u.Quantity | None = None,
    host_contrast: float | None = None,
    host_leakage: float = 1.0,
    simulations: int = 6,
    seed: int = 0,
    progress: bool | None = None,
) -> Plan:
    """Forecast the errors on a target's free parameters, and the smallest spot that could be detected.

    It simulates the observation and runs the default fit on it, a few dozen times in all. Beside that it gives the
    best case, from the Fisher matrix of a fit that assumes white noise and no other structure.

    Parameters
    ----------
    target : `RotatingTarget`
        At its expected values, in one band. It may be featureless.
    template : specutils spectrum or list of them, optional
        The unbroadened spectrum over the wavelengths to be observed. Without one, a light curve is planned.
    cadence, duration : `~astropy.units.Quantity`
        The step between exposures, and the length of the run.
    exposure : `~astropy.units.Quantity`, optional
        By default the whole cadence.
    instrument : {"crires+", "igrins", "kpic", "elt-andes", "elt-metis", "jwst-nirspec", "jwst-miri"}, optional
        Gives the resolving power, aperture and throughput that are not given.
    resolving_power : float, optional
        In place of the target's broadening.
    snr : float, optional
        In one exposure: of a pixel, with three to a resolution element, or of a light curve's point.
    magnitude : float or `~astropy.units.Quantity`, optional
        The target's own, in place of ``snr``, for photon noise alone. At the wavelengths observed: a Vega magnitude
        (1.1 to 22 um), or a Quantity in ``ABmag`` or ``Jy``.
    aperture : `~astropy.units.Quantity`, optional
        The telescope's diameter.
    throughput : float, optional
        The share of the photons on that circle that are counted.
    wavelength : `~astropy.units.Quantity`, optional
        For a light curve with a magnitude: the two ends of the band.
    host_contrast : float, optional
        For a planet with a ``magnitude``: its flux over its host star's, whose photons add to the noise.
    host_leakage : float, optional
        The share of the host's light that is recorded with the planet's; 1 if they are not resolved.
    simulations : int, optional
        How many mock observations are fitted for each detectable radius, rounded up to an even count. The target's
        own errors get three times as many, and more if they scatter widely. With 0 the forecast is the best case
        alone, which takes a second or two.
    seed : int, optional
        For their noise and their fits.
    progress : bool, optional
        Show a progress bar; by default only on a terminal or in a notebook.

    Returns
    -------
    Plan
    """
    if not isinstance(target, RotatingTarget) or len(target.bands) > 1:
        raise DopplermapError("plan needs a RotatingTarget with at most one band.")
    if target.companion is not None:
        raise DopplermapError("plan forecasts for a lone target. Leave out the companion, or simulate and fit.")
    if (snr is None) == (magnitude is None):
        raise DopplermapError("Give either the snr, or a magnitude.")
    if (snr is not None and host_contrast is not None) or (host_contrast is None and host_leakage != 1):
        raise DopplermapError(
            "host_leakage goes with a host_contrast, and that with a magnitude. An snr includes both."
        )
    pairs = math.ceil(whole_number(simulations, "simulations", 0, _MOST_SIMULATIONS) / 2)
    exposure = cadence if exposure is None else exposure
    times = _times(cadence, duration, exposure, template is not None)

    if instrument is not None:
        defaults = preset(instrument)
        resolving_power = defaults.resolving_power if resolving_power is None else resolving_power
        aperture = defaults.aperture if aperture is None else aperture
        throughput = defaults.throughput if throughput is None else throughput
    target = target.copy() if template is None else _resolved(target, resolving_power)
    ends, share = _bandpass(target, template, wavelength)
    if instrument is not None and ends.size:
        warn_of_wavelengths(instrument, ends, counts_photons=snr is None)
    if magnitude is not None:
        if not ends.size:
            raise DopplermapError("A light curve's magnitude needs the wavelength of the band's two ends.")
        snr = photon_snr(magnitude, float(np.mean(ends)), share, aperture, throughput, exposure)
        snr /= host_penalty(host_contrast, host_leakage)

    campaign = Campaign(template, times, exposure, as_positive(snr, u.one, "snr"))
    outlook = Outlook(campaign, _lone_spot(target), cadence, magnitude)
    return _forecast(target, outlook, pairs, resolve_seed(seed), progress)
