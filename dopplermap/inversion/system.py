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

from ..engines import compiled
from ..engines import layout as at
from ..engines.limb import intensity, limb_law
from ..exceptions import DopplermapError
from ..fitting.curve_term import CurveTerm
from ..fitting.profile_term import ProfileTerm, Whitening
from ..fitting.scores import CHI2
from ..fitting.term import Term
from ..maps.comparison import Comparison
from .sphere import Pixels

MOST_ENTRIES = 250_000_000  # in the system's matrix, which is 2 GB


def _view(state: np.ndarray, lon: np.ndarray, lat: np.ndarray, time: Any) -> tuple[np.ndarray, np.ndarray]:
    """The velocity of points that move with their latitude, and their flux per steradian."""
    spin = 2 * np.pi / state[at.PERIOD]
    rate = spin - state[at.SHEAR] * np.sin(lat) ** 2
    angle, tilt = lon + rate * time, state[at.INCLINATION]
    mu = np.maximum(np.sin(lat) * np.cos(tilt) + np.cos(lat) * np.cos(angle) * np.sin(tilt), 0)
    velocity = state[at.RV] + state[at.VSINI] * rate / spin * np.cos(lat) * np.sin(angle)
    return velocity, mu * intensity(limb_law(state), mu)


def _disk(term: ProfileTerm) -> np.ndarray:
    return compiled.fill_nodes(term.state, term.nodes, term.instants[:0], term.weights)[-1]


def _profile_changes(term: ProfileTerm, disk: np.ndarray, pixels: Pixels, lift: Any) -> Iterator[np.ndarray]:
    """For each epoch, the change of the normalised profile on the nodes for each column of ``lift``."""
    nodes = term.nodes
    side = int(np.clip(np.sqrt(pixels.area) * term.state[at.VSINI] / nodes.detail + 0.3, 1, 4))
    points = pixels.subdivided(side)
    knots = nodes.start + nodes.spacing * (np.arange(nodes.size + 3) - 1.5)  # the spline of `engines.nodes`
    for instants in term.instants:
        velocity, flux = _view(term.state, points.lon, points.lat, instants[:, None, None])
        flux *= term.weights[:, None, None] * pixels.area / side**2
        seen = np.nonzero(flux)
        spread = BSpline.design_matrix(np.clip(velocity[seen], knots[2], knots[-3]), knots, 2)
        owners = sparse.csr_array((flux[seen], (np.arange(seen[2].size), seen[2])), (seen[2].size, pixels.lon.size))
        change = (spread.T @ owners).tocsr() @ lift
        change = change.toarray() if sparse.issparse(change) else change
        yield change - np.outer(disk, change.sum(axis=0))


