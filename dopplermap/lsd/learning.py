"""The rest spectrum, learned from the series itself.

Only the mean of the epochs is used. Its noise is independent of the epochs' departures from it, which are what a map is
made of, so the template cannot make a signal. The posterior mean is not correlated with its own error, so a
deconvolution with it is not biased either: the error acts as more noise, which `LSD` adds.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from .._units import KMS, LIGHT_SPEED, as_positive
from ..data import rest_spectrum, stack
from ..data.contaminant import Contaminant
from ..data.learned import MODEL_ALONE, MODEL_REFINED, NO_MODEL, LearnedTemplate
from ..data.linemask import LineMask
from ..data.order import Order, match_orders
from ..data.rest_spectrum import FWHM, SHAPE, MeanSpectrum, Posterior, Prior
from ..data.series import SpectralSeries
from ..exceptions import DopplermapError, warn
from .design import TemplateDesign, flux_integral
from .pairing import warn_of_motion
from .window import find_line, pixel_width

log = logging.getLogger(__name__)

_COARSEST = 30.0  # km/s in a pixel, beyond which no rotation is resolved
_FINE = 3  # points of the template to a pixel, so that a model's narrow lines do not alias
_MARGIN = 2.0  # times the line's half width, by which the template reaches beyond the spectra
_MODEL_SCALE_ERROR = 0.5  # of the depth of a model's lines, in one order
_HOST_SCALE = 3.0  # the prior's width for a contaminant's share of the flux, which is thus nearly free
# The mean of a spotted surface is not a featureless one. On simulated clouds and spots, that moves vsini this much.
_VSINI_FLOOR = 0.015
_TELLURIC_FLOOR = 0.025  # of vsini: the rms that dividing out telluric lines added, on simulated model atmospheres
_FIRST_ZERO = 4.1  # of the rotation's transform, in wavenumber times vsini
_ROTATION_VARIANCE = 0.23  # of its line profile, over vsini squared
_VSINI_PROBE = 0.02  # the relative step with which the evidence's curvature is measured
_VSINI_REACHES = (0.8, 0.16, 0.03)  # of its log, in searches that each span two steps of the one before
_CLEAR = 5.0  # a difference of log evidence
_SMOOTH_WALK = 3e-4  # of a continuum without lines, which changes by 1% over 1,000 km/s


@dataclass(frozen=True)
class _MeanOrder:
    grid: np.ndarray
    spectrum: MeanSpectrum


def linear_limb_darkening(coefficients: float | Sequence[float]) -> float:
    """The linear law that is closest, over the disk, to a linear, quadratic or four-term one."""
    values = np.atleast_1d(np.asarray(coefficients, float))
    if values.shape not in ((1,), (2,), (4,)) or not np.isfinite(values).all():
        raise DopplermapError(f"limb_darkening must be 1, 2 or 4 finite coefficients, not {coefficients!r}.")
    mu = np.linspace(0, 1, 201)[:, None]
    powers = np.arange(1, values.size + 1)
    darkening = (1 - mu ** (powers / 2) if values.size == 4 else (1 - mu) ** powers) @ values
    weight = (mu * (1 - mu))[:, 0]
    return float(np.clip(weight @ darkening / (weight @ (1 - mu[:, 0])), -1, 1))


def _mean_orders(series: SpectralSeries, contaminant: Contaminant | None) -> list[_MeanOrder]:
    orders = []
    unmoved = np.zeros(len(series))
    for track in filter(None, map(stack.usable, match_orders(series.orders))):
        grid = stack.even_grid(track, unmoved)
        flux, weight = stack.Stack.of(track, grid, unmoved).levelled().mean()
        host = None
        if contaminant is not None:
            weight = weight * contaminant.covers(grid)
            host = _HOST_SCALE * contaminant.columns(grid)
        if np.count_nonzero(weight) >= stack.FEWEST_PIXELS:
            orders.append(_MeanOrder(grid, MeanSpectrum(grid[1] - grid[0], flux, weight, columns=host)))
    if not orders:
        raise DopplermapError(f"No order has {stack.FEWEST_PIXELS} good pixels with light, to learn a template from.")
    return orders


def _vsini_error(spectra: Sequence[MeanSpectrum], prior: Prior, names: Sequence[str]) -> float:
    """From the curvature of the evidence, with the other parameters refitted."""
    peak = rest_spectrum.log_evidence(spectra, prior)
    drops = []
    for sign in (-1, 1):
        moved = replace(prior, vsini=prior.vsini * (1 + sign * _VSINI_PROBE))
        drops.append(peak - rest_spectrum.log_evidence(spectra, rest_spectrum.best_prior(spectra, moved, names, 2)))
    return _with_floor(prior.vsini, sum(drops))


def _width_allowance(prior: Prior) -> float:
    """Half of what vsini would gain if the breadth of the rest spectrum's lines were rotation too.

    Broad lines leave little power at the rotation's zeros, and vsini then rests on the shape assumed for them.
    """
    wavenumber = np.array([1 / 3, 1]) * _FIRST_ZERO / prior.vsini
    power = prior.step_power(wavenumber, 1e-3) / wavenumber**2
    variance = np.log(power[0] / power[1]) / np.diff(wavenumber**2)[0] - prior.instrument**2
    return 0.5 * float(np.sqrt(prior.vsini**2 + max(variance, 0) / _ROTATION_VARIANCE) - prior.vsini)


def _with_floor(vsini: float, drop: float) -> float:
    """The error of vsini, from how far the log evidence falls at the probes on both sides together."""
    statistical = _VSINI_PROBE / np.sqrt(max(drop, _VSINI_PROBE**2))
    return vsini * float(np.hypot(statistical, _VSINI_FLOOR))


def _margin(order: _MeanOrder, prior: Prior) -> int:
    return int(_MARGIN * (prior.vsini + FWHM * prior.instrument) / order.spectrum.step) + 8


def _fine_grid(order: _MeanOrder, margin: int) -> np.ndarray:
    points = np.arange(_FINE * (order.grid.size + 2 * margin - 1) + 1)
    return order.grid[0] + order.spectrum.step * (points / _FINE - margin)


class _Model:
    """A model spectrum to start from, at the velocity ``rv`` against the data."""

    def __init__(self, design: TemplateDesign, rv: float) -> None:
        self.design = design
        self.rv = rv

    def lines(self, fine: np.ndarray) -> np.ndarray:
        """Its flux over its mean, minus 1; zero where it is not known."""
        half = 0.5 * (fine[1] - fine[0])
        x = fine - self.rv
        grid, flux = max(self.design.stretches, key=lambda part: min(part[0][-1], x[-1]) - max(part[0][0], x[0]))
        if grid[-1] < x[0] or grid[0] > x[-1]:
            return np.zeros(x.size)
        binned = np.diff(flux_integral(grid, flux, np.append(x - half, x[-1] + half)))
        return binned / binned.mean() - 1

    def rest_and_broadened(self, order: _MeanOrder, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
        """Its lines under the order's continuum, on the fine grid, and as the rotation makes them on the pixels."""
        margin = _margin(order, prior)
        fine = _fine_grid(order, margin)
        # The continuum is smooth over ten line widths.
        continuum = gaussian_filter1d(order.spectrum.flux, 10 * margin / _MARGIN)
        lines = self.lines(fine) * np.interp(fine, order.grid, continuum)
        size = fft.next_fast_len(fine.size)
        transfer = prior.transfer(2 * np.pi * fft.rfftfreq(size, fine[1] - fine[0]))
        return lines, fft.irfft(fft.rfft(lines, size) * transfer, size)[_FINE * margin :: _FINE][: order.grid.size]

    def subtracted(self, order: _MeanOrder, prior: Prior) -> MeanSpectrum:
        """The mean spectrum less the model's lines, whose scale is the first column's amplitude."""
        broadened = self.rest_and_broadened(order, prior)[1]
        columns = _MODEL_SCALE_ERROR * broadened[:, None]
        if order.spectrum.columns is not None:
            columns = np.hstack([columns, order.spectrum.columns])
        return replace(order.spectrum, flux=order.spectrum.flux - broadened, columns=columns)


