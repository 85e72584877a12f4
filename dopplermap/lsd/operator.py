"""The least-squares deconvolution operator."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty

from .._units import KMS, LIGHT_SPEED, as_value
from ..data.cleaning import Cleaner, chosen_steps, night_offsets
from ..data.linemask import LineMask
from ..data.normal import CONTINUUM, NormalEquations, Segment, accumulate, best_penalty, roughness
from ..data.order import Order, match_orders, spectrum_class
from ..data.profiles import MOST_BINS, LineProfiles
from ..data.series import SpectralSeries, epoch_name
from ..data.times import elapsed
from ..exceptions import DopplermapError, recording, warn
from .design import MaskDesign, TemplateDesign, position, transfer
from .pairing import observer_shifts, same_medium, shifted, warn_of_motion
from .polarisation import add_polarisation

log = logging.getLogger(__name__)

_FEWEST_PIXELS = 12  # in an order
_AUTOMATIC_BINS = 201  # at most
_SEARCH = 400.0  # km/s either side, when the line must be found


class LineNotFoundError(DopplermapError):
    """The search for the line found nothing clear."""


def _pixel_and_reach(tracks: list[dict[int, Order]]) -> tuple[float, float]:
    """The usual width of a pixel, and how far from rest the line can be searched for, in km/s."""
    grids = [position(next(iter(track.values())).wavelength) for track in tracks]
    pixel = float(np.median(np.concatenate([np.diff(x) for x in grids])))
    return pixel, min(_SEARCH, 0.25 * float(np.median([np.ptp(x) for x in grids])))


@dataclass
class _Tracks:
    """Makes the segments of one order at a time, so that only that order's matrices are in memory."""

    tracks: list[dict[int, Order]]
    design: TemplateDesign | MaskDesign
    velocity: np.ndarray
    weighted: bool
    cleaner: Cleaner | None = None

    def __post_init__(self) -> None:
        self.used: dict[tuple[int, int], int] = {}
        self.variances: dict[tuple[int, int], float] = {}
        self._cleaned: dict[int, Any] = {}
        self._last: tuple[np.ndarray, Any] = (np.empty(0), None)

    def __iter__(self) -> Iterator[dict[int, Segment]]:
        for index, track in enumerate(self.tracks):
            made = {epoch: self._segment(order, (epoch, index)) for epoch, order in track.items()}
            if segments := {epoch: segment for epoch, segment in made.items() if segment is not None}:
                if self.cleaner and index not in self._cleaned:
                    self._cleaned[index] = self.cleaner(segments)
                for epoch, (signal, weight) in self._cleaned.get(index, {}).items():
                    segments[epoch] = replace(segments[epoch], signal=signal, weight=weight)
                yield segments

    def _segment(self, order: Order, key: tuple[int, int]) -> Segment | None:
        x = position(order.wavelength)
        if not np.array_equal(x, self._last[0]):
            self._last = x, self.design.matrix(x, self.velocity)
        rows, matrix = self._last[1]
        good = order.good[rows]
        if good.sum() < _FEWEST_PIXELS or not (scale := self.design.normalize(order, rows, matrix)) > 0:
            return None
        variance = np.where(good, order.noise()[rows] / scale, np.inf) ** 2
        self.used[key], self.variances[key] = int(good.sum()), float(variance[good].sum())
        signal = np.where(good, order.flux[rows] / scale - 1, 0.0)
        return Segment(x[rows], matrix, signal, 1 / variance if self.weighted else good.astype(float))


