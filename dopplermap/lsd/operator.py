"""The least-squares deconvolution operator."""

import copy
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self, Unpack

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty

from .._units import KMS, LIGHT_SPEED, as_positive, as_value
from ..data.cleaning import FEWEST_EPOCHS, Cleaner, chosen_steps, night_offsets
from ..data.contaminant import Contaminant
from ..data.deconvolver import ProfileOptions
from ..data.normal import CONTINUUM, NUISANCE, NormalEquations, best_penalty, roughness
from ..data.order import spectrum_class
from ..data.profiles import MOST_BINS, LineProfiles
from ..data.series import SpectralSeries, epoch_name
from ..data.times import elapsed
from ..exceptions import DopplermapError, recording, warn
from . import noise
from .design import Window, design_of, transfer
from .pairing import observer_shifts, same_medium, shift_variances, shifted, warn_of_motion
from .polarisation import add_polarisation
from .segments import Spectra, Track
from .window import LineNotFoundError, expected_window, find_line, grid_over, pixel_width

if TYPE_CHECKING:
    from specutils import Spectrum

log = logging.getLogger(__name__)

# A learned template's error is noise that grows with an epoch's signal. A dark spot in superb data doubles it.
_MANY_TELLURICS = 0.02  # of the pixels; spectra without such lines lose a tenth of that by chance
_LEARNED_ALLOWANCE = 2.0


def _checked_grid(velocity: u.Quantity) -> u.Quantity:
    velocity = np.sort(as_value(velocity, KMS, "velocity").reshape(-1)) * KMS
    steps = np.diff(velocity.value)
    is_even = steps.size and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-4, atol=0)
    if not is_even or not (velocity.size == 2 or 5 <= velocity.size <= MOST_BINS):
        raise DopplermapError(f"velocity must be two ends, or 5 to {MOST_BINS} evenly spaced values.")
    return velocity