class _Learner:
    """Fits priors to the pieces of the mean spectrum that say most."""

    def __init__(self, orders: list[_MeanOrder]) -> None:
        self.orders = orders
        self.pieces = rest_spectrum.sample([order.spectrum for order in orders])

    def sample(self, model: _Model | None = None, prior: Prior | None = None) -> list[MeanSpectrum]:
        """Those pieces, less a model as the prior's rotation broadens it."""
        if model is None or prior is None:
            return [self.orders[index].spectrum[part] for index, part in self.pieces]
        return [model.subtracted(self.orders[index], prior)[part] for index, part in self.pieces]

    def align(self, model: _Model, prior: Prior, reach: float) -> None:
        """Move the model to the velocity, within ``reach``, at which it explains most."""
        for span in (reach, reach / 4, reach / 16):
            trials = model.rv + np.linspace(-span, span, 9)
            scores = [rest_spectrum.log_evidence(self.sample(_Model(model.design, rv), prior), prior) for rv in trials]
            model.rv = float(trials[np.argmax(scores)])

    def error_prior(self, model: _Model, rotation: Prior) -> Prior:
        """The prior of the model's error, for the rotation of another prior."""
        residuals = self.sample(model, rotation)
        guess = rest_spectrum.first_guess(residuals, rotation.vsini, rotation.instrument, rotation.limb_darkening)
        return rest_spectrum.best_prior(residuals, guess.prior, SHAPE)

    def fit_vsini(self, model: _Model, prior: Prior) -> tuple[Prior, float]:
        """The prior whose rotation suits the model and its error best, and the error of that vsini."""

        def cost(log_vsini: float) -> float:
            trial = replace(prior, vsini=float(np.exp(log_vsini)))
            return -rest_spectrum.log_evidence(self.sample(model, trial), trial)

        for reach in _VSINI_REACHES:
            trials = np.log(prior.vsini) + np.linspace(-reach, reach, 11)
            best = trials[np.argmin([cost(trial) for trial in trials])]
            prior = self.error_prior(model, replace(prior, vsini=float(np.exp(best))))
        curvature = cost(best - _VSINI_PROBE) + cost(best + _VSINI_PROBE) - 2 * cost(best)
        return prior, _with_floor(prior.vsini, curvature)

    def evidence(self, model: _Model, refined: Prior, alone: Prior) -> dict[str, float]:
        """The log evidence for each way to explain the mean spectrum, less the highest."""
        residuals = self.sample(model, refined)
        trusted = replace(refined, line_amplitude=0.0, wing_amplitude=0.0, walk=_SMOOTH_WALK)
        trusted = rest_spectrum.best_prior(residuals, trusted, ("narrow_amplitude", "noise_scale"))
        # The Bayesian information criterion charges the other two for their four more parameters.
        charge = 2 * np.log(sum(spectrum.flux.size for spectrum in residuals))
        evidence = {
            MODEL_ALONE: rest_spectrum.log_evidence(residuals, trusted),
            MODEL_REFINED: rest_spectrum.log_evidence(residuals, refined) - charge,
            NO_MODEL: rest_spectrum.log_evidence(self.sample(), alone) - charge,
        }
        return {name: float(value - max(evidence.values())) for name, value in evidence.items()}


