"""Maps by wavelength. Light curves give no latitudes, so none of these figures shows any."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from ..exceptions import DopplermapError
from ..maps.regions import TINY
from ..maps.spectral import Folded, SpectralMap
from .canvas import DATA, MODEL, PALETTE, literal, new_figure, symmetric
from .layers import mark_verdict

_COLOUR_PERCENTILE = 98  # the noisiest channels do not set the colour scale
_FEWEST_FOR_TWO_WAVES = 7  # phases; two waves and a constant are five numbers


def _channels(cube: SpectralMap) -> np.ndarray:
    """Each channel's place on an axis."""
    if not isinstance(cube, SpectralMap):
        raise DopplermapError(f"This figure needs a SpectralMap from invert_spectra, not {type(cube).__name__}.")
    return np.arange(len(cube.bands), dtype=float) if cube.bands else cube.wavelength.value


def _folded(cube: SpectralMap) -> Folded:
    if cube.folded is None:
        raise DopplermapError("This figure needs a SpectralMap from invert_spectra, which holds the data.")
    return cube.folded


def _label(axis: Axis, cube: SpectralMap) -> None:
    axis.set_label_text("band" if cube.bands else "wavelength (\u00b5m)")
    if cube.bands:
        axis.set_ticks(range(len(cube.bands)), [literal(band) for band in cube.bands])


def _image(ax: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, limit: float) -> QuadMesh:
    return ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **symmetric(limit))


