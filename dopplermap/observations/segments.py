"""A light curve as stretches that each have a normalisation of their own."""

from dataclasses import dataclass

import numpy as np

from ..data.lightcurve import LightCurve
from ..exceptions import DopplermapError

_DAYTIME = 0.25  # days without data that end a night
_LONG_GAP = 10  # usual steps, which also must pass


def segment_labels(curve: LightCurve, days: np.ndarray, period: float) -> np.ndarray:
    """Each point's segment."""
    if curve.segment is not None:
        return np.unique(curve.segment, return_inverse=True)[1]
    steps = np.diff(days)
    nights = np.append(0, np.cumsum(steps > max(_DAYTIME, _LONG_GAP * np.median(steps))))
    spans = np.bincount(nights[1:], np.where(np.diff(nights), 0, steps))
    # Nights much shorter than a rotation would lose the signal to their normalisations.
    return nights if np.median(spans[nights]) >= 0.5 * period else np.zeros(days.size, int)


@dataclass(frozen=True)
class Segments:
    """The usable points, one segment after another.

    Attributes
    ----------
    rows : ndarray
        Their places in the light curve.
    flux, variance : ndarray
        Normalised to each segment's mean.
    trends : ndarray
        One row for each Legendre polynomial over the point's segment.
    starts, counts : ndarray
        Each segment's first point, and how many it has.
    error : float
        The usual stated error.
    """

    rows: np.ndarray
    days: np.ndarray
    flux: np.ndarray
    variance: np.ndarray
    trends: np.ndarray
    starts: np.ndarray
    counts: np.ndarray
    error: float

    @classmethod
    def of(cls, curve: LightCurve, days: np.ndarray, period: float, trend: int) -> "Segments":
        """For polynomials of degree ``trend``."""
        labels = segment_labels(curve, days, period)
        rows = np.flatnonzero(np.bincount(labels)[labels] > trend + 1)  # a shorter segment says nothing
        if not rows.size:
            raise DopplermapError("Every segment of the light curve is too short for its normalisation and trend.")
        rows = rows[np.argsort(labels[rows], kind="stable")]
        _, starts, counts = np.unique(labels[rows], return_index=True, return_counts=True)
        days = days[rows]
        flux = curve.flux.value[rows]
        levels = np.repeat(np.add.reduceat(flux, starts) / counts, counts)
        variance = (curve.uncertainty.value[rows] / levels) ** 2
        first = np.repeat(np.minimum.reduceat(days, starts), counts)
        lengths = np.repeat(np.maximum.reduceat(days, starts), counts) - first
        across = 2 * (days - first) / np.maximum(lengths, np.finfo(float).eps) - 1
        trends = np.ascontiguousarray(np.polynomial.legendre.legvander(across, trend).T)
        return cls(rows, days, flux / levels, variance, trends, starts, counts, float(np.sqrt(np.median(variance))))

    @property
    def freedom(self) -> int:
        """How many numbers the polynomials leave."""
        return self.rows.size - self.starts.size * len(self.trends)

    @property
    def lags(self) -> np.ndarray:
        """The time since the point before; infinite at the start of a segment."""
        lags = np.abs(np.diff(self.days, prepend=0))
        lags[self.starts] = np.inf
        return lags

    def sums(self, rows: np.ndarray) -> np.ndarray:
        """For each point, the sum over its segment."""
        return np.repeat(np.add.reduceat(rows, self.starts, axis=-1), self.counts, axis=-1)

    def normalised(self, rows: np.ndarray) -> np.ndarray:
        """Over each segment's mean."""
        return rows * np.repeat(self.counts, self.counts) / self.sums(rows)

    def without(self, orthonormal: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """``rows``, less their part along vectors that are `orthonormal` in each segment."""
        for vector in orthonormal:
            rows = rows - vector * self.sums(rows * vector)
        return rows

    def orthonormal(self, vectors: np.ndarray) -> tuple[np.ndarray, float]:
        """Vectors that span the same in each segment, and the log of the volume that the given ones enclose."""
        basis = np.empty(vectors.shape)
        log_volume = 0.0
        for index, vector in enumerate(vectors):
            rest = self.without(basis[:index], vector)
            lengths = np.sqrt(self.sums(rest**2))
            basis[index] = rest / lengths
            log_volume += float(np.log(lengths[self.starts]).sum())
        return basis, log_volume