class LSD:
    """Least-squares deconvolution: the profile that, convolved with a template, best gives each spectrum.

    It solves ``Z = (M' S^2 M + regularization * R)^-1 M' S^2 Y``, where ``R`` penalises first differences
    and ``Z`` is the flux in each bin. Call it with a `SpectralSeries` for `LineProfiles`, or with one
    spectrum for one. Fits use the normal equations, so the regularisation only shapes what is plotted.

    Parameters
    ----------
    template : specutils spectrum, list of them, `LearnedTemplate` or `LineMask`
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
        Which of these steps to take: "pattern" divides out what multiplies all epochs alike; "outliers" masks cosmic
        rays; "continuum" removes bends that change between epochs; "tellurics" masks pixels that vary at a fixed
        observed wavelength; "noise" raises errors that are clearly too small; "correlation" allows for noise that
        pixels share; "orders" gives less weight to an order that disagrees with the others; "drift" holds each
        epoch's shift to what the telluric lines gave; "offsets" aligns the nights. By default all but "offsets",
        unless ``weighted`` is false. The profiles' ``meta["cleaning"]`` says what was done.
    spot_template : optional
        Like ``template``, for the spectrum within the fitted features, where it differs from the rest.
    contaminant : specutils spectrum or list of them, optional
        Light that is added to the target's, such as a host star's, at the resolution and in the frame of the spectra.
        Its share in each epoch is a free polynomial in each order, which is marginalised.
    rv, vsini : `~astropy.units.Quantity`, optional
        Where the line is expected. Without ``velocity``, the grid is laid to hold such a line.

    Examples
    --------
    The published settings are ``LSD(template, np.linspace(-3, 3, 93) * vsini, 500, weighted=False)``.
    """

    def __init__(
        self,
        template: object,
        velocity: u.Quantity | None = None,
        regularization: float | None = None,
        *,
        weighted: bool = True,
        continuum: bool = True,
        clean: bool | Sequence[str] | None = None,
        spot_template: object = None,
        contaminant: object = None,
        rv: u.Quantity | None = None,
        vsini: u.Quantity | None = None,
    ) -> None:
        if regularization is not None and not 0 <= regularization < np.inf:
            raise DopplermapError(f"regularization must be finite and not negative, not {regularization}.")
        self.velocity = None if velocity is None else _checked_grid(velocity)
        self.regularization = regularization
        self.weighted = weighted
        self.continuum = continuum
        self.clean = chosen_steps(bool(weighted) if clean is None else clean)
        if self.clean and not weighted:
            raise DopplermapError("Cleaning needs the pixels' errors. Leave out weighted=False, or give clean=False.")
        self.rv = None if rv is None else as_value(rv, KMS, "rv").item()
        self.vsini = None if vsini is None else as_positive(vsini, KMS, "vsini")
        self.spot_design = None if spot_template is None else design_of(spot_template)
        self.contaminant = None if contaminant is None else Contaminant(contaminant)
        self._set_template(template)

    def _set_template(self, template: object) -> None:
        self.design = design_of(template)
        first = template[0] if isinstance(template, list | tuple) else template
        self.template_meta = dict(getattr(template, "meta", None) or getattr(first, "meta", None) or {})
        self.inputs = list(self.template_meta.get("inputs", []))
        if self.spot_design is not None and self.spot_design.kind != self.design.kind:
            raise DopplermapError("template and spot_template must both be spectra, or both be line masks.")
        if self.contaminant is not None and self.design.kind == "absorption":
            raise DopplermapError("A contaminant needs a template spectrum. A line mask does not give the continuum.")

    def with_template(self, template: object) -> Self:
        """The same settings with another template.

        Parameters
        ----------
        template
            As for the constructor.
        """
        other = copy.copy(self)
        other._set_template(template)
        return other

    def __repr__(self) -> str:
        grid = "automatic" if self.velocity is None else "{:.1f} to {:.1f} km/s".format(*self.velocity.value[[0, -1]])
        penalty = "automatic" if self.regularization is None else f"{self.regularization:g}"
        return f"<{type(self).__name__}: velocity {grid}, regularization {penalty}>"

    def __call__(self, spectra: object, **kwargs: Unpack[ProfileOptions]) -> "LineProfiles | Spectrum":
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
            return self._deconvolve(spectra, kwargs)
        one = self._deconvolve(SpectralSeries([spectra], [0] * u.day), kwargs)
        return spectrum_class()(
            flux=one.values[0],
            spectral_axis=one.velocity,
            uncertainty=StdDevUncertainty(one.uncertainty[0]),
            meta=one.meta | {"covariance": one.covariance[0]},
        )

    def by_order(self, series: SpectralSeries, **kwargs: Unpack[ProfileOptions]) -> dict[int, LineProfiles]:
        """Each order's own profiles, with the weights that it has among all. A real surface shows in every order.

        Parameters
        ----------
        series : `SpectralSeries`
            The data.
        **kwargs
            As for a call.

        Returns
        -------
        dict
            The `LineProfiles` of each order that all epochs have, by the order's number from 0.
        """
        spectra, velocity, done = self._prepare(series)
        whole = [track for track in spectra.tracks if len(track.epochs) == len(series)]
        return {track.number: self._profiles(spectra, [track], velocity, done, kwargs) for track in whole}

    def _deconvolve(self, series: SpectralSeries, options: ProfileOptions) -> LineProfiles:
        spectra, velocity, done = self._prepare(series)
        profiles = self._profiles(spectra, spectra.tracks, velocity, done, options)
        if "offsets" in self.clean:
            offsets = night_offsets(elapsed(series.times), velocity, profiles.values.value, profiles.uncertainty.value)
            if offsets.any():
                spectra, done = self._cleaned(shifted(spectra.series, -offsets), spectra.basis, velocity.size)
                done.append(f"aligned nights that were {np.ptp(offsets):.2f} km/s apart")
                profiles = self._profiles(spectra, spectra.tracks, velocity, done, options)
        log.info(
            "%s: %d bins of %.3g km/s from %.1f to %.1f km/s, regularization %.3g",
            *(type(self).__name__, velocity.size, velocity[1] - velocity[0], velocity[0], velocity[-1]),
            profiles.meta["deconvolution"]["regularization"],
        )
        log.info("Cleaning: %s.", "; ".join(profiles.meta["cleaning"]))
        if self.spot_design is not None:
            profiles.spot_transfer = transfer(self.design, self.spot_design, spectra.series.orders[0], velocity)
        add_polarisation(profiles, spectra.series, self.design)
        profiles.source = self, series
        return profiles

    def _prepare(self, series: SpectralSeries) -> tuple[Spectra, np.ndarray, list[str]]:
        """The cleaned spectra, the grid to solve on, and what the cleaning did."""
        warn_of_motion(series)
        series = self._in_template_medium(series)
        velocity, basis = self._grids(series)
        spectra, done = self._cleaned(series, basis, velocity.size)
        return spectra, velocity, done

    def _in_template_medium(self, series: SpectralSeries) -> SpectralSeries:
        def locate() -> float:
            try:
                return float(np.mean(find_line(series, self.design, self.contaminant, None)))
            except LineNotFoundError:
                return np.nan

        return same_medium(series, self.template_meta, self.velocity, locate)

    def _grids(self, series: SpectralSeries) -> tuple[np.ndarray, np.ndarray]:
        """The grid to solve on, and the one to clean on.

        The second follows the line itself, so that the pixels and their weights do not depend on the first.
        """
        is_cleaned = bool(self.clean) and len(series) >= FEWEST_EPOCHS
        if self.velocity is not None and self.velocity.size > 2 and not is_cleaned:
            velocity = self.velocity.value
            return velocity, velocity
        pixel = pixel_width(series)
        if self.velocity is not None:
            window = self.velocity.value[0], self.velocity.value[-1]
            velocity = self.velocity.value if self.velocity.size > 2 else grid_over(window, pixel)
            line = self._line_within(series, window) if is_cleaned else None
        else:
            window, line = self._automatic_window(series, pixel)
            velocity = grid_over(window, pixel)
        if line is None or not is_cleaned or line == window:
            return velocity, velocity
        return velocity, grid_over(line, pixel)

    def _line_within(self, series: SpectralSeries, window: Window | None) -> Window | None:
        try:
            return find_line(series, self.design, self.contaminant, window)
        except DopplermapError:  # the search needs longer orders than the window itself does
            return None

    def _automatic_window(self, series: SpectralSeries, pixel: float) -> tuple[Window, Window | None]:
        """A window that holds both the expected line and the one that is found there; and the latter's own."""
        learned = self.template_meta.get("learned", {})
        vsini = learned.get("vsini_kms") if self.vsini is None else self.vsini
        near = None if self.rv is None else expected_window(self.rv, vsini or 0.0, pixel)
        if vsini is None:
            found = find_line(series, self.design, self.contaminant, near)
            return found, found
        line = self._line_within(series, near)
        if line is None and near is not None and (elsewhere := self._line_within(series, None)):
            raise LineNotFoundError(
                f"There is no line at rv = {self.rv:.1f} km/s, but there is one near {np.mean(elsewhere):.0f} km/s. "
                "Leave rv (--rv) out, or check for air against vacuum wavelengths."
            )
        low, high = near or expected_window(float(np.mean(line)) if line else 0.0, vsini, pixel)
        return ((low, high) if line is None else (min(low, line[0]), max(high, line[1]))), line

    def _cleaned(self, series: SpectralSeries, basis: np.ndarray, bins: int) -> tuple[Spectra, list[str]]:
        spectra = Spectra(series, self.design, basis, self.contaminant)
        spectra.check_coverage(bins)
        share = spectra.used_pixels().sum() / sum(order.good.sum() for orders in series.orders for order in orders)
        if share < 0.5 and self.design.kind == "kernel":
            warn(f"The template covers only {share:.0%} of the good pixels; the rest are not used.")
        if not self.weighted:
            spectra.weigh_equally()
        if self.contaminant is not None:
            spectra.subtract_contaminant()
            spectra.check_coverage(bins)
        if not self.clean or len(series) < FEWEST_EPOCHS:
            return spectra, []
        cleaner = Cleaner(self.clean, observer_shifts(series))
        error = self.template_meta.get("learned", {}).get("error_autocovariance")
        done = noise.clean(spectra, cleaner, None if error is None else np.array(error), pixel_width(series))
        is_uncorrected = error is not None and "telluric_depth" not in series.meta
        if is_uncorrected and cleaner.telluric_pixels > _MANY_TELLURICS * cleaner.pixels:
            warn(
                "These spectra seem to hold telluric lines, which a learned template takes for the target's. That "
                "misplaces features. Remove them first (remove_tellurics; --airmass or --tellurics), or give a model."
            )
        for epoch, factor in cleaner.noisy_epochs(1.0 if error is None else _LEARNED_ALLOWANCE).items():
            warn(
                f"{epoch_name(series, epoch)} is {factor:.1f} times as noisy as its errors say, so it was given less "
                "weight. Look at that spectrum, and leave it out if it is faulty."
            )
        return spectra, done

    def _profiles(
        self, spectra: Spectra, tracks: list[Track], velocity: np.ndarray, done: list[str], options: ProfileOptions
    ) -> LineProfiles:
        series = spectra.series
        equations = spectra.equations(velocity, tracks)
        if "drift" in self.clean and (variances := shift_variances(series, len(tracks))) is not None:
            equations = _with_shift_prior(equations, variances)
            done = [*done, "held each epoch's shift to what the telluric lines gave"]
        # The published regularisation is on the scale of unit weights.
        unit = 1.0 if self.weighted else max(pixels.weight.max() for pixels in tracks[0].epochs.values())
        equations = replace(equations, penalty=(self.regularization or 0.0) * unit)
        matrix, data = equations.project(CONTINUUM if self.continuum else ())
        data = data.sum(axis=2)
        penalty = best_penalty(matrix.mean(axis=0), data) if self.regularization is None else equations.penalty
        inverse = self._filter(matrix, penalty)
        settings = {
            "method": type(self).__name__,
            "regularization": float(penalty / unit if self.regularization is None else self.regularization),
            "weighted": self.weighted,
            "velocity_kms": [float(velocity[0]), float(velocity[-1])],
            "bins": velocity.size,
        }
        if learned := self.template_meta.get("learned"):
            settings["learned_template"] = {key: learned[key] for key in learned if key != "error_autocovariance"}
        meta = series.meta | {
            "inputs": [*series.meta.get("inputs", []), *self.inputs],
            "deconvolution": settings,
            "cleaning": (done or ["nothing was needed"]) if self.clean else ["off"],
        }
        profiles = LineProfiles(
            series.times,
            velocity * KMS,
            np.einsum("eij,ej->ei", inverse, data) / abs(equations.gain) + (self.design.kind == "absorption"),
            exposure=series.exposure,
            kind=self.design.kind,
            covariance=inverse @ matrix @ inverse / equations.gain**2,
            meta=meta,
            **options,
        )
        profiles.normal_equations = equations
        return profiles

    def _filter(self, matrix: np.ndarray, penalty: float) -> np.ndarray:
        """What turns each epoch's ``M' S^2 Y`` into its profile."""
        return np.linalg.pinv(matrix + penalty * roughness(matrix.shape[1]), rcond=1e-13, hermitian=True)


