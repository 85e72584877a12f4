"""One map from several groups' maps. Their likelihoods are multiplied, and the prior enters once."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ...exceptions import DopplermapError, resolve_seed, warn
from ...linear.block import Block
from ...linear.grid import ModelGrid
from ...linear.noise import WhiteNoise
from ...linear.priors import Matern, ZonalPrior, with_zonal_factor
from ...maps.compare_maps import alignment
from ...maps.information import Information
from ...maps.judged import is_poor, warn_if_poor
from ...maps.provenance import provenance
from ...maps.surface import SurfaceMap, is_photometric
from ...observations.base import Rows
from ..checks.verdict import STRONG
from ..surface import SteadySurface
from .bodies import DRAWS
from .gaussian import BANDS_OF_PATCHES, GaussianSolution
from .information import condensed
from .solution import MapGrid

_MOST_SLIP = 10.0  # degrees between two maps' longitudes; about the finest detail that a map holds


def _block(response: np.ndarray) -> Block:
    size = response.shape[1]
    return Block(response.astype(float), WhiteNoise(size), np.zeros(size))


class _PooledBands(SteadySurface):
    """The bands and caps, from a stored response in place of observations."""

    def __init__(self, information: Information, least_bands: float) -> None:
        self.lmax = information.lmax
        prior = ZonalPrior(self.lmax)
        self._to_zonal = prior.to_harmonics
        block = _block(information.zonal_response)
        self.is_seen = bool(block.size)
        self.grid = ModelGrid([replace(block, response=self._to_zonal @ block.response)], prior.shapes(least_bands))
        self.settings = (0,)


class _PooledSolution(GaussianSolution):
    """The posterior under the default prior of `invert`."""

    def __init__(self, information: Information) -> None:
        self._information = information
        self.lmax = information.lmax
        self.residuals = Rows([information.data[None]], [information.zonal_data[None]])
        shapes = [with_zonal_factor(shape, 0.0) for shape in Matern().shapes(self.lmax)]
        grid = ModelGrid([_block(information.response)], shapes)
        evidence = grid.log_evidence(self.residuals.turning)
        self.log_bayes_factor = float(evidence.log_bayes_factor[0])
        self.nodes = grid.condition(self.residuals.turning, evidence)

    def steady_for(self, amplitude: float) -> SteadySurface:
        """The bands and caps of a turning surface of this amplitude."""
        return _PooledBands(self._information, BANDS_OF_PATCHES * amplitude)


def _information(surface: SurfaceMap, number: int) -> Information:
    if not isinstance(surface, SurfaceMap) or surface.information is None:
        raise DopplermapError(
            f"Map {number} does not record what its data measured, so its prior cannot be taken out. Only the ASDF "
            "file of a static map from dm.invert or 'dopplermap map' does, with a Gaussian prior and without "
            "mode='absolute'. To compare other maps, use compare_maps."
        )
    return surface.information


def _share_data(first: SurfaceMap, second: SurfaceMap) -> bool:
    def profiles(surface: SurfaceMap) -> set[bytes]:
        return {row.tobytes() for part in surface.comparisons if part.whole is not None for row in part.whole}

    is_copy = np.array_equal(_information(first, 1).data, _information(second, 2).data)
    return is_copy or not profiles(first).isdisjoint(profiles(second))


def _shift(first: SurfaceMap, other: SurfaceMap, number: int) -> float:
    """Degrees to add to the other map's longitudes."""
    shift, error, _ = alignment(first, other)
    if first.t0 is None or other.t0 is None:
        warn("A map has no t0, so the longitudes are combined as they are.")
        return 0.0
    if error > _MOST_SLIP:
        raise DopplermapError(
            f"The periods' errors, or their difference, leave the longitudes of map {number} uncertain by "
            f"{error:.0f} deg. Make the maps with one fixed period (--period), or map all the data together."
        )
    shear = max(abs(surface.target.shear.quantity) for surface in (first, other))
    if (slip := abs(shear * (other.t0 - first.t0).to(u.day)).to_value(u.deg)) > _MOST_SLIP:
        raise DopplermapError(
            f"The shear moves the longitudes of map {number} by up to {slip:.0f} deg between the maps' t0. Make it "
            f"again with the t0 of the first (--t0 {first.t0.isot})."
        )
    return shift


