"""The spot fit's likelihood as a linear system in the surface's departure from its mean brightness.

A spectrum or light curve shows that departure only relative to the total flux, and the system is the
first order of that ratio.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from ..data.overlay import ModelOverlay
from ..engines import layout as at
from ..engines.limb import intensity, limb_law
from ..engines.velocity_bins import VelocityBins
from ..exceptions import DopplermapError
from ..geometry.sphere import Pixels
from .base import DataLikelihood
from .curves import LightCurveLikelihood
from .profiles import ProfileLikelihood

MOST_ENTRIES = 250_000_000  # in the system's matrix, which is 2 GB


def view(params: np.ndarray, lon: np.ndarray, lat: np.ndarray, time: Any) -> tuple[np.ndarray, np.ndarray]:
    """The velocity of points that move with their latitude, and their flux per steradian."""
    spin = 2 * np.pi / params[at.PERIOD]
    rate = spin - params[at.SHEAR] * np.sin(lat) ** 2
    angle, tilt = lon + rate * time, params[at.INCLINATION]
    mu = np.maximum(np.sin(lat) * np.cos(tilt) + np.cos(lat) * np.cos(angle) * np.sin(tilt), 0)
    velocity = params[at.RV] + params[at.VSINI] * rate / spin * np.cos(lat) * np.sin(angle)
    return velocity, mu * intensity(limb_law(params), mu)


def spread_on(bins: VelocityBins, velocity: np.ndarray) -> Any:
    """Points x bins: each point's share in each bin, by the spline of `~dopplermap.engines.velocity_bins`."""
    knots = bins.start + bins.spacing * (np.arange(bins.size + 3) - 1.5)
    return BSpline.design_matrix(np.clip(velocity, knots[2], knots[-3]), knots, 2, extrapolate=True)


def _profile_changes(
    likelihood: ProfileLikelihood, disk: np.ndarray, pixels: Pixels, to_pixels: Any
) -> Iterator[np.ndarray]:
    """For each epoch, the change of the normalised profile on the bins for each column of ``to_pixels``."""
    bins = likelihood.bins
    side = int(np.clip(np.sqrt(pixels.area) * likelihood.params[at.VSINI] / bins.detail + 0.3, 1, 4))
    points = pixels.subdivided(side)
    for instants in likelihood.instants:
        velocity, flux = view(likelihood.params, points.lon, points.lat, instants[:, None, None])
        flux *= likelihood.weights[:, None, None] * pixels.area / side**2
        seen = np.nonzero(flux)
        spread = spread_on(bins, velocity[seen])
        owners = sparse.csr_array((flux[seen], (np.arange(seen[2].size), seen[2])), (seen[2].size, pixels.lon.size))
        change = (spread.T @ owners).tocsr() @ to_pixels
        change = change.toarray() if sparse.issparse(change) else change
        yield change - np.outer(disk, change.sum(axis=0))