def _with_shift_prior(equations: NormalEquations, variances: np.ndarray) -> NormalEquations:
    """Equations in which each order's shift has a Gaussian prior, of each epoch's variance, and not a flat one."""
    shift = NUISANCE.index("shift")
    gram = equations.gram.copy()
    gram[:, :, shift, shift] += 1 / variances[:, None]
    return replace(equations, gram=gram)


def modelled_spectra(profiles: LineProfiles, model: np.ndarray) -> Iterator[dict[int, np.ndarray]]:
    """For each order and epoch: wavelengths, the observed flux, and the flux of the profiles ``model``.

    The model gets the level, slope, depth and shift that a fit marginalises. Masked pixels are NaN. A contaminant
    is taken out of both.
    """
    assert profiles.source is not None and profiles.normal_equations is not None
    operator, series = profiles.source
    assert isinstance(operator, LSD)
    with recording(muted=True):  # the deconvolution has warned already
        series = operator._in_template_medium(series)
    fluxes = (model - (profiles.kind == "absorption")) * abs(profiles.normal_equations.gain)
    spectra = Spectra(series, operator.design, profiles.velocity.value, operator.contaminant)
    if operator.contaminant is not None:
        spectra.subtract_contaminant()
    for track in spectra.tracks:
        rows = {}
        for epoch, segment in spectra.segments(track, spectra.basis).items():
            lines = segment.design @ fluxes[epoch]
            terms = segment.nuisance(fluxes[epoch])
            root = np.sqrt(segment.weight)
            lines += terms @ np.linalg.lstsq(terms * root[:, None], (segment.signal - lines) * root, rcond=None)[0]
            observed = np.where(root > 0, 1 + segment.signal, np.nan)
            rows[epoch] = np.array([np.exp(segment.position / LIGHT_SPEED), observed, 1 + lines])
        yield rows
