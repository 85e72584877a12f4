"""A magnetic map, and its Stokes V beside the data."""

import math

import astropy.units as u
import numpy as np
from matplotlib.figure import Figure

from ..exceptions import DopplermapError
from ..maps.field import COMPONENTS, FieldMap
from .canvas import DATA, MODEL, new_figure, symmetric
from .layers import Image
from .maps import centre_for, draw_map

_COLUMNS = 4
_MOST_EPOCHS = 48  # twelve rows, which fill a page


def _require(field: object) -> None:
    if not isinstance(field, FieldMap):
        raise DopplermapError(f"This figure needs a FieldMap, not {type(field).__name__}.")


def plot_field(field: FieldMap, figure: Figure | None = None, *, centre: u.Quantity | None = None) -> Figure:
    """Draw the radial, azimuthal and meridional field in Mollweide projection, each beside its uncertainty.

    Parameters
    ----------
    field : `~dopplermap.FieldMap`
        The map.
    figure : matplotlib figure, optional
        An empty one to draw on.
    centre : `~astropy.units.Quantity`, optional
        As for `plot_map`.

    Returns
    -------
    matplotlib figure
    """
    _require(field)
    figure = new_figure(figure, 11, 8.2)
    values = np.array([getattr(field, name).value for name in COMPONENTS])
    errors = np.array([getattr(field, f"{name}_uncertainty").value for name in COMPONENTS])
    middle = centre_for(field, np.linalg.norm(values, axis=0), centre)
    colours = symmetric(np.abs(values).max() or 1.0)
    axes = figure.subplots(3, 2, subplot_kw={"projection": "mollweide"})
    for (left, right), name, value, error in zip(axes, COMPONENTS, values, errors, strict=True):
        draw_map(left, field, Image(value, f"{name} field (G)", colours), middle)
        scatter = Image(error, "its standard deviation (G)", {"cmap": "viridis", "vmin": 0, "vmax": errors.max() or 1})
        draw_map(right, field, scatter, middle)
    if field.evolution is not None:
        figure.suptitle(f"An evolving field, {field.meta['days_since_t0']:.0f} d after t0", fontsize="medium")
    return figure


def plot_stokes_v(field: FieldMap, figure: Figure | None = None) -> Figure:
    """Draw the model over up to 48 Stokes V profiles, in order of phase.

    Parameters
    ----------
    field : `~dopplermap.FieldMap`
        A map from `~dopplermap.invert_field`.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    _require(field)
    if not field.comparisons or field.target is None:
        raise DopplermapError("This map holds no Stokes V profiles.")
    period = field.target.period.quantity.to_value("day")
    epochs = [(day / period % 1, part, k) for part in field.comparisons for k, day in enumerate(part.days)]
    epochs = sorted(epochs, key=lambda epoch: epoch[0])[:: math.ceil(len(epochs) / _MOST_EPOCHS)]
    rows = math.ceil(len(epochs) / _COLUMNS)
    figure = new_figure(figure, 10, 1 + 1.5 * rows)
    axes = figure.subplots(rows, _COLUMNS, sharex=True, sharey=True, squeeze=False).T.ravel()
    for ax, (phase, part, k) in zip(axes, epochs, strict=False):
        low = 100 * (part.observed[k] - part.uncertainty[k])
        high = 100 * (part.observed[k] + part.uncertainty[k])
        ax.fill_between(part.velocity, low, high, color="0.8", linewidth=0)
        ax.plot(part.velocity, 100 * part.observed[k], color=DATA, linewidth=0.6, label="observed, with its error")
        ax.plot(part.velocity, 100 * part.model[k], color=MODEL, linewidth=1.6, label="model")
        ax.text(0.02, 0.96, f"phase {phase:.2f}", transform=ax.transAxes, va="top", fontsize=8)
    for ax in axes[len(epochs) :]:
        ax.set_axis_off()
    figure.supxlabel("velocity (km/s)", fontsize="medium")
    figure.supylabel("Stokes V (% of the continuum)", fontsize="medium")
    figure.legend(*axes[0].get_legend_handles_labels(), ncols=2, loc="outside upper center", frameon=False)
    return figure
