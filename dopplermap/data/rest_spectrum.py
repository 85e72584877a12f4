"""A mean spectrum as a Gaussian process: a rest spectrum that the rotation has broadened, plus narrow lines and noise.

The rest spectrum is random lines on a random walk, which stands for the continuum and for broad wings. Differences of
neighbouring pixels then have a banded covariance, so the cost grows in proportion to the pixels.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy  # its signal package takes half a second to import, and loads on first use
from scipy import fft, linalg, optimize, special

FWHM = np.sqrt(8 * np.log(2))
_TAIL = 6.0  # sigmas, beyond which a Gaussian covariance is below 2e-8
_WINGS = 3.5  # the width of the broad lines over the instrument's: between the narrow lines and the walk
_UNKNOWN = 10.0  # the variance of a masked pixel, of a flux near 1
_LEAST_VARIANCE = 1e-9  # of a pixel; it keeps the covariance regular
_SAMPLE = 6000  # pixels, from which the prior is learned: its errors are then below those of the model itself
_PIECE = 1500  # pixels at most from one order, so that several take part
_SCAN_STEP = 1.025  # between trial values of vsini: the width of the evidence's peak in good data
_SCAN_WIDTHS = (0.5, 1.0, 1.8)  # of the rest spectrum's lines, over the instrument's
_SCAN_ROUNDS = 40  # after which the scan's costs are within about 1 of their limit
SHAPE = (
    "line_width",
    "line_amplitude",
    "wing_amplitude",
    "walk",
    "narrow_amplitude",
    "noise_scale",
)  # what is always fitted
_FASTEST = 200.0  # km/s; faster rotators need vsini to be given
_SLOWEST = 0.2  # vsini, in the instrument's sigmas
_VSINI_ROOM = 1.3  # a factor past the fastest, or past the present vsini
_WIDTH_BOUNDS = {"line_width": (0.3, 2.0), "narrow_width": (0.6, 1.6)}  # in the instrument's sigmas
_OTHER_BOUNDS = {
    "line_amplitude": (2e-3, 3.0),
    "wing_amplitude": (2e-3, 3.0),
    "narrow_amplitude": (1e-4, 3.0),
    "walk": (1e-4, 3.0),
    "envelope_share": (0.02, 3.0),
    "noise_scale": (0.5, 30.0),
}
_MOST_PEAKS = 5
_TAPERED = 0.1  # of a spectrum, at either end
_BAND = 0.02  # the relative width of the periodogram's bins


@dataclass(frozen=True)
class Prior:
    """What the spectrum is expected to look like. Widths are Gaussian sigmas in km/s; amplitudes are rms fluxes."""

    vsini: float
    limb_darkening: float
    instrument: float
    line_width: float
    line_amplitude: float
    wing_amplitude: float  # of a second, broad set of lines, which stands for the wings that pressure makes
    walk: float  # the continuum's change over 1 km/s
    narrow_width: float  # of what the rotation has not broadened
    narrow_amplitude: float  # of that, everywhere
    envelope_share: float = 0.0  # of that, over a spectrum's envelope
    noise_scale: float = 1.0

    def transfer(self, wavenumber: np.ndarray) -> np.ndarray:
        """The Fourier transform of a featureless body's line profile (Gray 2005, ch. 18)."""
        x = np.maximum(wavenumber * self.vsini, 1e-3)
        uniform = 2 * special.j1(x) / x
        darkened = 2 * (np.sin(x) - x * np.cos(x)) / x**3
        rotation = ((1 - self.limb_darkening) * uniform + self.limb_darkening * darkened) / (
            1 - self.limb_darkening / 3
        )
        return rotation * np.exp(-0.5 * (wavenumber * self.instrument) ** 2)

    def step_power(self, wavenumber: np.ndarray, step: float | np.ndarray) -> np.ndarray:
        """The power spectrum of the rest spectrum's differences between pixels ``step`` apart."""
        lines = self.line_amplitude**2 * _gaussian_power(wavenumber, self.line_width, step)
        lines += self.wing_amplitude**2 * _gaussian_power(wavenumber, _WINGS * self.instrument, step)
        return _differencing(wavenumber, step) * lines + self.walk**2 * step

    def bounds(self, name: str) -> tuple[float, float]:
        """The range in which a parameter is searched for."""
        if name == "vsini":
            return _SLOWEST * self.instrument, max(_FASTEST, self.vsini) * _VSINI_ROOM
        if name in _WIDTH_BOUNDS:
            low, high = _WIDTH_BOUNDS[name]
            return low * self.instrument, high * self.instrument
        return _OTHER_BOUNDS[name]