def _flux_changes(term: CurveTerm, pixels: Pixels, lift: Any) -> np.ndarray:
    """The change of the light curve for each column of ``lift``."""
    blocks = []
    for instants in np.array_split(term.instants, term.instants.size * pixels.lon.size // 2_000_000 + 1):
        flux = _view(term.state, pixels.lon, pixels.lat, instants[:, :, None])[1]
        blocks.append((term.weights @ flux * pixels.area) @ lift)
    return np.concatenate(blocks)


@dataclass
class System:
    """``data = matrix @ unknowns`` plus noise of unit variance, with all nuisance terms projected out.

    ``chi2``, ``size`` and ``log_norm`` describe the featureless surface, and count the modes of the data
    that no surface can change as well.
    """

    matrix: np.ndarray
    data: np.ndarray
    chi2: float
    size: int
    log_norm: float = 0.0

    @classmethod
    def joined(cls, parts: Sequence["System"]) -> "System":
        """Several data sets as one."""
        if len(parts) == 1:
            return parts[0]
        matrix, data = np.concatenate([p.matrix for p in parts]), np.concatenate([p.data for p in parts])
        return cls(matrix, data, *(sum(getattr(p, name) for p in parts) for name in ("chi2", "size", "log_norm")))

    def log_likelihood(self, chi2: Any, fit_scale: bool) -> Any:
        """For this ``chi2``; with ``fit_scale``, at the best common factor on the errors."""
        misfit = self.size * (np.log(np.maximum(chi2, 1e-9 * self.chi2) / self.size) + 1) if fit_scale else chi2
        return self.log_norm - 0.5 * (misfit + self.size * np.log(2 * np.pi))


def _profile_system(term: ProfileTerm, pixels: Pixels, lift: Any) -> System:
    disk = _disk(term)
    strength, misfit = term.strength(disk)
    if not strength > 0:
        raise DopplermapError(
            "The mean profile shows no line where the target has it. Check rv and the kind of profile."
        )
    modes = term.basis.shape[1]
    each = [Whitening.of(matrix) for matrix in term.normal.reshape(-1, modes, modes)]
    static = np.concatenate([epoch.root.T for epoch in each])  # its columns are orthonormal
    matrix = np.empty((len(static) + term.absolute * term.mean.shape[1], lift.shape[1]))
    mean, row = np.zeros((disk.size, lift.shape[1])), 0
    for epoch, share, change in zip(each, term.shares, _profile_changes(term, disk, pixels, lift), strict=True):
        matrix[row : row + epoch.values.size] = strength * (term.basis @ epoch.root).T @ change
        mean, row = mean + share * change, row + epoch.values.size
    matrix[:row] -= static @ (static.T @ matrix[:row])
    data = [b @ epoch.inverse_root for b, epoch in zip(term.deviation, each, strict=True)]
    if term.absolute:
        line = disk @ term.mean[1:]
        without_strength = np.eye(line.size) - np.outer(line, line) / (line @ line)
        matrix[row:] = strength * without_strength @ term.mean[1:].T @ mean
        data.append(without_strength @ term.mean[0])
    return System(matrix, np.concatenate(data), term.scalars[CHI2] + term.absolute * misfit @ misfit, term.size)


def curve_system(term: CurveTerm, changes: np.ndarray, jitter: float) -> System:
    """The system of a light curve with these flux ``changes``, and this extra error."""
    sigma = np.sqrt(term.points[1] + jitter**2)
    rows, log_norm = np.column_stack([changes, term.points[0]]) / sigma[:, None], -np.log(sigma).sum()
    for part in term.parts:
        polynomials, triangle = np.linalg.qr((term.points[2:, part] / sigma[part]).T)
        rows[part] -= polynomials @ (polynomials.T @ rows[part])
        log_norm -= np.log(np.abs(np.diag(triangle))).sum()
    return System(rows[:, :-1], rows[:, -1], rows[:, -1] @ rows[:, -1], term.size, log_norm)


class Design:
    """All data sets' response to the columns of ``lift``, each a pattern of brightness on the pixels."""

    def __init__(self, terms: Sequence[Term], pixels: Pixels, lift: Any) -> None:
        rows = sum(t.deviation.size if isinstance(t, ProfileTerm) else t.days.size for t in terms)
        if rows * lift.shape[1] > MOST_ENTRIES:
            raise DopplermapError(
                f"{rows} data by {lift.shape[1]} unknowns is over the limit of {MOST_ENTRIES} entries. "
                "Bin the light curve, or use fewer pixels."
            )
        self.profiles = [_profile_system(term, pixels, lift) for term in terms if isinstance(term, ProfileTerm)]
        self.curves = [(term, _flux_changes(term, pixels, lift)) for term in terms if isinstance(term, CurveTerm)]

    def system(self, jitters: Sequence[float]) -> System:
        """The whole system, with one jitter for each light curve."""
        curves = [curve_system(*curve, jitter) for curve, jitter in zip(self.curves, jitters, strict=True)]
        return System.joined(self.profiles + curves)

    def jitters(self, unknowns: np.ndarray) -> list[float]:
        """The extra errors that make the light curves' residuals from this solution most likely."""
        found = []
        for term, changes in self.curves:
            trials = np.append(
                0, np.geomspace(0.1 * np.sqrt(term.points[1].min()), 3 * term.points[0].std() + 1e-9, 60)
            )
            model = (changes @ unknowns)[:, None]
            systems = (curve_system(term, model, jitter) for jitter in trials)
            values = [s.log_likelihood(np.sum((s.data - s.matrix[:, 0]) ** 2), False) for s in systems]
            found.append(float(trials[np.argmax(values)]))
        return found


def compare(term: Term, pixels: Pixels, departure: np.ndarray) -> Comparison:
    """A data set beside the surface with this ``departure`` from 1 on each pixel."""
    if isinstance(term, CurveTerm):
        return term.compare_flux(term.state, 1 + _flux_changes(term, pixels, departure[:, None])[:, 0])
    assert isinstance(term, ProfileTerm)
    disk = _disk(term)
    changes = np.hstack(list(_profile_changes(term, disk, pixels, departure[:, None])))
    return term.compare_deviations(changes.T, disk)
