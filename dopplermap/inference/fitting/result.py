"""What a fit found."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.table import QTable
from astropy.time import Time

from ..._display import html_list, html_table
from ..._drawing import FIT_FIGURES, draw
from ...data.overlay import ModelOverlay
from ...exceptions import DopplermapError, import_extra
from ...maps.amplitudes import amplitude_rows, amplitude_table
from ...maps.judged import WITHHELD, is_poor, judgement_sentences
from ...maps.surface import SurfaceMap
from ...models.blend import MEMBERS, Blend
from ...models.rotator import Rotator
from ...models.target import as_target
from ..checks.verdict import MODERATE
from .blend import member_result
from .methods import methods_text
from .summary import estimate_rows, format_estimate, plain_samples
from .tables import write_summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STATISTICS = ("log_evidence", "log_evidence_error", "log_bayes_factor", "bic", "chi2", "reduced_chi2")


@dataclass(eq=False)
class FitResult:
    """A posterior with its evidence. `DynestyFitter` makes it.

    Attributes
    ----------
    model : astropy model
        At the highest likelihood.
    samples : `~astropy.table.QTable`
        Equally weighted, with one column a free parameter.
    log_evidence, log_evidence_error : float
        Comparable between fits of the same data with the same likelihood settings.
    log_bayes_factor : float
        Against a featureless surface; NaN for a fit of plain arrays.
    log_likelihood : float
        The highest found.
    comparisons : list
        For each data set and band, its ``observed``, ``model`` and ``uncertainty`` at ``days`` since ``t0``
        (and at ``velocity``, in km/s), with its own ``chi2``. Profiles are deviations from their mean.
    meta : dict
        Seed, settings, priors, versions, the inputs' checksums, and under "sampler" what dynesty ran.
    """

    model: Model
    samples: QTable
    log_evidence: float
    log_evidence_error: float
    log_bayes_factor: float
    log_likelihood: float
    comparisons: list[ModelOverlay]
    meta: dict[str, Any]
    _summary: QTable = field(repr=False)
    _texture: dict[str, np.ndarray] = field(default_factory=dict, repr=False)

    @property
    def texture_amplitude(self) -> float:
        """The standard deviation of the brightness beyond the features; NaN for a fit without texture."""
        return self.meta.get("texture", {}).get("amplitude", math.nan)

    @property
    def log_bayes_factor_over_texture(self) -> float:
        """For the features with texture, against texture alone: whether the data need these shapes."""
        return self.meta.get("texture", {}).get("log_bayes_factor_of_features", math.nan)

    def texture_draws(self) -> dict[str, np.ndarray]:
        """For each band, or for "", rows of harmonics: two for each of the first samples, one after all the others."""
        return dict(self._texture)

    def to_arviz(self) -> object:
        """The samples as ArviZ's data, with one chain. Angles that straddle their seam are in one piece."""
        posterior = {name: values[None] for name, values in plain_samples(self.samples).items()}
        arviz = import_extra("arviz", "to_arviz")
        if arviz.__version__ < "1":
            return arviz.from_dict(posterior=posterior)
        return arviz.from_dict({"posterior": posterior})

    def methods(self) -> str:
        """A paragraph for a paper on how the posterior was sampled, and below it the works to cite."""
        return methods_text(self.meta)

    @property
    def _size(self) -> int:
        return sum(part.size for part in self.comparisons)

    @property
    def chi2(self) -> float:
        """At the highest likelihood, against the stated errors: without jitter or a noise scale."""
        return sum(part.chi2 for part in self.comparisons)

    @property
    def reduced_chi2(self) -> float:
        """`chi2` for each degree of freedom."""
        free = sum(name in self.model.param_names for name in self.samples.colnames)
        return self.chi2 / max(self._size - free, 1)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; lower is better."""
        return len(self.samples.colnames) * math.log(self._size) - 2 * self.log_likelihood

    @property
    def residual_correlation(self) -> float:
        """Between the whitened residuals of consecutive epochs; near 0 if the model and errors are right."""
        return sum(part.correlation * part.size for part in self.comparisons) / self._size

    def summary(self) -> QTable:
        """One row for each free parameter.

        Returns
        -------
        `~astropy.table.QTable`
            ``median``, with ``minus`` and ``plus`` to the ends of the central 68% interval, and the most
            likely value ``best``, all in ``unit``. ``constrained`` is false where the data left the
            parameter at its prior, and ``note`` names degeneracies. The fit's statistics are in ``meta``.
        """
        table = self._summary.copy()
        table.meta = {name: float(getattr(self, name)) for name in (*_STATISTICS, "residual_correlation")}
        return table

    def split(self) -> "list[FitResult]":
        """For a `Blend`: each target's own result, whose light curves have the other's model taken out.

        The evidence and the Bayes factor remain those of the pair.
        """
        if not isinstance(self.model, Blend):
            raise DopplermapError(
                f"Only the result for a Blend can be split, not one for a {type(self.model).__name__}."
            )
        return [member_result(self, member, self._summary) for member in MEMBERS]

    def surface_map(
        self, time: Time | u.Quantity | None = None, band: str | None = None, resolution: u.Quantity = 2 * u.deg
    ) -> SurfaceMap:
        """The posterior's mean brightness and its standard deviation, of the features and the texture together.

        Parameters
        ----------
        time : `~astropy.time.Time` or `~astropy.units.Quantity`, optional
            For a surface that changes; ``t0`` by default.
        band : str, optional
            Whose contrasts to use; the first band's by default.
        resolution : `~astropy.units.Quantity`, optional
            The size of a pixel.

        Returns
        -------
        SurfaceMap
        """
        if isinstance(self.model, Blend):
            raise DopplermapError("A Blend has two surfaces. Take each from first, second = result.split().")
        if not isinstance(self.model, Rotator):
            raise DopplermapError(f"A {type(self.model).__name__} has no surface to map.")
        statistics = self.summary().meta
        rows = [{name: row[name].item() for name in row.colnames} for row in self._summary]
        return SurfaceMap.from_target(
            as_target(self.model),
            time,
            band,
            resolution,
            samples=self.samples,
            texture=self._texture.get(band or next(iter(self.model.bands), "")),
            log_evidence=statistics.pop("log_evidence"),
            log_bayes_factor=statistics.pop("log_bayes_factor"),
            comparisons=self.comparisons,
            meta=self.meta | statistics | {"summary": rows},
        )

    def amplitudes(self) -> QTable:
        """The size and the phase of the model's light curve in each band, over the rotation at the middle of the data.

        Returns
        -------
        `~astropy.table.QTable`
            For each ``band``: the ``peak_to_peak`` amplitude; the rotational ``phase`` since ``t0`` at which the
            strongest ``harmonic`` first peaks; and the amplitude's ``ratio`` to the first band's. Each has ``_minus``
            and ``_plus`` columns, to the ends of the central 68% interval. Bands that share contrasts share one row.
        """
        coarse = 30 * u.deg  # only the maps' draws are used
        bands = getattr(self.model, "bands", ()) or [None]
        return amplitude_table(amplitude_rows([self.surface_map(band=band, resolution=coarse) for band in bands]))

    def write_summary(self, path: str | Path, overwrite: bool = False) -> None:
        """Write `summary`, rounded to two digits of each error.

        Parameters
        ----------
        path : path
            Ending in ``.ecsv``, or in ``.tex`` for a LaTeX ``tabular``.
        overwrite : bool, optional
            Whether an existing file may be replaced.
        """
        write_summary(self.summary(), path, overwrite)

    def plot(self, kind: str = "corner", **kwargs: object) -> "Figure | Axes":
        """Draw a figure with the function ``plot_<kind>`` of `dopplermap.plotting`.

        Parameters
        ----------
        kind : {"corner", "map", "globes", "shadows", "profiles", "light_curve"}, optional
            Which figure.
        **kwargs
            For that function.
        """
        return draw(self, kind, FIT_FIGURES, **kwargs)

    def _statistics(self) -> list[str]:
        lines = [f"log evidence {self.log_evidence:.2f} +- {self.log_evidence_error:.2f}"]
        if np.isfinite(self.log_bayes_factor):
            lines.append(f"log Bayes factor against a featureless surface {self.log_bayes_factor:.1f}")
        if np.isfinite(self.texture_amplitude):
            over = f"log Bayes factor against texture alone {self.log_bayes_factor_over_texture:.1f}"
            lines.append(f"texture of {self.texture_amplitude:.1%} rms; {over}")
            if self.model.features and self.log_bayes_factor_over_texture < MODERATE <= self.log_bayes_factor:
                lines.append("the data do not need these shapes rather than texture, and the errors allow for that")
        return [
            *lines,
            f"reduced chi-square {self.reduced_chi2:.2f}, residual correlation {self.residual_correlation:.2f}",
            *judgement_sentences(self.meta),
        ]

    def _without_numbers(self) -> list[str]:
        """What is shown of a poor fit."""
        return [*judgement_sentences(self.meta), f"The parameters are {WITHHELD}. The summary still holds them."]

    def __repr__(self) -> str:
        heading = f"<FitResult: {len(self.samples)} samples>"
        if is_poor(self.meta):
            return "\n  ".join([heading, *self._without_numbers()])
        width = max((len(name) for name in self.samples.colnames), default=0)
        lines = []
        for row in self._summary:
            note = f"  ({row['note']})" if row["note"] else ""
            lines.append(f"{row['parameter']:{width}} = {format_estimate(row)}{note}")
        return "\n  ".join([heading, *lines, *self._statistics()])

    def _repr_html_(self) -> str:
        if is_poor(self.meta):
            return html_list(self._without_numbers())
        return html_table(estimate_rows(self._summary)) + html_list(self._statistics())
