"""Spectra, alone or under their model."""

from collections.abc import Mapping
from itertools import islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._units import days_since
from ..data.order import match_orders
from ..data.overlay import ModelOverlay
from ..data.profiles import LineProfiles
from ..data.series import SpectralSeries
from ..data.times import elapsed
from ..exceptions import DopplermapError, whole_number
from ..lsd.operator import modelled_spectra
from .canvas import DATA, MARK, MODEL, Fit, Margins, new_figure, new_grid, parts_of, target_of, thinned

_MOST_ORDERS = 12  # panels that fill a tall page
_RESIDUAL_SPACING = 7  # standard deviations between the curves of residuals, which keeps them apart


def plot_spectra(series: SpectralSeries, figure: Figure | None = None, *, epochs: int = 5) -> Figure:
    """Draw some epochs of up to 12 orders, each divided by its median. Masked pixels are left blank.

    Parameters
    ----------
    series : `~dopplermap.SpectralSeries`
        The spectra.
    figure : matplotlib figure, optional
        An empty one to draw on.
    epochs : int, optional
        How many, evenly chosen. They are stacked from the top down.

    Returns
    -------
    matplotlib figure
    """
    rows = thinned(elapsed(series.times), max(epochs, 1))
    tracks = match_orders(series.orders)
    tracks = [tracks[k] for k in thinned(np.arange(len(tracks)), _MOST_ORDERS)]
    figure = new_figure(figure, 10, 0.8 + 2 * len(tracks))
    for ax, track in zip(figure.subplots(len(tracks), squeeze=False)[:, 0], tracks, strict=True):
        offset = 0.0
        for place, order in ((place, track[epoch]) for place, epoch in enumerate(rows) if epoch in track):
            flux = np.where(order.good, order.flux, np.nan) / abs(np.median(order.flux[order.good]) or 1.0)
            ax.plot(order.wavelength, flux - offset, color=f"C{place}", linewidth=0.5, rasterized=True)
            offset += np.ptp(np.nanpercentile(flux, [2, 98]))
        ax.margins(x=0.005)
    ax.set_xlabel("vacuum wavelength (\u00b5m)")
    figure.supylabel("flux / median, offset", fontsize="medium")
    return figure


def _overlay_of(fit: Fit, profiles: LineProfiles) -> tuple[ModelOverlay, np.ndarray]:
    """The fit's record of these profiles, and the whole model profiles."""
    if getattr(profiles, "source", None) is None:
        raise DopplermapError("This figure needs the spectra. Give the profiles straight from LSD.")
    parts = parts_of(fit, profiles=True)
    companion = getattr(target_of(fit), "companion", None)
    moves = companion is not None and (companion.semi_amplitude.value or companion.ephemeris.speeds is not None)
    if moves and not hasattr(profiles, "orbit"):
        raise DopplermapError(
            "The fit was made in the frame of an orbit, and these spectra are not. Plot its profiles."
        )
    days = days_since(profiles.time, getattr(target_of(fit), "t0", None))
    for part in parts:
        if part.mean is not None and part.model.shape == profiles.values.shape and np.allclose(part.days, days):
            return part, part.mean + part.model
    raise DopplermapError("These profiles are not among the data of that fit.")


def _draw_order(ax: Axes, track: Mapping[int, np.ndarray], epoch: int) -> None:
    """``track`` holds the wavelengths, the observed flux and the model of one order at each epoch."""
    microns, observed, model = track[epoch]
    residual = observed - model
    all_residuals = np.ma.masked_invalid([np.interp(microns, x, flux - fitted) for x, flux, fitted in track.values()])
    changing = residual - all_residuals.mean(axis=0)
    spacing = _RESIDUAL_SPACING * np.nanstd(residual)
    base = np.nanpercentile(observed, 0.5) - 0.8 * spacing
    ax.plot(microns, observed, color=DATA, linewidth=0.5, label=f"observed, epoch {epoch}")
    ax.plot(microns, model, color=MODEL, linewidth=1.2, label="model")
    ax.plot(microns, residual + base, color="0.6", linewidth=0.5, label="residual, offset")
    ax.plot(microns, changing + base - spacing, color=MARK, linewidth=0.5, label="less its mean")
    ax.margins(x=0.005)


def plot_model_spectra(
    fit: Fit, profiles: LineProfiles, figure: Figure | None = None, *, epoch: int | None = None, orders: int = 4
) -> Figure:
    """Draw the model over one epoch's observed spectrum, with the residuals.

    The residuals are shown whole, and without their mean over all epochs. That mean is the template's own error,
    which a fit ignores.

    Parameters
    ----------
    fit : `~dopplermap.FitResult` or `~dopplermap.SurfaceMap`
        From a fit or an inversion of ``profiles``.
    profiles : `~dopplermap.LineProfiles`
        Straight from `~dopplermap.LSD`, so that they know their spectra.
    figure : matplotlib figure, optional
        An empty one to draw on.
    epoch : int, optional
        Counted from 0; by default the one whose line the model changes most.
    orders : int, optional
        How many to draw, from the first.

    Returns
    -------
    matplotlib figure
    """
    part, model = _overlay_of(fit, profiles)
    if epoch is None:
        epoch = int(np.argmax(part.model.std(axis=1)))
    epoch = whole_number(epoch, "epoch", 0, part.days.size - 1)
    tracks = (track for track in modelled_spectra(profiles, model) if epoch in track)
    shown = list(islice(tracks, whole_number(orders, "orders", 1, _MOST_ORDERS)))
    figure, axes = new_grid(
        figure, 10, 0.9 + 2.1 * len(shown), (len(shown), 1), Margins(right=0.35, top=0.45, down=0.35)
    )
    for ax, track in zip(axes[:, 0], shown, strict=True):
        _draw_order(ax, track, epoch)
    ax.set_xlabel("vacuum wavelength (\u00b5m)")
    figure.supylabel("normalised flux", fontsize="medium")
    figure.legend(*ax.get_legend_handles_labels(), ncols=4, loc="upper center", frameon=False)
    return figure
