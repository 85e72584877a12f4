"""From orders to the segments that are deconvolved. Only a bounded number of design matrices are in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..data.cleaning import Pattern
from ..data.contaminant import Contaminant
from ..data.normal import CONTINUUM, NormalEquations, Segment, accumulate, best_penalty, roughness
from ..data.order import Order, match_orders
from ..data.pixel_noise import FilteredSegment
from ..data.series import SpectralSeries, epoch_name
from ..exceptions import DopplermapError
from .design import Design, Matrix, position

FEWEST_PIXELS = 12  # in an order
_MOST_REMEMBERED = 8_000_000  # numbers in the design matrices that are kept, which is 64 MB


class Pixels(NamedTuple):
    """One order of one epoch, without its design matrix."""

    order: Order
    signal: np.ndarray  # on the pixels that the template covers
    weight: np.ndarray


@dataclass(frozen=True)
class Track:
    """One order through the epochs. ``taps`` whiten its noise, if that is correlated."""

    number: int
    epochs: dict[int, Pixels]
    taps: np.ndarray | None = None
    pattern: Pattern | None = None  # that it was divided by

    def holding(self, segments: dict[int, Segment]) -> "Track":
        """The same order with the signals and weights of ``segments``."""
        epochs = {epoch: Pixels(self.epochs[epoch].order, s.signal, s.weight) for epoch, s in segments.items()}
        return replace(self, epochs=epochs)

    def scaled(self, factor: float) -> "Track":
        """The same order with ``factor`` times the variance."""
        return replace(self, epochs={k: p._replace(weight=p.weight / factor) for k, p in self.epochs.items()})


@dataclass
class Spectra:
    """Spectra paired with a design. The grid ``basis`` decides which pixels are used, whatever grid is solved on."""

    series: SpectralSeries
    design: Design
    basis: np.ndarray
    contaminant: Contaminant | None = None
    tracks: list[Track] = field(init=False, default_factory=list)
    _matrices: dict[tuple[bytes, bytes], tuple[np.ndarray, Matrix]] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        for number, orders in enumerate(match_orders(self.series.orders)):
            epochs = {epoch: self._pixels(order) for epoch, order in orders.items()}
            if usable := {epoch: pixels for epoch, pixels in epochs.items() if pixels is not None}:
                self.tracks.append(Track(number, usable))

    def _matrix(self, x: np.ndarray, velocity: np.ndarray) -> tuple[np.ndarray, Matrix]:
        """Epochs mostly share their pixels, and every pass over the spectra asks for the same matrices again."""
        key = x.tobytes(), velocity.tobytes()
        if key not in self._matrices:
            if len(self._matrices) * x.size * velocity.size > _MOST_REMEMBERED:
                self._matrices.popitem()  # the latest, since passes go round in one order
            self._matrices[key] = self.design.matrix(x, velocity, None if velocity is self.basis else self.basis)
        return self._matrices[key]

    def _pixels(self, order: Order) -> Pixels | None:
        x = position(order.wavelength)
        if self.contaminant is not None:
            order = order.masked(~self.contaminant.covers(x))
        rows, matrix = self._matrix(x, self.basis)
        good = order.good[rows]
        if good.sum() < FEWEST_PIXELS:
            return None
        scale = self.design.normalize(order, rows, matrix)
        if not scale > 0:
            return None
        sigma = np.where(good, order.noise()[rows] / scale, np.inf)
        return Pixels(order, np.where(good, order.flux[rows] / scale - 1, 0.0), sigma**-2.0)

    def segments(self, track: Track, velocity: np.ndarray) -> dict[int, Segment]:
        """One order's segments on a grid."""
        segments: dict[int, Segment] = {}
        for epoch, pixels in track.epochs.items():
            x = position(pixels.order.wavelength)
            rows, matrix = self._matrix(x, velocity)
            free = [] if self.contaminant is None else [self.contaminant.columns(x)[rows]]
            if track.pattern is not None:
                free.append(track.pattern.changes(x[rows]))
            marginalised = np.hstack(free) if free else None
            segments[epoch] = FilteredSegment(x[rows], matrix, pixels.signal, pixels.weight, track.taps, marginalised)
        return segments

    def equations(self, velocity: np.ndarray, tracks: list[Track] | None = None) -> NormalEquations:
        """The normal equations of some orders, by default of all."""
        source = _Source(self, self.tracks if tracks is None else tracks, velocity)
        return accumulate(source, len(self.series), velocity.size, **self.design.settings(velocity[1] - velocity[0]))

    def used_pixels(self) -> np.ndarray:
        """How many pixels each epoch has."""
        counts = np.zeros(len(self.series), int)
        for track in self.tracks:
            counts[list(track.epochs)] += [np.count_nonzero(pixels.weight) for pixels in track.epochs.values()]
        return counts

    def check_coverage(self, bins: int) -> None:
        """Refuse epochs with too few pixels for a profile of so many bins."""
        for epoch, used in enumerate(self.used_pixels()):
            if used < bins + FEWEST_PIXELS:
                ends = [o.wavelength[o.good][[0, -1]] for o in self.series.orders[epoch] if o.good.any()]
                what = "template" if self.contaminant is None else "template, or the contaminant,"
                raise DopplermapError(
                    f"The {what} does not cover the data: it spans {self.design.span.min():.5g} to "
                    f"{self.design.span.max():.5g} um, {epoch_name(self.series, epoch)} spans {np.min(ends):.5g} to "
                    f"{np.max(ends):.5g} um, and {used} pixels with positive flux are left for {bins} "
                    "velocity bins. Check the wavelength units, or use a wider template or a narrower grid."
                )

    def weigh_equally(self) -> None:
        """Give every good pixel the weight of the mean variance."""
        weights = np.concatenate([pixels.weight for track in self.tracks for pixels in track.epochs.values()])
        variance = np.mean(1 / weights[weights > 0])
        for track in self.tracks:
            track.epochs.update({k: p._replace(weight=(p.weight > 0) / variance) for k, p in track.epochs.items()})

    def distrust_dark_pixels(self) -> None:
        """Give no pixel more weight than its relative error earns, so that a telluric line's core cannot lead a fit."""
        for track in self.tracks:
            for epoch, pixels in track.epochs.items():
                track.epochs[epoch] = pixels._replace(weight=pixels.weight * np.clip(1 + pixels.signal, 0.01, 1) ** 2)

    def subtract_contaminant(self) -> None:
        """Take the contaminant's best fit out, so that the target's lines are as deep in every epoch."""
        matrix, data = (array.sum(axis=0) for array in self.equations(self.basis).project(CONTINUUM))
        data = data.sum(axis=1)
        profile = np.linalg.solve(matrix + best_penalty(matrix, data) * roughness(len(matrix)), data)
        if not profile.sum() > 0:
            raise DopplermapError("No lines of the template are left beside the contaminant. Check both files.")
        tracks = []
        for track in self.tracks:
            segments = self.segments(track, self.basis)
            alone = {epoch: _target_alone(segment, profile / profile.sum()) for epoch, segment in segments.items()}
            if usable := {epoch: segment for epoch, segment in alone.items() if segment is not None}:
                tracks.append(track.holding(usable))
        self.tracks = tracks


def _target_alone(segment: Segment, profile: np.ndarray) -> Segment | None:
    """A segment without its contaminant, on the scale of the target's own flux; None if that flux is not positive."""
    assert isinstance(segment, FilteredSegment) and segment.marginalised is not None
    target = 1 + segment.design @ profile
    ramp = (segment.position - segment.position.mean()) / np.ptp(segment.position)
    columns = np.column_stack([target, target * ramp, segment.marginalised])
    root = np.sqrt(segment.weight)
    sizes = np.linalg.lstsq(columns * root[:, None], (1 + segment.signal) * root, rcond=None)[0]
    if not sizes[0] > 0:
        return None
    flux = 1 + segment.signal - segment.marginalised @ sizes[2:]
    return replace(segment, signal=flux / sizes[0] - 1, weight=segment.weight * sizes[0] ** 2)


@dataclass
class _Source:
    """Segments that can be read more than once."""

    spectra: Spectra
    tracks: list[Track]
    velocity: np.ndarray

    def __iter__(self) -> Iterator[dict[int, Segment]]:
        return (self.spectra.segments(track, self.velocity) for track in self.tracks)
