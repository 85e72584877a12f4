"""The noise that the stated errors leave out: between pixels, of single orders, and from a learned template."""

from dataclasses import dataclass, replace

import numpy as np

from ..data.cleaning import Cleaner, mean_profile
from ..data.normal import Segment, best_penalty, roughness
from ..data.pixel_noise import LAGS, whitening_filter
from .segments import Spectra, Track

_COMPONENTS = 12  # of the profile, in which orders are compared: about as many as a surface can change
_CLEAR = 3.5  # sigma; one good order in 4,000 passes it
_LEAST_EXCESS = 1.25  # of an order's variance; less changes its error bars by a tenth
_ROUNDS = 12  # of the orders' variances, which then change by less than 1%
_MATTERS = 0.02  # of the noise's power, from which a template's error is added to it


@dataclass(frozen=True)
class _Changes:
    """One order's normal equations for the profile's changes. Each epoch's matrix is ``matrix`` times its share."""

    matrix: np.ndarray
    shares: np.ndarray
    data: np.ndarray  # epoch, bin


def _changes(segments: dict[int, Segment], epochs: int) -> _Changes:
    """With the nuisance terms, and all that the epochs have in common, taken out."""
    grid = next(iter(segments.values())).position
    profile = mean_profile(list(segments.values()), rounds=2)
    residuals = {epoch: s.signal - s.design @ profile for epoch, s in segments.items()}
    total = sum(np.interp(grid, s.position, s.weight * residuals[epoch]) for epoch, s in segments.items())
    weights = sum(np.interp(grid, s.position, s.weight) for s in segments.values())
    static = total / np.maximum(weights, 1e-300)

    shares = np.zeros(epochs)
    shares[list(segments)] = [segment.weight.sum() for segment in segments.values()]
    typical = sorted(segments, key=lambda epoch: shares[epoch])[len(segments) // 2]
    data = np.zeros((epochs, profile.size))
    for epoch, segment in segments.items():
        vectors = segment.nuisance(profile)
        weighted = segment.weigh(
            np.column_stack([vectors, residuals[epoch] - np.interp(segment.position, grid, static)])
        )
        products = segment.design.T @ weighted
        solved = products[:, :-1] @ np.linalg.pinv(vectors.T @ weighted[:, :-1], hermitian=True)
        data[epoch] = products[:, -1] - solved @ (vectors.T @ weighted[:, -1])
        if epoch == typical:
            matrix = segment.gram() - solved @ products[:, :-1].T
    return _Changes(matrix, shares / shares[typical], data)


def _pooled(orders: list[_Changes], variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each epoch's matrix and data, summed over the orders."""
    shares = np.array([order.shares for order in orders]) / variances[:, None]
    matrices = np.tensordot(shares.T, [order.matrix for order in orders], 1)
    return matrices, np.tensordot(1 / variances, [order.data for order in orders], 1)


def _order_variances(orders: list[_Changes]) -> np.ndarray:
    """For each order, how much more its profiles scatter about those of all orders than its noise allows.

    This is the restricted maximum likelihood of Patterson & Thompson (1971). It is 1 unless the excess is clear.
    """
    whiteners = []
    for order in orders:
        eigenvalues, eigenvectors = np.linalg.eigh(order.matrix)
        leading = np.flatnonzero(eigenvalues > 1e-9 * eigenvalues[-1])[-_COMPONENTS:]
        whiteners.append(eigenvectors[:, leading] / np.sqrt(eigenvalues[leading]))
    variances = np.ones(len(orders))
    freedom = np.zeros(len(orders))
    for _ in range(_ROUNDS):
        matrices, data = _pooled(orders, variances)
        covariances = np.linalg.pinv(matrices, rcond=1e-9, hermitian=True)
        profiles = np.einsum("eij,ej->ei", covariances, data)
        for index, (order, whitener) in enumerate(zip(orders, whiteners, strict=True)):
            seen = order.shares > 0
            shares = order.shares[seen]
            response = order.matrix @ whitener
            residuals = order.data[seen] @ whitener - shares[:, None] * (profiles[seen] @ response)
            leverage = shares @ np.sum((covariances[seen] @ response) * response, axis=(1, 2)) / variances[index]
            freedom[index] = max((residuals.size - leverage) * (1 - 1 / shares.size), 1.0)
            variances[index] = max(np.sum(residuals**2 / shares[:, None]) / freedom[index], 1.0)
        if not np.any(variances > _LEAST_EXCESS):
            break
    is_clear = np.cbrt(variances) - 1 > _CLEAR * np.sqrt(2 / 9 / freedom)  # Wilson & Hilferty (1931)
    return np.where(is_clear & (variances > _LEAST_EXCESS), variances, 1.0)


def _template_noise(orders: list[_Changes], step: float, error: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The autocovariance, at ``lags`` in km/s, that a template's error adds to the spectra.

    ``error`` holds lags and the error's own autocovariance. Each epoch gets that error convolved with its change of
    profile. All epochs share it, so it does not average down: the changes' power is summed over them.
    """
    matrices, data = _pooled(orders, np.ones(len(orders)))
    smoothing = best_penalty(matrices.mean(axis=0), data) * roughness(data.shape[1])
    changes = np.linalg.solve(matrices + smoothing, data[..., None])[..., 0]
    overlaps = sum(np.correlate(change, change, "full") for change in changes)
    offsets = step * np.arange(1 - data.shape[1], data.shape[1])
    return np.interp(np.abs(lags[:, None] - offsets), error[0], error[1], right=0) @ overlaps


def _with_template_noise(track: Track, measured: np.ndarray, added: np.ndarray) -> Track:
    """A track whose filter also whitens ``added``, the autocovariance of the flux."""
    weights = np.concatenate([pixels.weight for pixels in track.epochs.values()])
    added = added * np.median(weights[weights > 0]) * np.linspace(1, 0, LAGS)  # a cut alone may give negative power
    if 2 * np.abs(np.fft.rfft(added, 4 * LAGS).real).max() < _MATTERS:
        return track
    covariance = added + (np.eye(1, LAGS)[0] if track.taps is None else measured)
    taps = whitening_filter(covariance, weights.size)
    return track if taps is None else replace(track, taps=taps)


def _clean_track(spectra: Spectra, track: Track, cleaner: Cleaner) -> tuple[Track, np.ndarray | None]:
    """The cleaned track with its filter, and its noise's autocovariance; None if the order is too short to judge."""
    cleaned = cleaner(spectra.segments(track, spectra.basis))
    track = replace(track.holding(cleaned.segments), pattern=cleaned.pattern)
    if cleaned.autocovariance is not None and "correlation" in cleaner.steps:
        count = sum(segment.weight.size for segment in cleaned.segments.values())
        track = replace(track, taps=whitening_filter(cleaned.autocovariance, count))
    return track, cleaned.autocovariance


def clean(spectra: Spectra, cleaner: Cleaner, template_error: np.ndarray | None, pixel: float) -> list[str]:
    """Clean the spectra's tracks and model their noise, in place. Returns what was done."""
    tracks = spectra.tracks
    covariances = {}
    for index, track in enumerate(tracks):
        tracks[index], covariance = _clean_track(spectra, track, cleaner)
        if covariance is not None:
            covariances[index] = covariance
    done = cleaner.sentences()
    if correlated := sum(track.taps is not None for track in tracks):
        done.append(
            f"measured the noise, and its correlation between pixels, in {correlated} of {cleaner.orders} orders"
        )

    def changes_of(index: int) -> _Changes:
        return _changes(spectra.segments(tracks[index], spectra.basis), len(spectra.series))

    compares = "orders" in cleaner.steps and len(covariances) > 1
    changes = {index: changes_of(index) for index in covariances} if compares or template_error is not None else {}
    if template_error is not None and changes:
        step = spectra.basis[1] - spectra.basis[0]
        added = _template_noise(list(changes.values()), step, template_error, pixel * np.arange(LAGS))
        for index, covariance in covariances.items():
            widened = _with_template_noise(tracks[index], covariance, added)
            if widened is not tracks[index]:
                tracks[index] = widened
                changes[index] = changes_of(index)
    if compares:
        for index, variance in zip(changes, _order_variances(list(changes.values())), strict=True):
            if variance > 1:
                tracks[index] = track = tracks[index].scaled(variance)
                done.append(f"raised the errors of order {track.number}, which disagrees, by {variance**0.5:.1f}")
    return done