def _fundamentals(folded: Folded, flux: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's once-a-rotation wave as a complex amplitude, and the error of each of its two parts."""
    wavenumbers = [1, 2] if folded.phase.size >= _FEWEST_FOR_TWO_WAVES else [1]
    angles = 2 * np.pi * np.outer(folded.phase, wavenumbers)
    design = np.column_stack([np.ones(folded.phase.size), np.cos(angles), np.sin(angles)])
    cosine = 1
    sine = 1 + len(wavenumbers)
    weight = np.nan_to_num(folded.uncertainty**-2.0)
    covariance = np.linalg.pinv(np.einsum("pc,pi,pj->cij", weight, design, design))
    terms = np.einsum("cij,cj->ci", covariance, (weight * np.nan_to_num(flux)).T @ design)
    error = np.sqrt(np.abs(covariance[:, cosine, cosine] + covariance[:, sine, sine]) / 2)
    return terms[:, cosine] + 1j * terms[:, sine], error


def plot_spectral_fit(cube: SpectralMap, figure: Figure | None = None) -> Figure:
    """Draw the flux by rotational phase and wavelength: observed, modelled, and their difference.

    Parameters
    ----------
    cube : `~dopplermap.SpectralMap`
        The maps.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    place = _channels(cube)
    phase, observed, model, _ = _folded(cube)
    figure = new_figure(figure, 10, 4.4)
    axes = figure.subplots(1, 3, sharey=True)
    limit = 100 * float(np.nanpercentile(np.abs(observed), _COLOUR_PERCENTILE))
    panels = {"observed": observed, "model": model, "residual": observed - model}
    for ax, (title, values) in zip(axes, panels.items(), strict=True):
        mesh = _image(ax, phase, place, 100 * values.T, limit)
        ax.set(title=title, xlabel="rotational phase")
    _label(axes[0].yaxis, cube)
    figure.colorbar(mesh, ax=axes, label="flux minus its mean (%)")
    return figure


def plot_phases(cube: SpectralMap, figure: Figure | None = None) -> Figure:
    """Draw the size and the phase of each wavelength's variation, for the once-a-rotation wave in the data.

    Parameters
    ----------
    cube : `~dopplermap.SpectralMap`
        The maps.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    place = _channels(cube)
    folded = _folded(cube)
    observed, error = _fundamentals(folded, folded.observed)
    model, _ = _fundamentals(folded, folded.model)
    centre = np.angle(np.sum(observed / error**2)) / (2 * np.pi) % 1  # the usual phase, in the middle of the axis

    def phases(waves: np.ndarray) -> np.ndarray:
        return (np.angle(waves) / (2 * np.pi) - centre + 0.5) % 1 - 0.5 + centre

    figure = new_figure(figure, 9, 5.2)
    top, bottom = figure.subplots(2, sharex=True)
    style = {"fmt": ".", "color": DATA, "markersize": 3, "elinewidth": 0.5, "alpha": 0.5}
    phase_error = np.minimum(error / (2 * np.pi * np.abs(observed) + TINY), 0.5)
    top.errorbar(place, 100 * np.abs(observed), 100 * error, label="each wavelength alone", **style)
    bottom.errorbar(place, phases(observed), phase_error, **style)
    top.plot(place, 100 * np.abs(model), color=MODEL, label="model", zorder=3)
    if model.any():  # a blank model has no phase
        bottom.plot(place, phases(model), ".", color=MODEL, markersize=3, zorder=3)
    highest = np.abs(model).max() or np.percentile(np.abs(observed), _COLOUR_PERCENTILE)
    top.set(ylabel="amplitude (%)", ylim=(0, 100 * (1.7 * highest + np.median(error))))
    bottom.set(ylabel="phase of the maximum", ylim=(centre - 0.5, centre + 0.5))
    _label(bottom.xaxis, cube)
    figure.legend(*top.get_legend_handles_labels(), ncols=2, loc="outside upper center", frameon=False)
    return figure


def plot_spectral_maps(cube: SpectralMap, figure: Figure | None = None) -> Figure:
    """Draw the brightness by longitude and wavelength, averaged over latitude, and the same in standard deviations.

    Parameters
    ----------
    cube : `~dopplermap.SpectralMap`
        The maps.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    place = _channels(cube)
    figure = new_figure(figure, 10, 4.4)
    draws = cube.weights @ np.average(cube.patterns, 2, cube.latitude_weights()).astype(np.float32)
    mean = draws.mean(axis=0)
    axes = figure.subplots(1, 2, sharey=True)
    panels = {"brightness minus its mean (%)": 100 * mean, "the same in sigma": mean / (draws.std(axis=0) + TINY)}
    for ax, (label, values), least in zip(axes, panels.items(), (0.01, 3), strict=True):
        mesh = _image(ax, cube.lon.value, place, values, max(np.abs(values).max(), least))
        figure.colorbar(mesh, ax=ax, label=label)
        ax.set(xlabel="longitude (deg); latitudes are not measured", xticks=range(-180, 181, 90))
        mark_verdict(ax, cube)
    _label(axes[0].yaxis, cube)
    return figure


def plot_regions(cube: SpectralMap, figure: Figure | None = None) -> Figure:
    """Draw the longitudes of each region, and its spectrum against the mean one with a band of one sigma.

    Parameters
    ----------
    cube : `~dopplermap.SpectralMap`
        The maps.
    figure : matplotlib figure, optional
        An empty one to draw on.

    Returns
    -------
    matplotlib figure
    """
    place = _channels(cube)
    figure = new_figure(figure, 9, 5)
    strip, ax = figure.subplots(2, height_ratios=(1, 6))
    lon = cube.lon.value
    for index, region in enumerate(cube.regions()):
        colour = PALETTE[index % len(PALETTE)]
        strip.bar(lon[region.mask[0]], 1, 360 / lon.size, color=colour)
        ax.plot(place, 100 * region.contrast, color=colour, linewidth=1, label=f"region {index}")
        ends = 100 * (region.contrast + np.array([[-1], [1]]) * region.contrast_error)
        ax.fill_between(place, *ends, color=colour, alpha=0.25, linewidth=0)
    strip.set(xlabel="longitude (deg)", xlim=(-180, 180), ylim=(0, 1), xticks=range(-180, 181, 60), yticks=[])
    ax.axhline(0, color="0.4", linewidth=0.6)
    ax.set_ylabel("brightness minus the mean (%)")
    _label(ax.xaxis, cube)
    mark_verdict(ax, cube)
    figure.legend(ncols=7, loc="outside upper center", frameon=False)
    return figure