def _rest_order(order: _MeanOrder, prior: Prior, model: _Model | None) -> tuple[Order, float]:
    """An order of the template, and the target's share of the mean flux."""
    margin = _margin(order, prior)
    posterior = Posterior(order.spectrum if model is None else model.subtracted(order, prior), prior)
    fine = _fine_grid(order, margin)
    grid = fine[::_FINE]
    flux = posterior.rest(margin)
    if model is not None:
        scale = 1 + _MODEL_SCALE_ERROR * posterior.amplitudes[0]
        flux = CubicSpline(grid, flux)(fine) + scale * model.rest_and_broadened(order, prior)[0]
        grid = fine - model.rv
    # A contaminant's continuum cannot be told from the target's, but the lines' depth only sets the profiles' scale.
    level = max(float(flux.mean()), 2 * float(flux.std()))
    return Order.clean(np.exp(grid / LIGHT_SPEED), 1 + (flux - flux.mean()) / level), level


def _check_lines(spectra: Sequence[MeanSpectrum], prior: Prior) -> None:
    """Refuse spectra in which a continuum and noise explain as much as lines do."""
    blank = replace(prior, line_amplitude=0.0, wing_amplitude=0.0, walk=min(prior.walk, _SMOOTH_WALK))
    blank = rest_spectrum.best_prior(spectra, blank, ("noise_scale",), 3)
    if rest_spectrum.log_evidence(spectra, prior) < rest_spectrum.log_evidence(spectra, blank) + 2 * _CLEAR:
        raise DopplermapError("The mean spectrum shows no lines above its noise. Give a template (--template).")


