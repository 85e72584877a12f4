"""A time series of line profiles."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np

from .._drawing import draw
from .._units import KMS, as_quantity, as_value
from ..exceptions import DopplermapError
from . import unified
from .instrument import as_broadening
from .localline import LocalLine
from .normal import NormalEquations, Segment, accumulate
from .times import Times, as_exposure, as_times

MOST_BINS = 2001
POLARISED = ("stokes_v", "stokes_v_uncertainty", "null")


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
        the null profiles, which have the same errors and should hold no signal.
    spot_line : `LocalLine`, optional
        The unrotated line within the fitted features, where it differs from ``local_line``.
    spot_strength : float, optional
        That line's equivalent width, over the other's.
    """

    def __init__(
        self,
        time: Times,
        velocity: u.Quantity,
        values: Any,
        uncertainty: Any = None,
        exposure: u.Quantity | None = None,
        kind: str = "kernel",
        *,
        covariance: Any = None,
        band: str | None = None,
        local_line: LocalLine | None = None,
        broadening: u.Quantity | None = None,
        limb_darkening: float | Sequence[float] | None = None,
        meta: dict[str, Any] | None = None,
        stokes_v: Any = None,
        stokes_v_uncertainty: Any = None,
        null: Any = None,
        spot_line: LocalLine | None = None,
        spot_strength: float = 1.0,
    ) -> None:
        if kind not in ("kernel", "absorption"):
            raise DopplermapError(f"kind must be 'kernel' or 'absorption', not {kind!r}.")
        unit = KMS**-1 if kind == "kernel" else u.one

        def with_unit(array: Any, unit: u.UnitBase, name: str) -> u.Quantity:
            if getattr(array, "unit", u.one) == u.one:
                return np.ma.filled(np.ma.asarray(getattr(array, "value", array), float), np.nan) * unit
            return as_value(array, unit, f"{name} (kind='{kind}')") * unit

        grid = as_quantity(velocity, KMS, "velocity").to(KMS)
        steps = np.diff(np.ravel(grid.value))
        if grid.ndim != 1 or not 5 <= grid.size <= MOST_BINS or not (np.all(steps > 0) or np.all(steps < 0)):
            raise DopplermapError(f"velocity must be one sorted row of 5 to {MOST_BINS} distinct values.")
        rising = slice(None, None, 1 if steps[0] > 0 else -1)
        table = np.atleast_2d(with_unit(values, unit, "values"))
        if table.ndim != 2 or table.shape[1] != grid.size:
            raise DopplermapError(f"values has the shape {table.shape}; it must be epochs x {grid.size} velocities.")
        if uncertainty is None and covariance is None:
            raise DopplermapError("Line profiles need an uncertainty or a covariance.")
        try:
            if covariance is not None:
                covariance = with_unit(covariance, unit**2, "covariance")
                covariance = (covariance * np.ones((*table.shape, grid.size)))[:, rising, rising]
                errors = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
            else:
                errors = np.broadcast_to(with_unit(uncertainty, unit, "uncertainty"), table.shape, subok=True)
                errors = errors[:, rising].copy()
        except ValueError as error:
            if isinstance(error, DopplermapError):
                raise
            raise DopplermapError(f"The errors do not broadcast to values of shape {table.shape}.") from error

        self.time = as_times(time, len(table), "profiles")
        self.velocity: u.Quantity = grid[rising]
        self.values: u.Quantity = table[:, rising]
        self.uncertainty: u.Quantity = errors
        self.exposure, self.kind, self.given_covariance = as_exposure(exposure, len(table)), kind, covariance
        self.band, self.local_line = band, local_line
        self.broadening, self.limb_darkening = as_broadening(broadening), limb_darkening
        self.meta = dict(meta or {})
        self.spot_line, self.spot_strength = spot_line, float(as_value(spot_strength, u.one, "spot_strength"))
        self.spot_transfer: np.ndarray | None = None  # what the features' own template adds to a profile
        self.normal_equations: NormalEquations | None = None
        self.source: tuple[Any, Any] | None = None  # the operator and the spectra, for checks that vary them
        self._check_values()
        polarised = {"stokes_v": stokes_v, "stokes_v_uncertainty": stokes_v_uncertainty, "null": null}
        if (stokes_v is None) != (stokes_v_uncertainty is None) or (stokes_v is None and null is not None):
            raise DopplermapError("stokes_v and stokes_v_uncertainty go together, and a null needs both.")
        for name, array in polarised.items():
            if array is not None and not (
                np.shape(np.atleast_2d(array)) == table.shape
                or (name.endswith("ty") and np.size(array) in (1, grid.size))
            ):
                raise DopplermapError(f"{name} has the shape {np.shape(array)}, but values has {table.shape}.")
        self.stokes_v, self.stokes_v_uncertainty, self.null = (
            None if array is None else (with_unit(array, u.one, name) * np.ones(table.shape))[:, rising]
            for name, array in polarised.items()
        )
        if self.stokes_v_uncertainty is not None and np.any(self.stokes_v_uncertainty <= 0):
            raise DopplermapError("stokes_v_uncertainty has zero or negative values. Set unusable values to NaN.")

    def _check_values(self) -> None:
        values, errors = self.values.value, self.uncertainty.value
        if np.any(np.isfinite(values) & (errors <= 0)):
            raise DopplermapError("uncertainty has zero or negative values. Set unusable values to NaN instead.")
        empty = np.flatnonzero(np.isfinite(values + errors).sum(axis=1) < 5)
        if empty.size:
            raise DopplermapError(f"Profile {empty[0]} has fewer than 5 usable values. Leave that epoch out.")

    @property
    def covariance(self) -> u.Quantity:
        """The covariance of each epoch's values: epochs x velocities x velocities."""
        if self.given_covariance is not None:
            return self.given_covariance
        return self.uncertainty[:, :, None] ** 2 * np.eye(self.velocity.size)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> "LineProfiles":
        """Some of the epochs."""
        rows, part = np.atleast_1d(np.arange(len(self))[index]), copy.copy(self)
        for name in ("time", "values", "uncertainty", "exposure", "given_covariance", *POLARISED):
            if getattr(self, name) is not None:
                setattr(part, name, getattr(self, name)[rows])
        if self.normal_equations is not None:
            arrays = {name: a[rows] for name, a in vars(self.normal_equations).items() if isinstance(a, np.ndarray)}
            part.normal_equations = replace(self.normal_equations, **arrays)
        if self.source is not None:
            part.source = self.source[0], self.source[1][rows]
        return part

    def plot(self, **kwargs: Any) -> Any:
        """Draw the profiles, stacked; see `dopplermap.plotting.plot_profiles` for the arguments."""
        return draw(self, "profiles", **kwargs)

    def __repr__(self) -> str:
        low, high = self.velocity.value[[0, -1]]
        grid = f"{self.velocity.size} bins from {low:.1f} to {high:.1f} km/s"
        return f"<LineProfiles ({self.kind}): {len(self)} epochs, {grid}>"

    @classmethod
    def read(cls, paths: Any, times: Any = None, exposure: u.Quantity | None = None, **kwargs: Any) -> "LineProfiles":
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

    def write(self, path: Any, overwrite: bool = False, format: str | None = None) -> None:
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


