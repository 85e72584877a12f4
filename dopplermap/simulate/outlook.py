"""The result of a plan, and how its limit moves with the length of the run and the target's brightness."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._display import html_list, html_table
from .._drawing import draw
from ..exceptions import DopplermapError
from ..inference.checks.verdict import STRONG
from ..maps.surface import SurfaceMap
from ..models.target import RotatingTarget
from .campaign import Campaign
from .fisher import Forecast
from .rehearsal import Limit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DURATIONS = np.array([0.5, 0.75, 1, 1.5, 2, 4, 8])  # times the planned one
_FAINTER = np.arange(-3.0, 4)  # magnitudes
_WIDE_RANGE = 2.0  # of an error between mock observations, past which no one number forecasts it
_ROUNDS = 2  # between a radius and the efficiency at that radius, which changes slowly


@dataclass(frozen=True, eq=False)
class Outlook:
    """The smallest detectable size of the spot of ``lone``, for campaigns like the planned one."""

    campaign: Campaign
    lone: RotatingTarget
    cadence: u.Quantity
    magnitude: float | u.Quantity | None
    limits: Sequence[Limit] = ()

    def _radii(self, best: Forecast) -> dict[str, u.Quantity]:
        """The default analysis is taken to be as efficient as it was in the simulations, for a spot of that size."""
        contrast = float(self.lone.contrast_0.value)
        known = sorted(limit for limit in self.limits if np.isfinite(limit.radius)) or self.limits[:1]
        radii, efficiencies = np.nan_to_num(np.transpose(known))
        radius = best_radius = best.smallest_radius(contrast, STRONG)
        for _ in range(_ROUNDS):
            if np.isfinite(radius):
                radius = best.scaled(math.sqrt(np.interp(radius, radii, efficiencies))).smallest_radius(
                    contrast, STRONG
                )
        return {"contrast": contrast, "radius": radius * u.deg, "best_radius": best_radius * u.deg}

    def by_duration(self) -> QTable:
        """Shorter and longer runs at the same cadence."""
        rows = []
        for count in np.unique(np.round(_DURATIONS * len(self.campaign.times))):
            campaign = replace(self.campaign, times=np.arange(count) * self.cadence).thinned()
            row = {"duration": (count * self.cadence).to(u.h), "planned": count == len(self.campaign.times)}
            rows.append(row | self._radii(Forecast.of(self.lone, campaign)))
        return QTable(rows)

    def by_magnitude(self) -> QTable:
        """Brighter and fainter targets, for photon noise."""
        best = Forecast.of(self.lone, self.campaign)
        gains = 10 ** (-0.2 * _FAINTER)
        rows = [
            {"snr": self.campaign.snr * gain, "planned": gain == 1} | self._radii(best.scaled(gain)) for gain in gains
        ]
        table = QTable(rows)
        if (magnitude := self.magnitude) is not None:
            if isinstance(magnitude, u.Quantity):
                magnitude = (magnitude.to(u.ABmag) if magnitude.unit.is_equivalent(u.Jy) else magnitude).value
            table.add_column(magnitude + _FAINTER, 0, "magnitude")
        return table


@dataclass(frozen=True, eq=False)
class Plan:
    """A forecast by `plan`: what the default fit would give, beside the best case.

    Attributes
    ----------
    snr : float
        In one exposure: of a pixel, with three to a resolution element, or of a light curve's point.
    log_bayes_factor, best_log_bayes_factor : float
        Expected for the target's own features; NaN if it has none that are free.
    errors : `~astropy.table.QTable`
        Each free ``parameter`` with its ``value``, ``error``, ``best_error`` and ``unit``. The best case sees only
        one peak of the posterior. Where ``linear`` is false, its error is too large to be more than a guide. Two
        thirds of the mock observations gave an error between ``error_low`` and ``error_high``.
    detectable : `~astropy.table.QTable`
        For several values of ``contrast``, the least ``radius`` and ``best_radius`` of a circular spot at ``lat``
        that reaches a log Bayes factor of 5 half of the time; NaN if none does.
    simulations : int
        The fewest mock observations behind a number. If there were none, every number is the best case.
    truth, recovered : `SurfaceMap` or None
        The target's surface, and the default fit's map of one mock observation.
    """

    snr: float
    log_bayes_factor: float
    errors: QTable
    detectable: QTable
    best_log_bayes_factor: float
    simulations: int
    truth: SurfaceMap | None
    recovered: SurfaceMap | None
    _outlook: Outlook = field(repr=False)

    def limits(self, varying: str = "duration") -> QTable:
        """The smallest detectable spot for other runs. These are scaled from the planned run, and not simulated.

        Parameters
        ----------
        varying : {"duration", "magnitude"}, optional
            From half the planned run to eight times it, or three magnitudes either side of the target.

        Returns
        -------
        `~astropy.table.QTable`
            The ``radius`` and ``best_radius`` at the ``contrast`` of the target's first spot, against ``duration``,
            or against ``snr`` and any ``magnitude``. ``planned`` marks the run itself.
        """
        if varying not in ("duration", "magnitude"):
            raise DopplermapError(f"varying must be 'duration' or 'magnitude', not {varying!r}.")
        return self._outlook.by_duration() if varying == "duration" else self._outlook.by_magnitude()

    def plot(self, figure: Figure | None = None) -> Figure:
        """Draw the `limits`, and a simulated map beside its truth; see `dopplermap.plotting.plot_plan`."""
        return draw(self, "plan", figure=figure)

    def _beside(self, default: str, best: str) -> str:
        return f"{default} (at best {best})" if self.simulations else best

    def _sentences(self) -> list[str]:
        basis = f"This forecasts the default fit, from at least {self.simulations} simulations for each number."
        lines = [
            basis if self.simulations else "This is the best case. The default fit does worse; simulate it to see."
        ]
        lines.append(f"Signal-to-noise ratio in one exposure: {self.snr:.4g}")
        if np.isfinite(self.log_bayes_factor):
            bayes = self._beside(f"{self.log_bayes_factor:.1f}", f"{self.best_log_bayes_factor:.1f}")
            lines.append(f"Expected log Bayes factor of the target's features: {bayes}")
        lines.append(f"Smallest detectable radius at latitude {self.detectable['lat'][0]:g}:")
        for contrast, *radii in self.detectable.iterrows("contrast", "radius", "best_radius"):
            default, best = (f"{radius:.1f}" if np.isfinite(radius) else "none" for radius in radii)
            lines.append(f"  contrast {contrast:<5g} {self._beside(default, best)}")
        return lines

    def __repr__(self) -> str:
        lines = self._sentences()
        if len(self.errors):
            lines.append("Expected errors:")
        for row in self.errors:
            rough = "" if row["linear"] else "roughly "
            error = self._beside(f"{row['error']:.2g}", f"{rough}{row['best_error']:.2g}")
            lines.append(f"  {row['parameter']:12} = {row['value']:.5g} +- {error} {row['unit']}".rstrip())
            if row["error_high"] > _WIDE_RANGE * row["error_low"]:
                lines[-1] += f"; by luck, anything from {row['error_low']:.2g} to {row['error_high']:.2g}"
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return html_list(self._sentences()) + html_table([dict(row) for row in self.errors])
