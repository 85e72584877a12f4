"""What an observation would show, before it is made."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._display import html_list, html_table
from .._units import KMS, LIGHT_SPEED, as_positive, as_value
from ..data.times import as_exposure
from ..exceptions import DopplermapError, warn
from ..inference.checks.verdict import STRONG
from ..inference.fitting.compare import with_spots
from ..lsd.design import TemplateDesign
from ..lsd.operator import LSD
from ..models.target import RotatingTarget, as_target
from . import observations
from .fisher import Forecast
from .instruments import photon_snr, preset

_CLEAN = 1e4  # the signal-to-noise ratio of the mock data that give the likelihood its shape
_MOST_SPECTRA, _MOST_POINTS = 2000, 200_000
_CONTRASTS = (0.03, 0.1, 0.3, 1.0)


@dataclass(frozen=True, eq=False)
class Plan:
    """A forecast by `plan`, for white noise.

    Attributes
    ----------
    snr : float
        In one exposure: of a pixel, with three to a resolution element, or of a light curve's point.
    log_bayes_factor : float
        Expected for the target's own features; NaN if it has none that are free.
    errors : `~astropy.table.QTable`
        Each free ``parameter`` with its ``value``, ``error`` and ``unit``. Where ``linear`` is false, the error
        is too large for the estimate to be more than a guide.
    detectable : `~astropy.table.QTable`
        For several values of ``contrast``, the least ``radius`` of a circular spot at ``lat`` that reaches a log
        Bayes factor of 5 half of the time; NaN if none does.
    """

    snr: float
    log_bayes_factor: float
    errors: QTable
    detectable: QTable

    def _sentences(self) -> list[str]:
        lines = [f"Signal-to-noise ratio in one exposure: {self.snr:.4g}"]
        if np.isfinite(self.log_bayes_factor):
            lines.append(f"Expected log Bayes factor of the target's features: {self.log_bayes_factor:.1f}")
        sizes = (
            f"{f'{radius:.1f}' if np.isfinite(radius) else 'none'} at contrast {contrast:g}"
            for contrast, radius in self.detectable.iterrows("contrast", "radius")
        )
        return [*lines, f"Smallest detectable radius at latitude {self.detectable['lat'][0]:g}: {', '.join(sizes)}"]

    def __repr__(self) -> str:
        lines = [
            f"  {row['parameter']:12} = {row['value']:.5g} +- {row['error']:.2g} {row['unit']}".rstrip()
            + "  (rough: the error is large)" * (not row["linear"])
            for row in self.errors
        ]
        return "\n".join(self._sentences() + ["Expected errors:"] * bool(lines) + lines)

    def _repr_html_(self) -> str:
        return html_list(self._sentences()) + html_table([dict(row) for row in self.errors])


def _mock_profiles(target: RotatingTarget, template: Any, times: u.Quantity, exposure: u.Quantity) -> Any:
    """Profiles with the right normal equations. Every epoch has the same, so one spectrum is deconvolved."""
    vsini, fwhm = target.vsini.value, target.broadening.value
    if not 0 < fwhm < 2 * vsini:
        raise DopplermapError(
            f"An instrument profile of {fwhm:.4g} km/s cannot map a line with vsini = {vsini:g} km/s. Give vsini and a "
            "resolving_power that resolves it, or leave out the template to plan a light curve."
        )
    series = observations.spectra(as_target(target, features=False), template, times[:1], snr=_CLEAN, seed=0)
    grid = target.rv.quantity + np.array([-1, 1]) * (1.2 * vsini + 1.5 * fwhm) * KMS
    profiles = LSD(template, grid)(series)[np.zeros(len(times), int)]
    profiles.time, profiles.exposure = times, as_exposure(exposure, len(times))
    return profiles


def _errors(forecast: Forecast | None, target: RotatingTarget) -> QTable:
    rows = []
    for name, error, share in zip(forecast.problem.free, *forecast.errors(), strict=True) if forecast else ():
        parameter = getattr(target, name)
        relative = name.startswith(("radius", "contrast")) and error > 0.25 * abs(parameter.value)
        rows.append((name, parameter.value, error, str(parameter.unit or ""), share < 0.3 and not relative))
    names = ("parameter", "value", "error", "unit", "linear")
    return QTable(rows=rows or None, names=names, dtype=(str, float, float, str, bool))


def _detectable(target: RotatingTarget, data: Any, gain: float) -> QTable:
    lone = as_target(target, features=False)
    for name in lone.param_names:
        getattr(lone, name).fixed, getattr(lone, name).tied = True, False
    lone.body.bands = lone.body.bands if "temperature" in lone.param_names else {}
    lone, contrasts = with_spots(lone, 1), set(_CONTRASTS)
    if "contrast_0" not in lone.param_names:
        raise DopplermapError("A plan needs a target with contrasts, not temperatures.")
    lone.lon_0, lone.lat_0 = 0 * u.deg, 0 * u.deg
    if first := next((feature for feature in target.features if "radius" in feature.param_names), None):
        lone.lon_0, lone.lat_0 = first.lon.quantity, first.lat.quantity
        contrasts |= {float(first.contrast.value)} - {0.0}
    forecast, table = Forecast(lone, data, gain), QTable({"contrast": sorted(contrasts)})
    table["radius"] = [forecast.smallest_radius(contrast, STRONG) for contrast in table["contrast"]] * u.deg
    table["lat"] = lone.lat_0.quantity
    return table


def plan(
    target: RotatingTarget,
    template: Any = None,
    *,
    cadence: u.Quantity,
    duration: u.Quantity,
    exposure: u.Quantity | None = None,
    instrument: str | None = None,
    resolving_power: float | None = None,
    snr: float | None = None,
    magnitude: Any = None,
    aperture: u.Quantity | None = None,
    throughput: float | None = None,
    wavelength: u.Quantity | None = None,
) -> Plan:
    """Forecast the errors on a target's free parameters, and the smallest spot that could be detected.

    It uses the Fisher matrix of the likelihood that a fit would use, nuisance terms included.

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
    instrument : {"crires+", "igrins", "elt-andes", "jwst-nirspec"}, optional
        Gives the resolving power, aperture and throughput that are not given.
    resolving_power : float, optional
        In place of the target's broadening.
    snr : float, optional
        In one exposure: of a pixel, with three to a resolution element, or of a light curve's point.
    magnitude : float or `~astropy.units.Quantity`, optional
        In place of ``snr``, for photon noise alone. At the wavelengths observed: a Vega magnitude (1.1 to 5 um),
        or a Quantity in ``ABmag`` or ``Jy``.
    aperture : `~astropy.units.Quantity`, optional
        The telescope's diameter.
    throughput : float, optional
        The share of the photons on that circle that are counted.
    wavelength : `~astropy.units.Quantity`, optional
        For a light curve with a magnitude: the two ends of the band.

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
    times, exposure = observations.schedule(duration, cadence), cadence if exposure is None else exposure
    if not 5 <= len(times) <= (most := _MOST_POINTS if template is None else _MOST_SPECTRA):
        raise DopplermapError(f"A plan has 5 to {most} exposures, not {len(times)}. Change the cadence or duration.")
    if as_positive(exposure, u.s, "exposure") > as_positive(cadence, u.s, "cadence") * (1 + 1e-9):
        raise DopplermapError("The exposure is longer than the cadence. Shorten it.")
    target, known = target.copy(), None if instrument is None else preset(instrument)
    if known:
        resolving_power = known.resolving_power if resolving_power is None else resolving_power
        aperture = known.aperture if aperture is None else aperture
        throughput = known.throughput if throughput is None else throughput

    if template is not None:
        if resolving_power is not None:
            target.broadening = LIGHT_SPEED / as_positive(resolving_power, u.one, "resolving_power") * KMS
        data, ends = _mock_profiles(target, template, times, exposure), TemplateDesign(template).span
        share = target.broadening.value / LIGHT_SPEED / observations.PIXELS_PER_FWHM
    else:
        data = observations.light_curve(target, times, snr=_CLEAN, exposure=exposure, seed=0)
        ends = np.empty(0) if wavelength is None else as_value(wavelength, u.um, "wavelength")
        if magnitude is not None and (ends.size != 2 or not 0 < ends.min() < ends.max()):
            raise DopplermapError("A light curve's magnitude needs the wavelength of the band's two ends.")
        share = np.log(ends.max() / ends.min()) if ends.size else np.nan
    if known and ends.size and not known.microns[0] <= ends.min() <= ends.max() <= known.microns[1]:
        warn(
            "{} covers only {:g} to {:g} um, but all of the wavelengths given count.".format(instrument, *known.microns)
        )
    if snr is None:
        snr = photon_snr(magnitude, float(np.mean(ends)), share, aperture, throughput, exposure)
    gain = as_positive(snr, u.one, "snr") / _CLEAN

    is_free = any(
        not (target.fixed[n] or target.tied[n]) for n, o in target.body.origins.items() if o.feature is not None
    )
    forecast = Forecast(target, data, gain) if is_free else None
    bayes = forecast.log_bayes_factor(forecast.start) if forecast else np.nan
    return Plan(float(snr), bayes, _errors(forecast, target), _detectable(target, data, gain))