class LSD:
    """Least-squares deconvolution: the profile that, convolved with a template, best gives each spectrum.

    It solves ``Z = (M' S^2 M + regularization * R)^-1 M' S^2 Y``, where ``R`` penalises first differences
    and ``Z`` is the flux in each bin. Call it with a `SpectralSeries` for `LineProfiles`, or with one
    spectrum for one. Fits use the normal equations, so the regularisation only shapes what is plotted.

    Parameters
    ----------
    template : specutils spectrum, list of them, or `LineMask`
        The target's spectrum without rotational or instrumental broadening, in vacuum wavelengths.
    velocity : `~astropy.units.Quantity`, optional
        An evenly spaced grid, or its two ends. By default the line is searched for within 400 km/s, and
        bins are a pixel wide. What was picked is logged, and stored in the profiles' ``meta``.
    regularization : float, optional
        By default the value with the highest evidence.
    weighted : bool, optional
        False gives every pixel unit weight, as in the code of Plummer & Wang (2022).
    continuum : bool, optional
        Whether each order of each epoch has its own continuum level and slope.
    clean : bool or sequence of str, optional
        Which of these steps to take: "outliers" masks cosmic rays; "continuum" removes bends that change between
        epochs; "tellurics" masks pixels that vary at a fixed observed wavelength; "offsets" aligns the nights;
        "noise" raises errors that are clearly too small. By default all, unless ``weighted`` is false. The
        profiles' ``meta["cleaning"]`` says what was done.
    spot_template : optional
        Like ``template``, for the spectrum within the fitted features, where it differs from the rest.

    Examples
    --------
    The published settings are ``LSD(template, np.linspace(-3, 3, 93) * vsini, 500, weighted=False)``.
    """

    def __init__(
        self,
        template: Any,
        velocity: u.Quantity | None = None,
        regularization: float | None = None,
        *,
        weighted: bool = True,
        continuum: bool = True,
        clean: bool | Sequence[str] | None = None,
        spot_template: Any = None,
    ) -> None:
        self.design = MaskDesign(template) if isinstance(template, LineMask) else TemplateDesign(template)
        first = template[0] if isinstance(template, list | tuple) else template
        self.template_meta = dict(getattr(template, "meta", None) or getattr(first, "meta", None) or {})
        self.inputs = list(self.template_meta.get("inputs", []))
        if velocity is not None:
            velocity = np.sort(as_value(velocity, KMS, "velocity").reshape(-1)) * KMS
            steps = np.diff(velocity.value)
            even = steps.size and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-4, atol=0)
            if not even or not (velocity.size == 2 or 5 <= velocity.size <= MOST_BINS):
                raise DopplermapError(f"velocity must be two ends, or 5 to {MOST_BINS} evenly spaced values.")
        if regularization is not None and not 0 <= regularization < np.inf:
            raise DopplermapError(f"regularization must be finite and not negative, not {regularization}.")
        self.velocity, self.regularization = velocity, regularization
        self.weighted, self.continuum = weighted, continuum
        self.clean = chosen_steps(bool(weighted) if clean is None else clean)
        if self.clean and not weighted:
            raise DopplermapError("Cleaning needs the pixels' errors. Leave out weighted=False, or give clean=False.")
        self.spot_design = None if spot_template is None else type(self)(spot_template).design
        if self.spot_design is not None and self.spot_design.kind != self.design.kind:
            raise DopplermapError("template and spot_template must both be spectra, or both be line masks.")

    def __repr__(self) -> str:
        grid = "automatic" if self.velocity is None else "{:.1f} to {:.1f} km/s".format(*self.velocity.value[[0, -1]])
        penalty = "automatic" if self.regularization is None else f"{self.regularization:g}"
        return f"<{type(self).__name__}: velocity {grid}, regularization {penalty}>"

    def __call__(self, spectra: Any, **kwargs: Any) -> Any:
        """Deconvolve.

        Parameters
        ----------
        spectra : `SpectralSeries`, specutils spectrum or list of orders
            The data.
        **kwargs
            ``band``, ``local_line``, ``broadening`` and ``limb_darkening`` for the `LineProfiles`.

        Returns
        -------
        `LineProfiles` or specutils spectrum
        """
        if isinstance(spectra, SpectralSeries):
            return self._profiles(spectra, **kwargs)
        one = self._profiles(SpectralSeries([spectra], [0] * u.day), **kwargs)
        return spectrum_class()(
            flux=one.values[0],
            spectral_axis=one.velocity,
            uncertainty=StdDevUncertainty(one.uncertainty[0]),
            meta=one.meta | {"covariance": one.covariance[0]},
        )

    def _profiles(self, series: SpectralSeries, **kwargs: Any) -> LineProfiles:
        warn_of_motion(series)
        given, series = series, same_medium(series, self.template_meta, self.velocity, lambda: self._locate(series))
        velocity = self._grid(series, match_orders(series.orders))
        profiles, cleaner = self._deconvolved(series, velocity, **kwargs)
        done, arrays = [], (profiles.values.value, profiles.uncertainty.value)
        if "offsets" in self.clean and (offsets := night_offsets(elapsed(series.times), velocity, *arrays)).any():
            series, done = shifted(series, -offsets), [f"aligned nights that were {np.ptp(offsets):.2f} km/s apart"]
            profiles, cleaner = self._deconvolved(series, velocity, **kwargs)
        profiles.meta["cleaning"] = done = (
            (cleaner.sentences() + done or ["nothing was needed"]) if self.clean else ["off"]
        )
        log.info("Cleaning: %s.", "; ".join(done))
        for epoch, factor in cleaner.noisy_epochs().items():
            warn(
                f"{epoch_name(series, epoch)} is {factor:.1f} times as noisy as its errors say, so it was given less "
                "weight. Look at that spectrum, and leave it out if it is faulty."
            )
        if self.spot_design is not None:
            profiles.spot_transfer = transfer(self.design, self.spot_design, series.orders[0], velocity)
        add_polarisation(profiles, series, self.design)
        profiles.source = self, given
        return profiles

    def _deconvolved(self, series: SpectralSeries, velocity: np.ndarray, **kwargs: Any) -> tuple[LineProfiles, Cleaner]:
        cleaner = Cleaner(self.clean, observer_shifts(series))
        normal, variance = self._equations(
            series, match_orders(series.orders), velocity, cleaner=cleaner if self.clean else None
        )
        matrix, data = normal.project(CONTINUUM if self.continuum else ())
        data = data.sum(axis=2)
        penalty = self.regularization
        if penalty is None:
            penalty = best_penalty(matrix.mean(axis=0) / variance, data / variance) * variance
        inverse = self._filter(matrix, penalty)
        values = np.einsum("eij,ej->ei", inverse, data) / abs(normal.gain)
        step = velocity[1] - velocity[0]
        log.info(
            "%s: %d bins of %.3g km/s from %.1f to %.1f km/s, regularization %.3g",
            *(type(self).__name__, velocity.size, step, velocity[0], velocity[-1], penalty),
        )
        settings = {"method": type(self).__name__, "regularization": float(penalty), "weighted": self.weighted}
        settings |= {"velocity_kms": [float(velocity[0]), float(velocity[-1])], "bins": velocity.size}
        profiles = LineProfiles(
            series.times,
            velocity * KMS,
            values + (self.design.kind == "absorption"),
            exposure=series.exposure,
            kind=self.design.kind,
            covariance=inverse @ matrix @ inverse * (variance / normal.gain**2),
            meta=series.meta | {"inputs": [*series.meta.get("inputs", []), *self.inputs], "deconvolution": settings},
            **kwargs,
        )
        # Unit weights stand for the mean variance.
        arrays: dict[str, Any] = {name: a / variance for name, a in vars(normal).items() if isinstance(a, np.ndarray)}
        profiles.normal_equations = replace(normal, penalty=(self.regularization or 0.0) / variance, **arrays)
        return profiles, cleaner

    def _filter(self, matrix: np.ndarray, penalty: float) -> np.ndarray:
        """What turns each epoch's ``M' S^2 Y`` into its profile."""
        return np.linalg.pinv(matrix + penalty * roughness(matrix.shape[1]), rcond=1e-13, hermitian=True)

    def _equations(
        self,
        series: SpectralSeries,
        tracks: list[dict[int, Order]],
        velocity: np.ndarray,
        probe: bool = False,
        cleaner: Cleaner | None = None,
    ) -> tuple[NormalEquations, float]:
        """The normal equations, and the variance that a weight of one stands for."""
        source = _Tracks(tracks, self.design, velocity, self.weighted or probe, cleaner)
        step = velocity[1] - velocity[0]
        normal = accumulate(source, len(series), velocity.size, **self.design.settings(step))
        for epoch, orders in enumerate(series.orders):
            used = sum(count for (row, _), count in source.used.items() if row == epoch)
            if used < velocity.size + _FEWEST_PIXELS:
                ends = [order.wavelength[order.good][[0, -1]] for order in orders if order.good.any()]
                raise DopplermapError(
                    f"The template does not cover the data: it spans {self.design.span.min():.5g} to "
                    f"{self.design.span.max():.5g} um, {epoch_name(series, epoch)} spans {np.min(ends):.5g} to "
                    f"{np.max(ends):.5g} um, and {used} pixels with positive flux are left for {velocity.size} "
                    "velocity bins. Check the wavelength units, or use a wider template or a narrower grid."
                )
        total = sum(order.good.sum() for track in tracks for order in track.values())
        used = sum(source.used.values())
        if used < 0.5 * total and self.design.kind == "kernel" and not probe:
            warn(f"The template covers only {used / total:.0%} of the good pixels; the rest are not used.")
        return normal, 1.0 if source.weighted else sum(source.variances.values()) / used

    def _locate(self, series: SpectralSeries) -> float:
        """Roughly where the line is; NaN if it does not stand out."""
        try:
            return float(np.mean(self._find_line(series, match_orders(series.orders))))
        except LineNotFoundError:
            return np.nan

    def _grid(self, series: SpectralSeries, tracks: list[dict[int, Order]]) -> np.ndarray:
        if self.velocity is not None and self.velocity.size > 2:
            return self.velocity.value
        pixel = _pixel_and_reach(tracks)[0]
        low, high = self._find_line(series, tracks) if self.velocity is None else self.velocity.value
        if not high - low > 4 * pixel:
            raise DopplermapError(
                f"Pixels of {pixel:.3g} km/s do not resolve a line {high - low:.3g} km/s wide. "
                "Cut light curves from low-resolution spectra instead: SpectralSeries.light_curve."
            )
        return np.linspace(low, high, min(round((high - low) / pixel) + 1, _AUTOMATIC_BINS))

    def _find_line(self, series: SpectralSeries, tracks: list[dict[int, Order]]) -> tuple[float, float]:
        """The ends of a grid round the line, from a coarse deconvolution of all epochs together."""
        pixel, reach = _pixel_and_reach(tracks)
        velocity = np.linspace(-reach, reach, int(np.clip(reach / pixel, 11, _AUTOMATIC_BINS)))
        normal, _ = self._equations(series, tracks, velocity, probe=True)
        matrix, data = (array.sum(axis=0) for array in normal.project(CONTINUUM))
        data = data.sum(axis=1)
        smoothing = 30 * best_penalty(matrix, data) * roughness(velocity.size)
        inverse = np.linalg.inv(matrix + smoothing)
        profile = np.sign(normal.gain) * inverse @ data
        peak = int(np.argmax(profile))
        faint = np.flatnonzero(profile < 0.25 * profile[peak])
        noise = np.sqrt(abs((inverse @ matrix @ inverse)[peak, peak]))
        if not faint.size or not faint[0] < peak < faint[-1] or profile[peak] < 5 * noise:
            raise LineNotFoundError(
                f"No line profile stands out within {reach:.0f} km/s of the template. Check its wavelengths "
                "(air or vacuum), or give the velocity grid."
            )
        low, high = velocity[faint[faint < peak][-1]], velocity[faint[faint > peak][0]]
        margin = 0.2 * (high - low) + 2 * pixel
        return low - margin, high + margin


def modelled_spectra(profiles: LineProfiles, model: np.ndarray) -> Iterator[dict[int, np.ndarray]]:
    """For each order and epoch: wavelengths, the observed flux, and the flux of the profiles ``model``.

    The model gets the level, slope, depth and shift that a fit marginalises. Masked pixels are NaN.
    """
    assert profiles.source is not None and profiles.normal_equations is not None
    operator, series = profiles.source
    with recording(muted=True):  # the deconvolution has warned already
        series = same_medium(series, operator.template_meta, operator.velocity, lambda: operator._locate(series))
    fluxes = (model - (profiles.kind == "absorption")) * abs(profiles.normal_equations.gain)
    for track in _Tracks(match_orders(series.orders), operator.design, profiles.velocity.value, True):
        rows = {}
        for epoch, segment in track.items():
            lines, terms, root = segment.design @ fluxes[epoch], segment.nuisance(fluxes[epoch]), segment.weight**0.5
            lines += terms @ np.linalg.lstsq(terms * root[:, None], (segment.signal - lines) * root, rcond=None)[0]
            observed = np.where(root > 0, 1 + segment.signal, np.nan)
            rows[epoch] = np.array([np.exp(segment.position / LIGHT_SPEED), observed, 1 + lines])
        yield rows
