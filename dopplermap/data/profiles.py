"""A time series of line profiles."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._drawing import Drawn, draw
from .._files import FilePath
from .._units import KMS, as_quantity, as_value
from ..exceptions import DopplermapError
from . import unified
from .deconvolver import Deconvolver
from .instrument import as_broadening
from .localline import LocalLine
from .meta import Keyword, Meta
from .normal import NormalEquations, Segment, accumulate
from .times import Times, as_exposure, as_times

if TYPE_CHECKING:
    from .series import SpectralSeries

FEWEST_BINS = 5
MOST_BINS = 2001
CONTINUUM_RANGE = (0.5, 2.0)  # of a normalised profile
POLARISED = ("stokes_v", "stokes_v_uncertainty", "null", "null_uncertainty")


def _with_unit(array: ArrayLike, unit: u.UnitBase, name: str) -> u.Quantity:
    """Bare numbers, with NaN where they are masked, or a Quantity, in ``unit``."""
    if getattr(array, "unit", u.one) == u.one:
        return np.ma.filled(np.ma.asarray(getattr(array, "value", array), float), np.nan) * unit
    return as_value(array, unit, name) * unit


def _checked_grid(velocity: u.Quantity) -> tuple[u.Quantity, slice]:
    """The velocities in km/s, and the slice that makes them rise."""
    grid = as_quantity(velocity, KMS, "velocity").to(KMS)
    steps = np.diff(np.ravel(grid.value))
    if grid.ndim != 1 or not FEWEST_BINS <= grid.size <= MOST_BINS or not (np.all(steps > 0) or np.all(steps < 0)):
        raise DopplermapError(f"velocity must be one sorted row of {FEWEST_BINS} to {MOST_BINS} distinct values.")
    return grid, slice(None, None, 1 if steps[0] > 0 else -1)


def _errors(
    uncertainty: ArrayLike | None, covariance: ArrayLike | None, values: u.Quantity, kind: str
) -> tuple[u.Quantity, u.Quantity | None]:
    """The standard errors of ``values``, and any covariance, for each epoch."""
    try:
        if covariance is not None:
            matrices = _with_unit(covariance, values.unit**2, f"covariance (kind='{kind}')")
            matrices = matrices * np.ones((*values.shape, values.shape[1]))
            return np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2))), matrices
        if uncertainty is not None:
            errors = _with_unit(uncertainty, values.unit, f"uncertainty (kind='{kind}')")
            return np.broadcast_to(errors, values.shape, subok=True), None
    except DopplermapError:
        raise
    except ValueError as error:
        raise DopplermapError(f"The errors do not broadcast to values of shape {values.shape}.") from error
    raise DopplermapError("Line profiles need an uncertainty or a covariance.")


def _polarised(array: ArrayLike | None, name: str, shape: tuple[int, ...], rising: slice) -> u.Quantity | None:
    """One of the `POLARISED` arrays, for each epoch and rising velocity. Errors may be shared by the epochs."""
    if array is None:
        return None
    values = _with_unit(array, u.one, name)
    is_error = name.endswith("uncertainty")
    if np.atleast_2d(values).shape != shape and not (is_error and values.size in (1, shape[1])):
        raise DopplermapError(f"{name} has the shape {values.shape}, but values has {shape}.")
    if is_error and np.any(values <= 0):
        raise DopplermapError(f"{name} has zero or negative values. Set unusable values to NaN.")
    return (values * np.ones(shape))[:, rising]


class LineProfiles:
    """Mean line profiles on one velocity grid, one for each epoch.

    The parameters are also the attributes. Profiles made by `LSD` also carry the normal equations of
    their spectra, and are fitted on those.

    Parameters
    ----------
    time : `~astropy.time.Time` or `~astropy.units.Quantity`
        Mid-exposure times; a Quantity counts from the target's ``t0``.
    velocity : `~astropy.units.Quantity`
        The grid; at most 2001 bins.
    values : array-like
        Epochs x velocities. NaN marks a missing value.
    uncertainty : array-like, optional
        Standard errors, which broadcast to ``values``. Needed unless ``covariance`` is given.
    exposure : `~astropy.units.Quantity`, optional
        One exposure time, or one for each epoch.
    kind : {"kernel", "absorption"}, optional
        A broadening function, whose bare values are per km/s, or a line below a continuum near 1.
    covariance : array-like, optional
        Velocities x velocities, for all epochs or for each.
    band : str, optional
        Which of the target's contrasts apply.
    local_line : `LocalLine`, optional
        The unrotated line, apart from the instrument profile.
    broadening, limb_darkening : optional
        Used for this data set in place of the target's.
    meta : dict, optional
        Provenance and settings.
    stokes_v, stokes_v_uncertainty, null : array-like, optional
        The circular polarisation over the continuum's intensity, with the shape of ``values``; its errors; and
        the null profiles, which should hold no signal.
    spot_line : `LocalLine`, optional
        The unrotated line within the fitted features, where it differs from ``local_line``.
    spot_strength : float, optional
        That line's equivalent width, over the other's.
    null_uncertainty : array-like, optional
        The errors of the null, where they differ from those of Stokes V.
    """

    def __init__(
        self,
        time: Times,
        velocity: u.Quantity,
        values: ArrayLike,
        uncertainty: ArrayLike | None = None,
        exposure: u.Quantity | None = None,
        kind: str = "kernel",
        *,
        covariance: ArrayLike | None = None,
        band: str | None = None,
        local_line: LocalLine | None = None,
        broadening: u.Quantity | None = None,
        limb_darkening: float | Sequence[float] | None = None,
        meta: Meta | None = None,
        stokes_v: ArrayLike | None = None,
        stokes_v_uncertainty: ArrayLike | None = None,
        null: ArrayLike | None = None,
        spot_line: LocalLine | None = None,
        spot_strength: float = 1.0,
        null_uncertainty: ArrayLike | None = None,
    ) -> None:
        if kind not in ("kernel", "absorption"):
            raise DopplermapError(f"kind must be 'kernel' or 'absorption', not {kind!r}.")
        unit = KMS**-1 if kind == "kernel" else u.one
        grid, rising = _checked_grid(velocity)
        table = np.atleast_2d(_with_unit(values, unit, f"values (kind='{kind}')"))
        if table.ndim != 2 or table.shape[1] != grid.size:
            raise DopplermapError(f"values has the shape {table.shape}; it must be epochs x {grid.size} velocities.")
        errors, covariance = _errors(uncertainty, covariance, table, kind)

        self.time = as_times(time, len(table), "profiles")
        self.velocity: u.Quantity = grid[rising]
        self.values: u.Quantity = table[:, rising]
        self.uncertainty: u.Quantity = errors[:, rising].copy()
        self.given_covariance: u.Quantity | None = None if covariance is None else covariance[:, rising, rising]
        self.exposure = as_exposure(exposure, len(table))
        self.kind = kind
        self.band = band
        self.local_line = local_line
        self.broadening = as_broadening(broadening)
        self.limb_darkening = limb_darkening
        self.meta = dict(meta or {})
        self.spot_line = spot_line
        self.spot_strength = float(as_value(spot_strength, u.one, "spot_strength"))
        self.spot_transfer: np.ndarray | None = None  # what the features' own template adds to a profile
        self.normal_equations: NormalEquations | None = None
        # The operator and the spectra, for checks that vary them.
        self.source: tuple[Deconvolver, SpectralSeries] | None = None
        self._check_values()

        if (stokes_v is None) != (stokes_v_uncertainty is None) or (stokes_v is None and null is not None):
            raise DopplermapError("stokes_v and stokes_v_uncertainty go together, and a null needs both.")
        if null is None and null_uncertainty is not None:
            raise DopplermapError("null_uncertainty needs a null.")
        self.stokes_v = _polarised(stokes_v, "stokes_v", table.shape, rising)
        self.stokes_v_uncertainty = _polarised(stokes_v_uncertainty, "stokes_v_uncertainty", table.shape, rising)
        self.null = _polarised(null, "null", table.shape, rising)
        self.null_uncertainty = _polarised(null_uncertainty, "null_uncertainty", table.shape, rising)

    def _check_values(self) -> None:
        values = self.values.value
        errors = self.uncertainty.value
        if np.any(np.isfinite(values) & (errors <= 0)):
            raise DopplermapError("uncertainty has zero or negative values. Set unusable values to NaN instead.")
        empty = np.flatnonzero(np.isfinite(values + errors).sum(axis=1) < FEWEST_BINS)
        if empty.size:
            raise DopplermapError(
                f"Profile {empty[0]} has fewer than {FEWEST_BINS} usable values. Leave that epoch out."
            )

    @property
    def covariance(self) -> u.Quantity:
        """The covariance of each epoch's values: epochs x velocities x velocities."""
        if self.given_covariance is not None:
            return self.given_covariance
        return self.uncertainty[:, :, None] ** 2 * np.eye(self.velocity.size)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int | slice | Sequence[int] | np.ndarray) -> "LineProfiles":
        """Some of the epochs."""
        rows = np.atleast_1d(np.arange(len(self))[index])
        part = copy.copy(self)
        for name in ("time", "values", "uncertainty", "exposure", "given_covariance", *POLARISED):
            if getattr(self, name) is not None:
                setattr(part, name, getattr(self, name)[rows])
        if self.normal_equations is not None:
            fields = vars(self.normal_equations)
            arrays: Meta = {name: value[rows] for name, value in fields.items() if isinstance(value, np.ndarray)}
            part.normal_equations = replace(self.normal_equations, **arrays)
        if self.source is not None:
            part.source = self.source[0], self.source[1][rows]
        return part

    def plot(self, **kwargs: Keyword) -> Drawn:
        """Draw the profiles, stacked; see `dopplermap.plotting.plot_profiles` for the arguments."""
        return draw(self, "profiles", **kwargs)

    def __repr__(self) -> str:
        low, high = self.velocity.value[[0, -1]]
        grid = f"{self.velocity.size} bins from {low:.1f} to {high:.1f} km/s"
        return f"<LineProfiles ({self.kind}): {len(self)} epochs, {grid}>"

    @classmethod
    def read(
        cls,
        paths: FilePath | Iterable[FilePath],
        times: Times | FilePath | None = None,
        exposure: u.Quantity | None = None,
        **kwargs: Keyword,
    ) -> "LineProfiles":
        """Read profiles in Donati's text format, as plain columns, from a pipeline's FITS, or as `write` left them.

        Parameters
        ----------
        paths : path, glob pattern or list of them
            One file an epoch, or one ECSV or ASDF file with all.
        times : `~astropy.time.Time`, `~astropy.units.Quantity` or path, optional
            Mid-exposure times in the order of ``paths``, or a table of file names and times.
        exposure : `~astropy.units.Quantity`, optional
            One exposure time, or one for each epoch.
        **kwargs
            ``time_format`` and ``time_scale`` for the table of times; ``kind``, ``band``, ``local_line``,
            ``broadening`` and ``limb_darkening`` as for the constructor.

        Returns
        -------
        LineProfiles
        """
        return unified.read(cls, paths, times=times, exposure=exposure, **kwargs)

    def write(self, path: FilePath, overwrite: bool = False, format: str | None = None) -> None:
        """Write the profiles. Only ASDF keeps the covariance and the normal equations.

        Parameters
        ----------
        path : path
            Ending in ``.asdf`` or ``.ecsv``; for the other formats, a new directory that gets one file an
            epoch and ``times.ecsv``.
        overwrite : bool, optional
            Whether existing files may be replaced.
        format : {"donati", "columns"}, optional
            A text format with one file an epoch.
        """
        unified.write(self, path, format, overwrite=overwrite)