def learn_template(
    series: SpectralSeries,
    vsini: u.Quantity | None = None,
    broadening: u.Quantity = 6 * KMS,
    limb_darkening: float | Sequence[float] = 0.5,
    start: object = None,
    *,
    contaminant: object = None,
) -> LearnedTemplate:
    """Learn the target's unbroadened spectrum from the mean of its spectra, to use in place of a model atmosphere.

    The mean is taken as a Gaussian process convolved with the line of a featureless body, and the template is that
    process's posterior mean. The mean line profile then holds no news: a polar cap or a band becomes part of the
    template. Fits and maps therefore use only the line's changes, and a measured vsini carries
    ``vsini_error``. Remove telluric lines first.

    Parameters
    ----------
    series : `SpectralSeries`
        Spectra in which the target keeps one velocity.
    vsini : `~astropy.units.Quantity`, optional
        By default the value with the highest evidence, which comes from the zeros of the rotation's transform.
    broadening : `~astropy.units.Quantity`, optional
        The instrument's FWHM.
    limb_darkening : float or sequence of float, optional
        1, 2 or 4 coefficients.
    start : specutils spectrum or list of them, optional
        A model, of which only the error is learned. Velocities then count from the model's. Without one, they count
        from the target's mean velocity.
    contaminant : specutils spectrum or list of them, optional
        As for `LSD`, which needs it too.

    Returns
    -------
    LearnedTemplate
    """
    if not isinstance(series, SpectralSeries):
        raise DopplermapError(f"learn_template takes a SpectralSeries, not {type(series).__name__}.")
    if isinstance(start, LineMask):
        raise DopplermapError("A template cannot be learned from a line mask. Start from a model spectrum, or none.")
    if (pixel := pixel_width(series)) > _COARSEST:
        raise DopplermapError(
            f"Pixels of {pixel:.3g} km/s do not resolve a rotation, so no template can be learned. Cut light curves "
            "from low-resolution spectra instead: SpectralSeries.light_curve (--region)."
        )
    speed = None if vsini is None else as_positive(vsini, KMS, "vsini")
    instrument = max(as_positive(broadening, KMS, "broadening"), pixel) / FWHM
    darkening = linear_limb_darkening(limb_darkening)
    host = None if contaminant is None else Contaminant(contaminant)
    warn_of_motion(series)

    learner = _Learner(_mean_orders(series, host))
    prior, error, is_sure = _fit_prior(learner.sample(), speed, instrument, darkening)
    learned: dict[str, object] = {"broadening_kms": float(FWHM * instrument), "limb_darkening": darkening}
    model = None
    if start is not None:
        design = TemplateDesign(start)
        low, high = find_line(series, design, host, None)
        model = _Model(design, (low + high) / 2)
        alone = prior
        prior = prior if is_sure else replace(prior, vsini=(high - low) / 4)
        learner.align(model, prior, (high - low) / 8)
        prior = learner.error_prior(model, prior)
        if speed is None:
            prior, error = learner.fit_vsini(model, prior)
        learned["log_evidence"] = learner.evidence(model, prior, alone)
    elif not is_sure:
        warn(
            "The mean spectrum does not tell the rotation from the lines' own width, so the learned vsini of "
            f"{prior.vsini:.1f} km/s is a guess, and so are the map's latitudes. Give vsini (--vsini) or a template."
        )
    if error and "telluric_depth" in series.meta:
        error = float(np.hypot(error, _TELLURIC_FLOOR * prior.vsini))
    learned |= {"vsini_kms": prior.vsini, "vsini_error_kms": error, "rv_kms": 0.0 if model is None else model.rv}

    orders, levels = zip(*(_rest_order(order, prior, model) for order in learner.orders), strict=True)
    variance = np.median([np.median(order.spectrum.variance) for order in learner.orders])
    lags, covariance = rest_spectrum.error_autocovariance(prior, pixel, float(variance))
    learned["error_autocovariance"] = [lags.round(4).tolist(), (covariance / np.median(levels) ** 2).tolist()]
    template = LearnedTemplate(list(orders), {"learned": learned, "medium": "vacuum", "medium_source": "the spectra"})
    for sentence in template.sentences:
        log.info("%s", sentence)
    return template


def _fit_prior(
    spectra: Sequence[MeanSpectrum], vsini: float | None, instrument: float, limb_darkening: float
) -> tuple[Prior, float, bool]:
    """The prior with the highest evidence, the error of its vsini, and whether a rotation is clearly seen."""
    guess = rest_spectrum.first_guess(spectra, vsini, instrument, limb_darkening)
    prior = rest_spectrum.best_prior(spectra, guess.prior, SHAPE if vsini else (*SHAPE, "vsini"))
    _check_lines(spectra, prior)
    if vsini:
        return prior, 0.0, True
    if guess.rotation_evidence < _CLEAR:
        # The rotation can be anything up to that which would give the lines' whole width.
        return prior, float(np.hypot(prior.vsini, 2 * _width_allowance(prior))), False
    return prior, float(np.hypot(_vsini_error(spectra, prior, SHAPE), _width_allowance(prior))), True