def _flux_changes(likelihood: LightCurveLikelihood, pixels: Pixels, to_pixels: Any) -> np.ndarray:
    """The change of the light curve for each column of ``to_pixels``."""
    blocks = []
    for instants in np.array_split(likelihood.instants, likelihood.instants.size * pixels.lon.size // 2_000_000 + 1):
        flux = view(likelihood.params, pixels.lon, pixels.lat, instants[:, :, None])[1]
        blocks.append((likelihood.weights @ flux * pixels.area) @ to_pixels)
    return np.concatenate(blocks)


@dataclass
class LinearSystem:
    """``data = matrix @ unknowns`` plus noise of unit variance, with all nuisance terms projected out.

    ``chi2``, ``size`` and ``log_norm`` describe the featureless surface, and count the parts of the data
    that no surface can change as well.
    """

    matrix: np.ndarray
    data: np.ndarray
    chi2: float
    size: int
    log_norm: float = 0.0

    @classmethod
    def joined(cls, parts: Sequence["LinearSystem"]) -> "LinearSystem":
        """Several data sets as one."""
        if len(parts) == 1:
            return parts[0]
        matrix, data = np.concatenate([p.matrix for p in parts]), np.concatenate([p.data for p in parts])
        return cls(matrix, data, *(sum(getattr(p, name) for p in parts) for name in ("chi2", "size", "log_norm")))

    def log_likelihood(self, chi2: Any, fit_scale: bool) -> Any:
        """For this ``chi2``; with ``fit_scale``, at the best common factor on the errors."""
        misfit = self.size * (np.log(np.maximum(chi2, 1e-9 * self.chi2) / self.size) + 1) if fit_scale else chi2
        return self.log_norm - 0.5 * (misfit + self.size * np.log(2 * np.pi))


def _profile_system(likelihood: ProfileLikelihood, pixels: Pixels, to_pixels: Any) -> LinearSystem:
    disk = likelihood.disk(likelihood.params)
    changes, mean = (
        np.empty((to_pixels.shape[1], *likelihood.roots.shape[:2])),
        np.zeros((to_pixels.shape[1], disk.size)),
    )
    for epoch, change in enumerate(_profile_changes(likelihood, disk, pixels, to_pixels)):
        changes[:, epoch] = change.T @ likelihood.basis
        mean += likelihood.shares[epoch] * change.T
    return profile_system(likelihood, disk, changes, mean @ likelihood.mean_basis)


def profile_system(
    likelihood: ProfileLikelihood, disk: np.ndarray, changes: np.ndarray, mean: np.ndarray
) -> LinearSystem:
    """The system of unknowns that make these ``changes`` of each epoch's components, and of the ``mean``'s."""
    strength, _ = likelihood.strength(disk)
    if not strength > 0:
        raise DopplermapError(
            "The mean profile shows no line where the target has it. Check rv and the kind of profile."
        )
    matrix, data = strength * likelihood.whitened(changes).T, likelihood.white.copy()
    if likelihood.absolute:
        line = disk @ likelihood.mean_basis
        without_strength = np.eye(line.size) - np.outer(line, line) / (line @ line)
        matrix = np.vstack([matrix, strength * without_strength @ mean.T])
        data[-line.size :] = without_strength @ likelihood.mean_white
    return LinearSystem(matrix, data, likelihood.unreachable + data @ data, likelihood.size)


def curve_system(likelihood: LightCurveLikelihood, changes: np.ndarray, jitter: float) -> LinearSystem:
    """The system of a light curve with these flux ``changes``, and this extra error."""
    sigma = np.sqrt(likelihood.variance + jitter**2)
    rows, log_norm = np.column_stack([changes, likelihood.flux]) / sigma[:, None], -np.log(sigma).sum()
    for part in likelihood.parts:
        polynomials, triangle = np.linalg.qr((likelihood.trends[:, part] / sigma[part]).T)
        rows[part] -= polynomials @ (polynomials.T @ rows[part])
        log_norm -= np.log(np.abs(np.diag(triangle))).sum()
    return LinearSystem(rows[:, :-1], rows[:, -1], rows[:, -1] @ rows[:, -1], likelihood.size, log_norm)


class SurfaceResponse:
    """All data sets' response to the columns of ``to_pixels``, each a pattern of brightness on the pixels."""

    def __init__(self, likelihoods: Sequence[DataLikelihood], pixels: Pixels, to_pixels: Any) -> None:
        rows = sum(t.white.size if isinstance(t, ProfileLikelihood) else t.days.size for t in likelihoods)
        if rows * to_pixels.shape[1] > MOST_ENTRIES:
            raise DopplermapError(
                f"{rows} data by {to_pixels.shape[1]} unknowns is over the limit of {MOST_ENTRIES} entries. "
                "Bin the light curve, or use fewer pixels."
            )
        self.likelihoods = likelihoods
        builders: list[Any] = [
            _profile_system if isinstance(t, ProfileLikelihood) else _flux_changes for t in likelihoods
        ]
        self._parts = [build(each, pixels, to_pixels) for build, each in zip(builders, likelihoods, strict=True)]
        self.curves: list[Any] = [
            pair for pair in zip(likelihoods, self._parts, strict=True) if isinstance(pair[0], LightCurveLikelihood)
        ]

    def matrix(self, index: int) -> np.ndarray:
        """How one data set's `~DataLikelihood.residuals` answer to the unknowns."""
        return getattr(self._parts[index], "matrix", self._parts[index])

    def systems(self, jitters: Sequence[float]) -> list[LinearSystem]:
        """Each data set's system, with one jitter for each light curve."""
        curves = (
            curve_system(own, changes, jitter) for (own, changes), jitter in zip(self.curves, jitters, strict=True)
        )
        return [part if isinstance(part, LinearSystem) else next(curves) for part in self._parts]

    def jitters(self, unknowns: np.ndarray, wanted: bool) -> list[float]:
        """If ``wanted``, the extra errors that make the light curves' residuals from this solution most likely."""
        if not wanted:
            return [0.0] * len(self.curves)
        found = []
        for likelihood, changes in self.curves:
            trials = np.append(
                0, np.geomspace(0.1 * np.sqrt(likelihood.variance.min()), 3 * likelihood.flux.std() + 1e-9, 60)
            )
            model = (changes @ unknowns)[:, None]
            systems = (curve_system(likelihood, model, jitter) for jitter in trials)
            values = [s.log_likelihood(np.sum((s.data - s.matrix[:, 0]) ** 2), False) for s in systems]
            found.append(float(trials[np.argmax(values)]))
        return found


def compare(likelihood: DataLikelihood, pixels: Pixels, departure: np.ndarray) -> ModelOverlay:
    """A data set beside the surface with this ``departure`` from 1 on each pixel."""
    if isinstance(likelihood, LightCurveLikelihood):
        return likelihood.compare_flux(
            likelihood.params, 1 + _flux_changes(likelihood, pixels, departure[:, None])[:, 0]
        )
    assert isinstance(likelihood, ProfileLikelihood)
    disk = likelihood.disk(likelihood.params)
    changes = np.hstack(list(_profile_changes(likelihood, disk, pixels, departure[:, None])))
    return likelihood.compare_deviations(changes.T, disk)