def _aligned(maps: Sequence[SurfaceMap], align: bool) -> list[Information]:
    """Each map's information, in the longitudes of the first and to the degree that all have."""
    if len(maps) < 2:
        raise DopplermapError("combine_maps takes two maps or more.")
    parts = [_information(surface, number) for number, surface in enumerate(maps, 1)]
    if any(_share_data(*pair) for pair in combinations(maps, 2)):
        raise DopplermapError("Two of these maps share data, which would be counted twice. Leave one out.")
    lmax = min(part.lmax for part in parts)
    shifts = [0.0, *(_shift(maps[0], other, number) if align else 0.0 for number, other in enumerate(maps[1:], 2))]
    return [part.truncated(lmax).turned(shift) for part, shift in zip(parts, shifts, strict=True)]


def _pooled(parts: Sequence[Information]) -> Information:
    """The product of the likelihoods; for the mean lines, their geometric mean.

    A mean line is limited by doubt about the star's own line, which all data sets share, so more of them add little.
    """
    turning = [_block(part.response) for part in parts]
    weight = len(parts) ** -0.5
    zonal = [_block(weight * part.zonal_response) for part in parts]
    plain = (0,) * len(parts)
    return Information(
        *condensed(turning, plain, [part.data[None] for part in parts], len(parts[0].response)),
        *condensed(zonal, plain, [weight * part.zonal_data[None] for part in parts], parts[0].lmax),
    )


def _agreement(parts: Sequence[Information], together: _PooledSolution) -> float:
    """The log Bayes factor of one surface against a surface each, for the map that agrees least with the others."""

    def alone(chosen: Sequence[Information]) -> float:
        return _PooledSolution(_pooled(chosen)).log_bayes_factor

    tried = range(1 if len(parts) == 2 else len(parts))
    return together.log_bayes_factor - max(alone([parts[k]]) + alone([*parts[:k], *parts[k + 1 :]]) for k in tried)


def _warn_of_doubts(maps: Sequence[SurfaceMap], agreement: float) -> None:
    if agreement < -STRONG:
        warn(
            f"The maps disagree: separate surfaces are favoured over one by a log Bayes factor of {-agreement:.1f}. "
            "The surface changed, the maps differ in band, or the period is too rough to align them, so their "
            "combination describes neither. 'dopplermap compare' gives the shift that would align them best."
        )
    for number, surface in enumerate(maps, 1):
        warn_if_poor(surface.meta, f"Map {number}", "the combined map")
    if any(surface.samples is not None and surface.samples.colnames != ["brightness"] for surface in maps):
        warn("Each map enters with its best period and inclination, so the combined errors leave out theirs.")


def combine_maps(*maps: SurfaceMap, align: bool = True, seed: int | None = None) -> SurfaceMap:
    """Join maps of one surface from independent data, without counting the prior twice.

    Each free-form map keeps what its data measured, apart from its prior. Those records are pooled under the default
    prior of `invert`, whose hyperparameters are weighed anew. It warns if the maps disagree.

    Parameters
    ----------
    *maps : `SurfaceMap`
        Two or more static maps from `invert`, with a Gaussian prior.
    align : bool, optional
        False takes the longitudes as they are, whatever the maps' ``t0``.
    seed : int, optional
        For the draws in the map's ``samples``.

    Returns
    -------
    SurfaceMap
        With the grid, the target and the ``t0`` of the first. ``meta["log_bayes_factor_of_agreement"]`` is for one
        surface against separate ones; below -5 the maps disagree. It has no Bayes factor against a featureless
        surface, since the records do not say how much of the data drifts could explain.
    """
    seed = resolve_seed(seed)
    parts = _aligned(maps, align)
    information = _pooled(parts)
    solution = _PooledSolution(information)
    agreement = _agreement(parts, solution)
    _warn_of_doubts(maps, agreement)

    first = maps[0]
    grid = MapGrid(first.lon.to_value(u.rad), first.lat.to_value(u.rad))
    moments = solution.moments(grid)
    meta = provenance(maps) | {
        "seed": seed,
        "settings": {"method": "gp", "combined_maps": len(maps)},
        "measured": solution.measured,
        "log_bayes_factor_of_agreement": agreement,
        "has_poor_part": any(is_poor(surface.meta) for surface in maps),
        "from_light_curves": all(map(is_photometric, maps)),
    }
    return SurfaceMap(
        1 + moments.mean,
        uncertainty=np.sqrt(moments.variance),
        sensitivity=moments.sensitivity,
        target=first.target.copy(),
        samples=QTable({"brightness": 1 + solution.draws(grid, DRAWS, np.random.default_rng(seed))}),
        meta=meta,
        information=information,
    )
