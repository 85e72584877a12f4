"""The telluric lines of all orders, and the few numbers of each epoch that they share.

Three things tell them from the target's lines: they are narrower, they change together from epoch to epoch, and they
are at rest in the observatory. Rounds of least squares alternate between the epochs' numbers and the orders' spectra.
"""

from dataclasses import replace

import numpy as np

from .. import rest_spectrum
from ..noise import robust_sigma
from ..rest_spectrum import FWHM, SHAPE, MeanSpectrum, Posterior, Prior
from .order import BLUR, DEPTH, DRIFT, FIXED_COLUMNS, SATURATION, TARGET_SHIFT, EpochEquations, TelluricOrder

_ROUNDS = 5  # after which the drifts change by under 10 m/s in simulations
_REFIT_ROUNDS = (0, 2)  # in which the Gaussian process is fitted again
_SEARCH_ROUND = 1  # after which the lines' changes have given their wings, and vsini is searched for again
_SHARPENINGS = 2  # of the first envelope
_FEWEST_EPOCHS = 4  # to see a change
_MOST_COMPONENTS = 4  # in time: airmass, water, and how deep lines saturate in each
_FAST = 1.5  # vsini over the instrument's FWHM, from which narrowness tells the lines apart
_AMPLE = 3.0  # the same ratio, from which not even the cores of the target's deepest lines look narrow
_CLEAR = 5.0  # a difference of log evidence, and a number of sigmas
_SKEWED = 0.5  # of the narrow lines; random structure has none, and one deep line in 200 pixels gives this
_SHALLOWEST = 0.03  # optical depth; cleaning deals with lines weaker than this
_LEAST_CHANGE = 0.02  # rms of the lines' depth; an airmass from 1.0 to 1.07 gives this
_COINCIDENT = 0.3  # the correlation of narrow lines with the target's cores
_AT_REST = 0.75  # of the variance; in simulations telluric lines give over 0.9, and a changing line profile under 0.6
_LIMB_DARKENING = 0.5  # a usual value; the fitted vsini makes up for another
_SMALL = 1e-3  # rms; where the search for narrow structure outside the envelope starts
_MOST_COPIES = 41
_RIDGE = 1e-9  # relative; it only keeps the fit of the copies regular
_FREE = 30.0  # the prior's width for a column's amplitude, which is the mean depth over its change
_ORDER_SCATTER = 0.15  # of a column's amplitude between orders, which hold different molecules
_LARGEST_STEP = 0.5  # of the FWHM, in one round: the reach of a linearised shift
# Blends of lines that change differently shift their centres. In simulations that moves the drift this much, in km/s.
_DRIFT_FLOOR = 0.02