def _gaussian_power(wavenumber: np.ndarray, width: float, step: float | np.ndarray) -> np.ndarray:
    """Of white noise that is smoothed by a Gaussian, and scaled to unit variance."""
    return 2 * np.sqrt(np.pi) * width / step * np.exp(-((wavenumber * width) ** 2))


def _differencing(wavenumber: np.ndarray, step: float | np.ndarray) -> np.ndarray:
    return 4 * np.sin(0.5 * wavenumber * step) ** 2


@dataclass(frozen=True)
class MeanSpectrum:
    """Fluxes near 1 on an even grid, with their inverse variances.

    ``envelope`` is the size of the narrow lines at each pixel. ``columns`` are spectra that are added with
    amplitudes of unit variance.
    """

    step: float
    flux: np.ndarray
    weight: np.ndarray
    envelope: np.ndarray | None = None
    columns: np.ndarray | None = None

    def __getitem__(self, part: slice) -> "MeanSpectrum":
        envelope, columns = (None if array is None else array[part] for array in (self.envelope, self.columns))
        return MeanSpectrum(self.step, self.flux[part], self.weight[part], envelope, columns)

    @property
    def variance(self) -> np.ndarray:
        """Of each pixel."""
        return 1 / np.maximum(self.weight, 1 / _UNKNOWN) + _LEAST_VARIANCE


def _gaussian_correlation(width: float, size: int) -> np.ndarray:
    """Between pixels at each lag, for lines ``width`` pixels wide."""
    lags = np.arange(min(int(_TAIL * np.sqrt(2) * width) + 2, size))
    return np.exp(-0.25 * (lags / width) ** 2)


def gaussian_band(amplitude: np.ndarray, width: float) -> np.ndarray:
    """The covariance of lines ``width`` pixels wide whose size follows ``amplitude``, as its lower diagonals."""
    correlation = _gaussian_correlation(width, amplitude.size)
    padded = np.append(amplitude, np.zeros(correlation.size - 1))
    later = np.lib.stride_tricks.sliding_window_view(padded, amplitude.size)
    return correlation[:, None] * later * amplitude


