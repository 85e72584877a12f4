"""Maps by wavelength. Light curves give no latitudes, so none of these figures shows any."""

from typing import Any

import numpy as np

from ..exceptions import DopplermapError
from ..maps.spectral import SpectralMap
from .canvas import DATA, MODEL, literal, new_figure


def _channels(cube: Any, needs_data: bool = False) -> np.ndarray:
    """Each channel's place on an axis."""
    if not isinstance(cube, SpectralMap) or (needs_data and cube.folded is None):
        raise DopplermapError(f"This figure needs a SpectralMap from invert_spectra, not {type(cube).__name__}.")
    return np.arange(len(cube.bands), dtype=float) if cube.bands else cube.wavelength.value


def _label(axis: Any, cube: SpectralMap) -> None:
    axis.set_label_text("band" if cube.bands else "wavelength (\u00b5m)")
    if cube.bands:
        axis.set_ticks(range(len(cube.bands)), map(literal, cube.bands))


def _image(ax: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, limit: float, cmap: str = "RdBu_r") -> Any:
    return ax.pcolormesh(x, y, values, shading="nearest", cmap=cmap, vmin=-limit, vmax=limit, rasterized=True)


def plot_spectral_fit(cube: Any, figure: Any = None) -> Any:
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
    place, figure = _channels(cube, True), new_figure(figure, 10, 4.4)
    phase, observed, model, _ = cube.folded
    axes, limit = figure.subplots(1, 3, sharey=True), 100 * np.nanpercentile(np.abs(observed), 98)
    for ax, title, values in zip(
        axes, ("observed", "model", "residual"), (observed, model, observed - model), strict=True
    ):
        mesh = _image(ax, phase, place, 100 * values.T, limit)
        ax.set(title=title, xlabel="rotational phase")
    _label(axes[0].yaxis, cube)
    figure.colorbar(mesh, ax=axes, label="flux minus its mean (%)")
    return figure


def plot_phases(cube: Any, figure: Any = None) -> Any:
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
    place, figure = _channels(cube, True), new_figure(figure, 9, 5.2)
    phase, observed, model, error = cube.folded
    angles = 2 * np.pi * np.outer(phase, [1, 2] if phase.size > 6 else [1])
    design, weight = np.column_stack([np.ones(phase.size), np.cos(angles), np.sin(angles)]), np.nan_to_num(error**-2.0)
    inverse, sine = np.linalg.pinv(np.einsum("pc,pi,pj->cij", weight, design, design)), 1 + angles.shape[1]
    top, bottom = figure.subplots(2, sharex=True)
    for values, name in ((observed, "each wavelength alone"), (model, "model")):
        terms = np.einsum("cij,cj->ci", inverse, (weight * np.nan_to_num(values)).T @ design)
        wave, spread = terms[:, 1] + 1j * terms[:, sine], np.sqrt(np.abs(inverse[:, 1, 1] + inverse[:, sine, sine]) / 2)
        if values is observed:  # the axis of phase is centred on the usual one
            centre = np.angle(np.sum(wave / spread**2)) / (2 * np.pi) % 1
        peaks = (np.angle(wave) / (2 * np.pi) - centre + 0.5) % 1 - 0.5 + centre
        if values is observed:
            style = {"fmt": ".", "color": DATA, "markersize": 3, "elinewidth": 0.5, "alpha": 0.5, "label": name}
            top.errorbar(place, 100 * np.abs(wave), 100 * spread, **style)
            bottom.errorbar(place, peaks, np.minimum(spread / (2 * np.pi * np.abs(wave) + 1e-30), 0.5), **style)
        else:
            top.plot(place, 100 * np.abs(wave), color=MODEL, label=name, zorder=3)
            bottom.plot(place, peaks, ".", color=MODEL, markersize=3, zorder=3)
    top.set(ylabel="amplitude (%)", ylim=(0, 170 * np.abs(wave).max() + 100 * np.median(spread)))
    bottom.set(ylabel="phase of the maximum", ylim=(centre - 0.5, centre + 0.5))
    _label(bottom.xaxis, cube)
    figure.legend(*top.get_legend_handles_labels(), ncols=2, loc="outside upper center", frameon=False)
    return figure


def plot_spectral_maps(cube: Any, figure: Any = None) -> Any:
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
    place, figure = _channels(cube), new_figure(figure, 10, 4.4)
    draws = cube.weights @ np.average(cube.patterns, 2, cube.latitude_weights()).astype(np.float32)
    mean, axes = draws.mean(axis=0), figure.subplots(1, 2, sharey=True)
    panels = {"brightness minus its mean (%)": 100 * mean, "the same in sigma": mean / (draws.std(axis=0) + 1e-30)}
    for ax, (label, values), least in zip(axes, panels.items(), (0.01, 3), strict=True):
        mesh = _image(ax, cube.lon.value, place, values, max(np.abs(values).max(), least))
        figure.colorbar(mesh, ax=ax, label=label)
        ax.set(xlabel="longitude (deg); latitudes are not measured", xticks=range(-180, 181, 90))
    _label(axes[0].yaxis, cube)
    return figure


def plot_regions(cube: Any, figure: Any = None) -> Any:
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
    place, figure = _channels(cube), new_figure(figure, 9, 5)
    strip, ax = figure.subplots(2, height_ratios=(1, 6))
    for index, region in enumerate(cube.regions()):
        colour, lon = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "0.3")[index], cube.lon.value
        strip.bar(lon[region.mask[0]], 1, 360 / lon.size, color=colour)
        ax.plot(place, 100 * region.contrast, color=colour, linewidth=1, label=f"region {index}")
        ends = 100 * (region.contrast + np.array([[-1], [1]]) * region.contrast_error)
        ax.fill_between(place, *ends, color=colour, alpha=0.25, linewidth=0)
    strip.set(xlabel="longitude (deg)", xlim=(-180, 180), ylim=(0, 1), xticks=range(-180, 181, 60), yticks=[])
    ax.axhline(0, color="0.4", linewidth=0.6)
    ax.set_ylabel("brightness minus the mean (%)")
    _label(ax.xaxis, cube)
    figure.legend(ncols=7, loc="outside upper center", frameon=False)
    return figure