def normal_equations_of(profiles: LineProfiles, diagonal: bool = False) -> NormalEquations:
    """The spectra's normal equations if known, else those of the profiles themselves."""
    if profiles.normal_equations is not None and not diagonal:
        return profiles.normal_equations
    velocity, values, errors = profiles.velocity.value, profiles.values.value, profiles.uncertainty.value
    good = np.isfinite(values + errors)
    if profiles.kind == "absorption":
        levels = np.nanpercentile(np.where(good, values, np.nan), 90, axis=1, keepdims=True)
        if not np.all((levels > 0.5) & (levels < 2)):
            raise DopplermapError("Absorption profiles need a continuum near 1. Normalise them, or use kind='kernel'.")
    signal = np.where(good, values - (profiles.kind == "absorption"), 0.0)
    track = {}
    for epoch, use in enumerate(good):
        weight = np.where(use, errors[epoch], np.inf) ** -2.0
        if profiles.given_covariance is not None and not diagonal:
            weight, both = np.zeros((use.size, use.size)), np.ix_(use, use)
            weight[both] = np.linalg.pinv(profiles.given_covariance.value[epoch][both], rcond=1e-10, hermitian=True)
        track[epoch] = Segment(velocity, np.eye(velocity.size), signal[epoch], weight)
    return accumulate([track], len(profiles), velocity.size, gain=1.0 if profiles.kind == "kernel" else -1.0)