class TelluricModel:
    """A fit of the telluric lines.

    Attributes
    ----------
    drift, drift_error : ndarray
        Of each epoch's wavelengths, in km/s.
    drift_scatter : float
        Of single orders about that drift.
    sizes, errors : ndarray
        Each epoch's amplitudes of the shared columns of `TelluricOrder`.
    basis : ndarray
        The components of the change in time: epochs x components.
    """

    def __init__(
        self,
        orders: list[TelluricOrder],
        shifts: np.ndarray,
        velocities: np.ndarray | None,
        airmass: np.ndarray | None,
        rotation: tuple[float | None, float],
    ) -> None:
        """``shifts`` lead from the observatory's frame to each epoch's, and ``velocities`` are the target's in it.

        ``rotation`` is vsini, if it is known, and the instrument's sigma.
        """
        self.orders = orders
        self.shifts = shifts
        self.airmass = airmass if airmass is not None and np.ptp(airmass) > 0.01 else None
        self.vsini, self.instrument = rotation
        self.velocities = np.zeros(shifts.size) if velocities is None else velocities - velocities.mean()
        self.is_moving = orders[0].is_moving
        self.drift = np.zeros(shifts.size)
        self.drift_error = np.full(shifts.size, np.inf)
        self.drift_scatter = 0.0
        self.sizes = np.zeros((shifts.size, FIXED_COLUMNS))
        self.errors = np.full(self.sizes.shape, np.inf)
        self.basis = np.zeros((shifts.size, 0))
        self.residual_share = 0.0
        self.seeks_rotation = False

        if self.is_moving:
            for order in orders:
                order.follow_target(self.velocities, self.sizes[:, DEPTH])
        spectra = [order.mean_spectrum(order.target) for order in orders]
        self.pieces = rest_spectrum.sample(spectra)
        self.prior = self._guess(self._sample(spectra), self.vsini).prior
        self.offsets = self._line_offsets()
        self.is_slow_mover = self.is_moving and not self._is_fast(self.prior.vsini)
        if self.is_moving:
            self.prior = self._guess(self._sample(self._means()), max(self.prior.vsini, self._ample_vsini())).prior
        # Whether the narrow lines of the mean spectrum may be taken not to be the target's.
        self.uses_narrowness = self.is_moving or self.vsini is None or self._is_fast(self.vsini)

    def _guess(self, sample: list[MeanSpectrum], vsini: float | None) -> rest_spectrum.Guess:
        return rest_spectrum.first_guess(sample, vsini, self.instrument, _LIMB_DARKENING)

    def _is_fast(self, vsini: float) -> bool:
        return vsini > _FAST * FWHM * self.instrument

    def _ample_vsini(self) -> float:
        return _AMPLE * FWHM * self.instrument

    def _line_offsets(self) -> np.ndarray:
        """Velocities across the target's line, close enough together to make any change of it."""
        reach = np.hypot(self.prior.vsini, 2 * self.prior.line_width) + 2 * self.instrument
        return np.linspace(-reach, reach, min(int(2 * reach / (1.5 * self.instrument)) + 1, _MOST_COPIES))

    @property
    def sees_change(self) -> bool:
        """Whether there are the epochs to see the lines change."""
        return self.shifts.size >= _FEWEST_EPOCHS

    def _sample(self, spectra: list[MeanSpectrum]) -> list[MeanSpectrum]:
        return [spectra[index][part] for index, part in self.pieces]

    def _means(self) -> list[MeanSpectrum]:
        """Each order's mean spectrum; less the target's, if that moves enough to be known apart."""
        if self.is_moving:
            return [order.mean_spectrum(order.average(order.without_target(self.velocities))) for order in self.orders]
        return [order.mean_spectrum(order.mean) for order in self.orders]

    def find_lines(self) -> bool:
        """Make a first estimate of the lines, and say whether there clearly are any."""
        is_given = any(order.given is not None for order in self.orders)
        start = self.prior
        self.uses_narrowness = is_seen = self.uses_narrowness and self._find_narrow_lines()
        if not is_seen:
            self.prior = start
            for order in self.orders:
                order.forget_lines()
            if is_given:
                self._fit_mean(refit=True)
            elif self.airmass is not None and self.sees_change and not self.is_moving:
                is_seen = self._find_by_airmass()
        return is_given or (is_seen and max(order.depth.max() for order in self.orders) > _SHALLOWEST)

    def _find_narrow_lines(self) -> bool:
        means = self._means()
        narrow = [Posterior(mean, self.prior).narrow_lines(everywhere=True) for mean in means]
        used = np.concatenate([lines[mean.weight > 0] for lines, mean in zip(narrow, means, strict=True)])
        independent = used.size / (FWHM * self.orders[0].width)
        least_skew = max(_SKEWED, _CLEAR * np.sqrt(6 / independent))
        if not np.mean((used.mean() - used) ** 3) > least_skew * used.std() ** 3:
            return False
        for order, lines in zip(self.orders, narrow, strict=True):
            order.set_depth(-lines)
        self.prior = replace(self.prior, narrow_amplitude=0.2 * self.prior.narrow_amplitude, envelope_share=1.0)
        for _ in range(_SHARPENINGS):
            self._fit_mean(refit=False)
        if self.is_moving and not self._are_at_rest():
            return False
        if self.vsini is not None or self.is_moving:
            self._fit_mean(refit=True)
            return True
        self.seeks_rotation = True
        self._fit_mean(refit=True)
        if self._are_independent():
            return True
        self.seeks_rotation = False
        return self._search_rotation()

    def _search_rotation(self) -> bool:
        """Look for the rotation's zeros, which the narrow lines had filled. Returns whether they show a fast one."""
        clear = [replace(mean, flux=mean.flux + o.depth) for mean, o in zip(self._means(), self.orders, strict=True)]
        guess = self._guess(self._sample(clear), None)
        sample = self._sample(self._with_columns(self._means()))
        narrow = {"envelope_share": self.prior.envelope_share, "narrow_width": self.prior.narrow_width}

        def improved(prior: Prior, names: tuple[str, ...]) -> tuple[float, Prior]:
            prior = replace(prior, narrow_amplitude=min(prior.narrow_amplitude, _SMALL), **narrow)
            prior = rest_spectrum.best_prior(
                sample, prior, ("line_width", "line_amplitude", "wing_amplitude", "envelope_share", *names), 3
            )
            return rest_spectrum.log_evidence(sample, prior), prior

        slow = improved(guess.slow, ())
        fast = [improved(prior, ("vsini",)) for prior in guess.peaks if self._is_fast(prior.vsini)]
        evidence, self.prior = max([slow, *fast], key=lambda pair: pair[0])
        self._fit_mean(refit=True)
        self.offsets = self._line_offsets()
        return evidence > slow[0] + _CLEAR

    def _are_at_rest(self) -> bool:
        """Whether most of what the target leaves, where the lines are, stays at one place in the observatory."""
        steady = 0.0
        total = 0.0
        for order in self.orders:
            rows = order.without_target(self.velocities)
            rows -= np.median(rows, axis=1, keepdims=True)
            in_lines = order.depth > 0.2 * max(order.depth.max(), _SHALLOWEST)
            steady += np.sum((order.weight * order.average(rows) ** 2)[:, in_lines])
            total += np.sum((order.weight * rows**2 - (order.weight > 0))[:, in_lines])
        return bool(steady > _AT_REST * total)

    def _are_independent(self) -> bool:
        """Whether the narrow lines change in depth by themselves, and are not just the cores of the target's lines."""
        if not self.sees_change:
            return False
        self._fit_epochs()
        variation = np.mean((self.sizes[:, DEPTH] / self.errors[:, DEPTH]) ** 2)
        cores = np.concatenate([order.target_cores()[order.weight.any(axis=0)] for order in self.orders])
        depths = np.concatenate([order.depth[order.weight.any(axis=0)] for order in self.orders])
        is_changing = variation > _CLEAR and self.sizes[:, DEPTH].std() > _LEAST_CHANGE
        return bool(is_changing and np.corrcoef(cores, depths)[0, 1] < _COINCIDENT)

    def _find_by_airmass(self) -> bool:
        """Take the pixels that clearly darken with the airmass, if far fewer clearly brighten."""
        assert self.airmass is not None
        basis = (self.airmass / self.airmass.mean() - 1)[:, None]
        no_copies = np.empty(0)
        sizes = self._solve([order.equations(self.velocities, no_copies) for order in self.orders])[0]
        depths = []
        for order in self.orders:
            slopes, variances = order.regress(order.residuals(sizes, self.velocities, no_copies), basis)
            slope = slopes[0] - np.median(slopes[0])
            noise = max(robust_sigma(order.significance(slope, variances[0])[1]), 1)
            depths.append(-order.clear_part(slope, variances[0], noise))
        pooled = np.concatenate(depths)
        if np.sum(pooled[pooled > 0] ** 2) <= _CLEAR * np.sum(pooled[pooled < 0] ** 2) or np.sum(pooled > 0) < 30:
            return False
        for order, depth in zip(self.orders, depths, strict=True):
            order.set_depth(np.maximum(depth, 0))
            order.target = order.lines = order.mean + order.depth
        return True

    def fit(self) -> None:
        """Improve the first estimate."""
        for round_number in range(_ROUNDS * (self.shifts.size > 1)):
            self._fit_epochs()
            self._move()
            self._fit_epochs()
            if self.sees_change:
                self._fit_changes()
            self._fit_mean(refit=round_number in _REFIT_ROUNDS)
            if round_number == _SEARCH_ROUND and self.seeks_rotation:
                self._search_rotation()
            self._orthogonalise_patterns()
        if self.shifts.size > 1:
            equations = self._fit_epochs()
            self._measure_drift_errors(equations)
            self._measure_residuals()

    @staticmethod
    def _solve(equations: list[EpochEquations]) -> tuple[np.ndarray, np.ndarray]:
        """Each epoch's amplitudes, and their errors."""
        gram = np.sum([part.gram for part in equations], axis=0)
        norms = np.sqrt(np.einsum("eii->ei", gram)) + 1e-100
        scale = norms[:, :, None] * norms[:, None, :]
        covariance = np.linalg.inv(gram / scale + _RIDGE * np.eye(gram.shape[1])) / scale
        sizes = np.einsum("eij,ej->ei", covariance, np.sum([part.data for part in equations], axis=0))
        return sizes, np.sqrt(np.einsum("eii->ei", covariance))

    def _fit_epochs(self) -> list[EpochEquations]:
        equations = [order.equations(self.velocities, self.offsets) for order in self.orders]
        self.sizes, self.errors = self._solve(equations)
        return equations

    def _move(self) -> None:
        """Follow the drift, which moves the target too."""
        limit = _LARGEST_STEP * FWHM * self.instrument
        errors = self.errors[:, DRIFT]
        # Lines too weak to give a drift must not shake the spectra, so it is drawn towards zero by its own scatter.
        measured = self.drift + np.clip(self.sizes[:, DRIFT], -limit, limit)
        variance = max(np.var(measured) - np.median(errors**2), 0)
        step = measured * variance / (variance + errors**2) - self.drift
        step -= step.mean()
        self.drift += step
        for order in self.orders:
            order.resample(self.shifts + self.drift)

    def _residuals(self, order: TelluricOrder) -> np.ndarray:
        return order.residuals(self.sizes, self.velocities, self.offsets)

    def _time_basis(self, residuals: list[np.ndarray]) -> np.ndarray:
        """Orthonormal changes in time: the depth's own, the airmass, and the others that the lines clearly show."""
        count = self.shifts.size
        known = [np.ones(count), self.sizes[:, DEPTH], *([] if self.airmass is None else [self.airmass])]
        basis, triangle = np.linalg.qr(np.column_stack(known))
        basis = basis[:, np.abs(np.diag(triangle)) > 1e-6]
        scatter = np.zeros((count, count))
        shares = []
        for order, rows in zip(self.orders, residuals, strict=True):
            pixel_weight = order.weight.mean(axis=0) * order.envelope**2
            scores = rows * np.sqrt(order.weight * pixel_weight)
            scatter[np.ix_(order.epochs, order.epochs)] += scores @ scores.T
            shares.append(pixel_weight)
        share = np.concatenate(shares)
        pixels = share.sum() ** 2 / np.sum(share**2)
        outside = np.eye(count) - basis @ basis.T
        eigenvalues, eigenvectors = np.linalg.eigh(outside @ scatter @ outside)
        # Noise alone stays below the edge of the Marchenko-Pastur law; its correlation is allowed for by the factor 2.
        edge = np.median(eigenvalues[basis.shape[1] :]) * (1 + np.sqrt(2 * count / pixels)) ** 2 * 1.1
        basis = np.hstack([basis, eigenvectors[:, eigenvalues > edge][:, ::-1]])
        return basis[:, 1 : 1 + min(_MOST_COMPONENTS, (count - 1) // 2)]

    def _fit_changes(self) -> None:
        """Each order's pattern for each component in time."""
        residuals = [self._residuals(order) for order in self.orders]
        self.basis = self._time_basis(residuals)
        fits = [order.regress(rows, self.basis) for order, rows in zip(self.orders, residuals, strict=True)]
        # The size of each pattern over the envelope, by the method of moments.
        excess = np.zeros(self.basis.shape[1])
        norm = np.zeros(self.basis.shape[1])
        for order, (slopes, variances) in zip(self.orders, fits, strict=True):
            excess += np.sum((slopes**2 - variances) * (order.envelope / variances) ** 2, axis=1)
            norm += np.sum((order.envelope**2 / variances) ** 2, axis=1)
        shares = np.sqrt(np.maximum(excess, np.sqrt(2 * norm)) / norm)
        scalings = self.sizes[:, DEPTH] @ self.basis
        saturations = self.sizes[:, SATURATION] @ self.basis
        for order, (slopes, variances) in zip(self.orders, fits, strict=True):
            order.patterns = np.empty_like(slopes)
            order.slopes = np.empty_like(slopes)
            changes = slopes - np.outer(scalings, order.depth) - np.outer(saturations, order.depth**2)
            if self.prior.vsini < self._ample_vsini() and self.sizes[:, DEPTH].std() > _LEAST_CHANGE:
                order.limit_depth(changes, variances, float(np.linalg.norm(scalings)))
            else:
                order.ceiling = np.inf
            order.set_depth(order.depth)
            for k, (slope, variance) in enumerate(zip(slopes, variances, strict=True)):
                amplitude = np.hypot(shares[k] * order.envelope, order.clear_part(slope, variance))
                order.patterns[k] = order.shrunk(slope, variance, amplitude)
                amplitude = np.hypot(amplitude, scalings[k] * order.envelope)
                order.slopes[k] = order.shrunk(changes[k], variance, amplitude)

    def _orthogonalise_patterns(self) -> None:
        """Leave a shift or a blur that all lines share to the instrument, so that no pattern can take it."""
        gram = np.zeros((TARGET_SHIFT, TARGET_SHIFT))
        data = np.zeros((TARGET_SHIFT, self.basis.shape[1]))
        for order in self.orders:
            columns = order.telluric_columns()
            weighted = columns * order.weight.sum(axis=0)
            gram += weighted @ columns.T
            data += weighted @ order.patterns.T
        shares = np.linalg.lstsq(gram, data, rcond=None)[0]
        for order in self.orders:
            order.patterns -= shares.T @ order.telluric_columns()

    def _columns(self, order: TelluricOrder) -> np.ndarray:
        """The spectra that the mean depth may be made of: its own changes, and a given transmission."""
        has_given = any(other.given is not None for other in self.orders)
        given = [np.zeros(order.grid.size) if order.given is None else -order.given] * has_given
        # Without the narrowness, the target's lines leak into the changes, and would bias their amplitudes.
        slopes = order.slopes if self.uses_narrowness else order.slopes[:0]
        return np.array([*slopes, *given]).reshape(-1, order.grid.size).T

    def _with_columns(self, means: list[MeanSpectrum]) -> list[MeanSpectrum]:
        return [replace(mean, columns=_FREE * self._columns(o)) for mean, o in zip(means, self.orders, strict=True)]

    def _fit_mean(self, refit: bool) -> None:
        """Part each order's mean into the target and the mean depth."""
        if self.is_moving:
            for order in self.orders:
                order.follow_target(self.velocities, self.sizes[:, DEPTH])
        if not self.uses_narrowness:
            self.prior = replace(self.prior, envelope_share=0.0)
            if all(order.given is None for order in self.orders):
                self._extrapolate_airmass()
                return
        means = self._means()
        columns = [self._columns(order) for order in self.orders]
        spectra = self._with_columns(means)
        if refit:
            self._refit(self._sample(spectra))
        amplitudes = self._pooled_amplitudes(spectra)
        for order, mean, part in zip(self.orders, means, columns, strict=True):
            explained = part @ amplitudes
            spectrum = replace(mean, flux=mean.flux - explained, columns=_ORDER_SCATTER * part * amplitudes)
            posterior = Posterior(spectrum, self.prior)
            assert spectrum.columns is not None
            order.set_depth(-(explained + spectrum.columns @ posterior.amplitudes + posterior.narrow_lines()))
            if not self.is_moving:
                order.take_target(posterior)

    def _extrapolate_airmass(self) -> None:
        """Take the mean depth as the change from an airmass of zero."""
        assert self.airmass is not None
        change = self.airmass / self.airmass.mean() - 1
        for order in self.orders:
            order.set_depth(np.maximum(-(change @ self.basis) @ order.slopes / (change @ change), 0))
            order.target = order.lines = order.mean + order.depth

    def _refit(self, sample: list[MeanSpectrum]) -> None:
        names = list(SHAPE)
        if self.uses_narrowness:
            names += ["envelope_share", "narrow_width"]
            self.prior = replace(self.prior, envelope_share=self.prior.envelope_share or 0.3)
        if self.vsini is None and self.uses_narrowness and not self.is_moving:
            names.append("vsini")
        self.prior = rest_spectrum.best_prior(sample, self.prior, names, rounds=10)

    def _pooled_amplitudes(self, spectra: list[MeanSpectrum]) -> np.ndarray:
        assert spectra[0].columns is not None
        count = spectra[0].columns.shape[1]
        gram = np.eye(count)
        data = np.zeros(count)
        for spectrum in spectra * bool(count):
            posterior = Posterior(spectrum, self.prior)
            gram += posterior.gram
            data += posterior.data
        return _FREE * np.linalg.solve(gram, data)

    def _measure_drift_errors(self, equations: list[EpochEquations]) -> None:
        """The drift's error, and how far single orders' lines scatter about it beyond their noise."""
        self.drift_error = np.hypot(self.errors[:, DRIFT], _DRIFT_FLOOR)
        self.drift_error = np.hypot(self.drift_error, self.sizes[:, DRIFT])
        excess = 0.0
        norm = 0.0
        for part in equations:
            information = part.gram[:, DRIFT, DRIFT]
            pull = part.data[:, DRIFT] - np.einsum("ej,ej->e", part.gram[:, DRIFT], self.sizes)
            excess += np.sum(pull**2 - information)
            norm += np.sum(information**2)
        if len(equations) > 1 and norm > 0:
            self.drift_scatter = float(np.sqrt(max(excess, 0) / norm * len(equations) / (len(equations) - 1)))

    def _measure_residuals(self) -> None:
        """What the fit leaves in the lines, as a share of their depth, beyond what it leaves between them."""
        sums = np.zeros((2, 3))
        for order in self.orders:
            rows = self._residuals(order) - self._pattern_sizes()[order.epochs] @ order.patterns
            used = order.weight > 0
            line_weight = (order.weight * order.envelope**2)[used]
            terms = np.array([np.ones(line_weight.size), line_weight, (order.weight * rows**2)[used]], float)
            sums += (terms[:2] / (1 + 1e-3 * line_weight) ** 2) @ terms.T
        self.residual_share = float(np.sqrt(max(np.linalg.lstsq(sums[:, :2], sums[:, 2], rcond=None)[0][1], 0)))

    def _pattern_sizes(self) -> np.ndarray:
        return self.sizes[:, FIXED_COLUMNS : FIXED_COLUMNS + self.basis.shape[1]]

    def blur(self) -> np.ndarray:
        """How much each epoch's instrument variance exceeds the mean, in (km/s)**2; zeros unless it clearly changes."""
        measured = self.sizes[:, BLUR] - self.sizes[:, BLUR].mean()
        errors = self.errors[:, BLUR]
        is_clear = np.mean((measured / errors) ** 2) > 1 + _CLEAR * np.sqrt(2 / measured.size)
        if not is_clear or self.is_slow_mover or not self.uses_narrowness:  # a target's narrow lines leak into it
            return np.zeros(measured.size)
        variance = max(np.var(measured) - np.median(errors**2), 0)
        return measured * variance / (variance + errors**2)

    def log_transmission(self, order: TelluricOrder) -> np.ndarray:
        """For each epoch of an order, on its grid: the lines, and what a change of resolution does to the target."""
        sizes = self.sizes[order.epochs]
        telluric = order.telluric_columns()
        logs = sizes[:, :TARGET_SHIFT] @ telluric - order.depth + self._pattern_sizes()[order.epochs] @ order.patterns
        for row, (blur, velocity) in enumerate(
            zip(self.blur()[order.epochs], self.velocities[order.epochs], strict=True)
        ):
            logs[row] += blur * order.target_blur(velocity)
        return logs