def learned_template_of(profiles: LineProfiles) -> Meta:
    """The record of the template that made these profiles, if it was learned from spectra; otherwise empty."""
    return profiles.meta.get("deconvolution", {}).get("learned_template", {})


def normal_equations_of(profiles: LineProfiles, diagonal: bool = False) -> NormalEquations:
    """The spectra's normal equations if known, else those of the profiles themselves."""
    if profiles.normal_equations is not None and not diagonal:
        return profiles.normal_equations
    velocity = profiles.velocity.value
    values = profiles.values.value
    errors = profiles.uncertainty.value
    good = np.isfinite(values + errors)
    if profiles.kind == "absorption":
        levels = np.nanpercentile(np.where(good, values, np.nan), 90, axis=1, keepdims=True)
        if not np.all((levels > CONTINUUM_RANGE[0]) & (levels < CONTINUUM_RANGE[1])):
            raise DopplermapError("Absorption profiles need a continuum near 1. Normalise them, or use kind='kernel'.")
    signal = np.where(good, values - (profiles.kind == "absorption"), 0.0)
    track = {}
    for epoch, use in enumerate(good):
        weight = np.where(use, errors[epoch], np.inf) ** -2.0
        if profiles.given_covariance is not None and not diagonal:
            both = np.ix_(use, use)
            weight = np.zeros((use.size, use.size))
            weight[both] = np.linalg.pinv(profiles.given_covariance.value[epoch][both], rcond=1e-10, hermitian=True)
        track[epoch] = Segment(velocity, np.eye(velocity.size), signal[epoch], weight)
    return accumulate([track], len(profiles), velocity.size, gain=1.0 if profiles.kind == "kernel" else -1.0)
