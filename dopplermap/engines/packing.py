"""From a target's parameter values, known by their roles, to the engines' parameter arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..exceptions import DopplermapError
from ..geometry.orbit import Velocities
from . import compiled
from . import layout as at
from .company import ROLES, Company
from .jit import Array
from .limb import write_flattened_flux, write_limb_darkening
from .scenes import Method, OwnShape, Scenes

_NO_SHEAR = "The published engines have no differential rotation. Use engine='exact'."


class Source(NamedTuple):
    """One of a target's parameters that the engines need."""

    column: int  # among the target's parameter values
    role: str
    feature: int | None  # counted among the built-in features; None for the body as a whole
    scale: float  # from its unit to the engines'

    @property
    def slot(self) -> int:
        """Its place in the parameter array."""
        if self.feature is None:
            return at.BODY_SLOTS[self.role]
        return at.BODY_SIZE + self.feature * at.ROW_SIZE + at.FEATURE_SLOTS[self.role]


class CompanionSources(NamedTuple):
    """A companion's ``sources``, in the order of its roles; the days from ``t0`` to its ``epoch``; given velocities."""

    sources: Sequence[Source]
    epoch: float
    velocities: Velocities | None

    def company(self, numbers: Array) -> Company:
        """For rows of all the target's parameter values."""
        values = numbers.take([source.column for source in self.sources], axis=1)
        values *= [source.scale for source in self.sources]
        values[:, ROLES.index("conjunction")] += self.epoch
        return Company(values, self.velocities)


@dataclass(frozen=True)
class Settings:
    """What the engines need to know that is no parameter of the target.

    Attributes
    ----------
    area_factor, smoothing : float
        For the published engines; the smoothing is in radians.
    wavelength : float
        In microns, if contrasts come from temperatures; otherwise zero.
    limb_darkening, broadening : optional
        A data set's own, which take the place of the target's.
    shear_varies : bool
        Whether the shear will change from batch to batch.
    """

    is_published: bool
    is_compiled: bool
    area_factor: float
    smoothing: float
    wavelength: float
    limb_darkening: tuple[float, ...] | None = None
    broadening: float | None = None
    shear_varies: bool = False

    def overrides(self, role: str) -> bool:
        """Whether the target's parameter of this role is ignored."""
        if role.startswith("limb_darkening"):
            return self.limb_darkening is not None
        return role == "broadening" and self.broadening is not None


class Packing:
    """Turns a target's parameter values into `Scenes`, for one band and one data set's own settings.

    Parameters
    ----------
    kinds : sequence of int
        The shape of each built-in feature.
    sources : sequence of `Source`
        The parameters of the body and of those features.
    settings : `Settings`
        All else.
    own_shapes : sequence of callable, optional
        The other features, which only the grid engine can compute.
    companion : `CompanionSources`, optional
        The parameters of a second body.
    """

    def __init__(
        self,
        kinds: Sequence[int],
        sources: Sequence[Source],
        settings: Settings,
        own_shapes: Sequence[OwnShape] = (),
        companion: CompanionSources | None = None,
    ) -> None:
        if settings.is_published and settings.shear_varies:
            raise DopplermapError(_NO_SHEAR)
        self.settings = settings
        self._companion = companion
        self._may_flatten = any(source.role == "oblateness" for source in sources)
        sources = [source for source in sources if not settings.overrides(source.role)]
        self._columns = np.array([source.column for source in sources])
        self._slots = np.array([source.slot for source in sources])
        self._scales = np.array([source.scale for source in sources])
        self._constants = _constant_part(kinds, sources, settings)[None]
        self._method = Method(
            general=self._may_flatten or compiled.generality(self._constants[0]),
            shear_varies=settings.shear_varies,
            is_compiled=settings.is_compiled,
            own_shapes=tuple(own_shapes),
        )

    def scenes(self, numbers: Array) -> Scenes:
        """The bodies for one row, or rows, of all the target's parameter values in their own units."""
        numbers = np.array(numbers, dtype=float, ndmin=2)
        rows = self._constants.repeat(len(numbers), axis=0)
        rows[:, self._slots] = numbers.take(self._columns, axis=1) * self._scales
        if self.settings.is_published and np.count_nonzero(rows[:, at.SHEAR]):
            raise DopplermapError(_NO_SHEAR)
        if self._may_flatten:
            for params in rows:
                write_flattened_flux(params)
        return Scenes(rows, numbers, self._method, self._companion and self._companion.company(numbers))


def _constant_part(kinds: Sequence[int], sources: Sequence[Source], settings: Settings) -> Array:
    """A parameter array with all that no parameter sets."""
    params = np.zeros(at.BODY_SIZE + at.ROW_SIZE * len(kinds))
    params[at.BODY_SIZE + at.KIND :: at.ROW_SIZE] = kinds
    params[at.WAVELENGTH] = settings.wavelength
    if settings.is_published:
        params[at.ENGINE] = at.PUBLISHED
        params[at.AREA_FACTOR] = settings.area_factor
        params[at.SMOOTHING] = settings.smoothing
    if settings.limb_darkening is None:
        params[at.LAW] = sum(source.role.startswith("limb_darkening") for source in sources)
    else:
        write_limb_darkening(params, settings.limb_darkening)
    if settings.broadening is not None:
        params[at.BROADENING] = settings.broadening
    return params