def band_product(band: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """A symmetric matrix, given as its lower diagonals, times a vector."""
    return linalg.blas.dsbmv(len(band) - 1, 1.0, band, vector, lower=1)


def _differenced(band: np.ndarray) -> np.ndarray:
    """The lower diagonals of the covariance of differences."""
    padded = np.vstack([band, np.zeros((2, band.shape[1]))])
    result = padded[:-1, :-1] + padded[:-1, 1:] - padded[1:, :-1]
    result[1:] -= padded[:-2, 1:]
    result[0] -= padded[1, :-1]
    return result


class Posterior:
    """One spectrum under a prior.

    Attributes
    ----------
    log_evidence : float
        Of the spectrum, whose level is free.
    amplitudes : ndarray
        Of its columns.
    gram, data : ndarray
        The normal equations of those amplitudes, without their prior.
    """

    def __init__(self, spectrum: MeanSpectrum, prior: Prior) -> None:
        self.spectrum = spectrum
        self.prior = prior
        envelope = np.zeros(spectrum.flux.size) if spectrum.envelope is None else spectrum.envelope
        width = prior.narrow_width / spectrum.step
        self._enveloped = gaussian_band(prior.envelope_share * envelope, width)
        self._everywhere = prior.narrow_amplitude**2 * _gaussian_correlation(width, envelope.size)[:, None]
        factor = linalg.cholesky_banded(self._covariance(), lower=True, overwrite_ab=True, check_finite=False)

        columns = np.empty((envelope.size, 0)) if spectrum.columns is None else spectrum.columns
        steps = np.diff(np.column_stack([spectrum.flux - np.mean(spectrum.flux), columns]), axis=0)
        solved = linalg.cho_solve_banded((factor, True), steps, check_finite=False)
        products = steps.T @ solved
        self.gram = products[1:, 1:]
        self.data = products[1:, 0]
        precision = self.gram + np.eye(self.data.size)
        self.amplitudes = np.linalg.solve(precision, self.data)
        chi2 = products[0, 0] - self.data @ self.amplitudes
        self.log_evidence = float(-0.5 * (chi2 + np.linalg.slogdet(precision)[1]) - np.log(factor[0]).sum())
        self._pull = solved[:, 0] - solved[:, 1:] @ self.amplitudes
        self._explained = columns @ self.amplitudes

    def _reach(self) -> int:
        """The longest lag at which the broadened spectrum's differences are correlated."""
        blur = np.sqrt(2) * np.hypot(_WINGS, 1) * self.prior.instrument
        return int((2 * self.prior.vsini + _TAIL * blur) / self.spectrum.step) + 2

    def _covariance(self) -> np.ndarray:
        step = self.spectrum.step
        unbroadened = self._everywhere + self._enveloped
        unbroadened[0] += self.prior.noise_scale**2 * self.spectrum.variance
        unbroadened = _differenced(unbroadened)
        lags = min(max(self._reach(), len(unbroadened)), unbroadened.shape[1])
        size = fft.next_fast_len(4 * self._reach())
        wavenumber = 2 * np.pi * fft.rfftfreq(size, step)
        broadened = fft.irfft(self.prior.step_power(wavenumber, step) * self.prior.transfer(wavenumber) ** 2, size)
        band = np.empty((lags, unbroadened.shape[1]), order="F")
        band[:] = broadened[:lags, None]
        band[: len(unbroadened)] += unbroadened[:lags]
        return band

    def _pixel_pull(self) -> np.ndarray:
        return -np.diff(np.pad(self._pull, 1))

    def narrow_lines(self, everywhere: bool = False) -> np.ndarray:
        """The posterior mean of the narrow lines within the envelope, or of all."""
        return band_product(self._enveloped + everywhere * self._everywhere, self._pixel_pull())

    def broadened(self) -> np.ndarray:
        """The posterior mean of the broadened spectrum, without the columns."""
        noise = self.prior.noise_scale**2 * self.spectrum.variance * self._pixel_pull()
        return self.spectrum.flux - self._explained - self.narrow_lines(everywhere=True) - noise

    def rest(self, margin: int = 0) -> np.ndarray:
        """The posterior mean of the rest spectrum, with ``margin`` more pixels at either end."""
        pad = margin + self._reach()
        size = fft.next_fast_len(self._pull.size + 2 * pad + 1)
        wavenumber = 2 * np.pi * fft.rfftfreq(size, self.spectrum.step)
        transfer = self.prior.transfer(wavenumber)
        steps = fft.rfft(np.pad(self._pull, (pad + 1, 0)), size) * transfer
        steps *= self.prior.step_power(wavenumber, self.spectrum.step)
        rest = np.cumsum(fft.irfft(steps, size))
        broadened = np.cumsum(fft.irfft(steps * transfer, size))[pad : pad + self.spectrum.flux.size]
        level = np.average(self.broadened() - broadened, weights=self.spectrum.weight)
        return level + rest[pad - margin : pad + self.spectrum.flux.size + margin]


def error_autocovariance(prior: Prior, step: float, variance: float) -> np.ndarray:
    """Lags in km/s, and the autocovariance of the rest spectrum's posterior error, for pixels of this ``variance``."""
    lags = int((6 * prior.vsini + 20 * prior.instrument) / step)  # the rotation's zeros ring for three line widths
    wavenumber = 2 * np.pi * np.maximum(fft.rfftfreq(8 * lags, step), 1e-9)
    rest = prior.step_power(wavenumber, step) / _differencing(wavenumber, step)
    noise = prior.noise_scale**2 * variance
    noise += prior.narrow_amplitude**2 * _gaussian_power(wavenumber, prior.narrow_width, step)
    error = fft.irfft(rest * noise / (rest * prior.transfer(wavenumber) ** 2 + noise))[:lags]
    return np.array([step * np.arange(lags), error * np.linspace(1, 0, lags)])


def sample(spectra: Sequence[MeanSpectrum]) -> list[tuple[int, slice]]:
    """The pieces with the most structure over their noise, from which the prior is learned: spectrum and pixels."""
    pieces = []
    for index, spectrum in enumerate(spectra):
        edges = np.linspace(0, spectrum.flux.size, -(-spectrum.flux.size // _PIECE) + 1).astype(int)
        pieces += [(index, slice(start, stop)) for start, stop in pairwise(edges)]

    def structure(piece: tuple[int, slice]) -> float:
        part = spectra[piece[0]][piece[1]]
        lag = 10  # pixels: across a line's flank
        return float(np.median(np.abs(part.flux[lag:] - part.flux[:-lag]) * np.sqrt(part.weight[lag:])))

    pieces.sort(key=structure, reverse=True)
    sizes = np.cumsum([part.stop - part.start for _, part in pieces])
    return pieces[: max(int(np.searchsorted(sizes, _SAMPLE, side="right")), 1)]


def _with(prior: Prior, names: Sequence[str], logs: np.ndarray) -> Prior:
    return replace(prior, **dict(zip(names, np.exp(logs).tolist(), strict=True)))


def _start(prior: Prior, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The logs of some parameters, and of their bounds."""
    bounds = np.log([prior.bounds(name) for name in names])
    return np.clip(np.log([max(getattr(prior, name), 1e-300) for name in names]), *bounds.T), bounds


def log_evidence(spectra: Sequence[MeanSpectrum], prior: Prior) -> float:
    """Of all the spectra."""
    return sum(Posterior(spectrum, prior).log_evidence for spectrum in spectra)


def best_prior(spectra: Sequence[MeanSpectrum], prior: Prior, names: Sequence[str], rounds: int = 25) -> Prior:
    """The prior with the highest evidence near ``prior``, changing only the parameters ``names``."""
    start, bounds = _start(prior, names)
    pixels = sum(spectrum.flux.size for spectrum in spectra)
    # The evidence is ten times as sharp in vsini, and three times in the noise, as in the others.
    scales = np.array([{"vsini": 0.1, "noise_scale": 0.3}.get(name, 1.0) for name in names]) * 10 / np.sqrt(pixels)

    def cost(steps: np.ndarray) -> float:
        return -log_evidence(spectra, _with(prior, names, start + scales * steps))

    limits = (bounds - start[:, None]) / scales[:, None]
    options = {"maxiter": rounds, "eps": 1e-3, "gtol": 0.2, "ftol": 0.03 / (5 * pixels)}
    best = optimize.minimize(cost, np.zeros(start.size), method="L-BFGS-B", bounds=limits, options=options)
    return _with(prior, names, start + scales * best.x)


def _tukey(size: int) -> np.ndarray:
    """A window that is flat, but for a raised cosine at either end."""
    from_end = 0.5 - np.abs(np.linspace(-0.5, 0.5, size))
    return np.sin(0.5 * np.pi * np.minimum(from_end / _TAPERED, 1)) ** 2


class _Periodogram(NamedTuple):
    """Of the spectra's differences, in bins of wavenumber."""

    wavenumber: np.ndarray
    step: float
    power: np.ndarray
    counts: np.ndarray
    variance: float

    @classmethod
    def of(cls, spectra: Sequence[MeanSpectrum]) -> "_Periodogram":
        step = float(np.median([spectrum.step for spectrum in spectra]))
        wavenumbers = []
        powers = []
        for spectrum in spectra:
            flux = spectrum.flux
            if spectrum.columns is not None:
                sizes = np.linalg.lstsq(np.diff(spectrum.columns, axis=0), np.diff(flux), rcond=None)[0]
                flux = flux - spectrum.columns @ sizes
            taper = _tukey(flux.size - 1)
            wavenumbers.append(2 * np.pi * fft.rfftfreq(taper.size, spectrum.step)[2:])
            powers.append(np.abs(fft.rfft(np.diff(flux) * taper)[2:]) ** 2 / (taper @ taper))
        wavenumber = np.concatenate(wavenumbers)
        _, bins, counts = np.unique(np.floor(np.log(wavenumber) / _BAND), return_inverse=True, return_counts=True)
        variance = np.mean(np.concatenate([spectrum.variance[spectrum.weight > 0] for spectrum in spectra]))
        power = np.bincount(bins, np.concatenate(powers)) / counts
        return cls(np.bincount(bins, wavenumber) / counts, step, power, counts, float(variance))

    def _parts(self, prior: Prior) -> np.ndarray:
        """The power of the lines, their wings, the walk, the narrow lines and the noise, each at unit amplitude."""
        differencing = _differencing(self.wavenumber, self.step)
        broadening = prior.transfer(self.wavenumber) ** 2
        lines = broadening * differencing * _gaussian_power(self.wavenumber, prior.line_width, self.step)
        wings = broadening * differencing * _gaussian_power(self.wavenumber, _WINGS * prior.instrument, self.step)
        narrow = differencing * _gaussian_power(self.wavenumber, prior.narrow_width, self.step)
        return np.array([lines, wings, broadening * self.step, narrow, differencing * self.variance])

    def cost(self, prior: Prior) -> float:
        """Minus the log-likelihood of Whittle (1953)."""
        model = np.square([getattr(prior, name) for name in SHAPE[1:]]) @ self._parts(prior)
        return float(self.counts @ (np.log(model) + self.power / model))

    def scan(self, priors: Sequence[Prior]) -> tuple[list[Prior], np.ndarray]:
        """Each prior with its best amplitudes, and its cost. All are fitted at once, by multiplicative updates."""
        parts = np.array([self._parts(prior) for prior in priors])
        variances = np.tile(np.square([getattr(priors[0], name) for name in SHAPE[1:]]), (len(priors), 1))
        for _ in range(_SCAN_ROUNDS):
            model = (variances[:, None] @ parts)[:, 0]
            pulls = parts @ np.stack([self.counts * self.power / model**2, self.counts / model], axis=2)
            variances *= pulls[..., 0] / pulls[..., 1]
        fitted = [
            _with(prior, SHAPE[1:], logs) for prior, logs in zip(priors, 0.5 * np.log(variances + 1e-30), strict=True)
        ]
        return fitted, (np.log(model) + self.power / model) @ self.counts

    def fit(self, prior: Prior, names: Sequence[str]) -> Prior:
        """The best prior near this one."""
        start, bounds = _start(prior, names)
        best = optimize.minimize(lambda logs: self.cost(_with(prior, names, logs)), start, bounds=bounds, tol=1e-6)
        return _with(prior, names, best.x)


class Guess(NamedTuple):
    """A rough prior, and the log of how much better it fits than ``slow``, the best one for a slow rotator.

    ``peaks`` are the priors at the highest peaks of the evidence over vsini.
    """

    prior: Prior
    rotation_evidence: float
    slow: Prior
    peaks: list[Prior]


def first_guess(
    spectra: Sequence[MeanSpectrum], vsini: float | None, instrument: float, limb_darkening: float
) -> Guess:
    """A prior from the spectra's power spectrum, in which a rotation leaves zeros. ``instrument`` is a sigma."""
    periodogram = _Periodogram.of(spectra)
    fastest = min(_FASTEST, 0.1 * min(spectrum.step * spectrum.flux.size for spectrum in spectra))
    count = max(np.log(fastest / instrument) / np.log(_SCAN_STEP), 1)
    speeds = [vsini] if vsini else (instrument * _SCAN_STEP ** np.arange(count)).tolist()
    trials = [
        Prior(speed, limb_darkening, instrument, share * instrument, 0.2, 0.05, 0.003, instrument, 0.003)
        for speed in speeds
        for share in _SCAN_WIDTHS
    ]
    trials, costs = periodogram.scan(trials)
    names = SHAPE if vsini else (*SHAPE, "vsini")
    best = periodogram.fit(trials[int(costs.argmin())], names)
    if vsini:
        return Guess(best, np.inf, best, [best])
    is_slow = [trial.vsini <= max(FWHM * instrument, 0.4 * best.vsini) for trial in trials]
    rival = periodogram.fit(trials[int(np.where(is_slow, costs, np.inf).argmin())], SHAPE)
    by_speed = costs.reshape(len(speeds), -1)
    tops = scipy.signal.find_peaks(-by_speed.min(axis=1), prominence=1.0)[0]
    tops = tops[np.argsort(by_speed.min(axis=1)[tops])][:_MOST_PEAKS]
    peaks = [trials[top * len(_SCAN_WIDTHS) + by_speed[top].argmin()] for top in tops]
    return Guess(best, periodogram.cost(rival) - periodogram.cost(best), rival, peaks)
