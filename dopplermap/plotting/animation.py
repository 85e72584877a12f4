"""A turning globe beside what the observer records."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..exceptions import DopplermapError, whole_number
from ..maps.stored import inclination_of
from ..maps.surface import SurfaceMap
from ..models.base import current
from ..models.target import RotatingTarget, alone
from .canvas import MARK, MODEL, Fit, new_figure
from .globes import disk_image, draw_disk
from .layers import as_map, latitude_note, layer_of, mark_verdict, shared_colours
from .maps import centre_for, column_order, draw_map

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation

_MOST_FRAMES = 1000
# How long a frame is shown. A whole map takes longer to read than a globe.
_GLOBE_MILLISECONDS = 100
_MAP_MILLISECONDS = 150

Show = Callable[[int], None]  # draws one frame


def _observable(surface: SurfaceMap) -> RotatingTarget:
    """The map's best fit; for a free-form map, a target with the map as its surface."""
    if surface.target is None:
        raise DopplermapError("This map has no target, so what it would show is unknown. Only ASDF maps keep one.")
    target = alone(surface.target)
    if target.features:
        return target
    body = {name: current(getattr(target, name)) for name in target.param_names}
    limb = [body.pop(name) for name in list(body) if name.startswith("limb_darkening")]
    body.pop("temperature", None)
    return RotatingTarget(surface, limb_darkening=limb, **body)


def _evolving(surface: SurfaceMap, days: np.ndarray, figure: Figure) -> Show:
    """The whole map and its uncertainty on each of ``days``."""
    maps = [surface.at(day * u.day) for day in days]
    centre = centre_for(surface, surface.brightness)
    order = column_order(surface, centre)
    axes = figure.subplots(1, 2, subplot_kw={"projection": "mollweide"})
    meshes = {}
    for ax, layer in zip(axes, ("brightness", "uncertainty"), strict=True):
        meshes[layer] = draw_map(ax, surface, layer_of(maps[0], layer), centre, **shared_colours(maps, layer))

    def show(frame: int) -> None:
        for layer, mesh in meshes.items():
            mesh.set_array(getattr(maps[frame], layer)[:, order])
        axes[0].set_title(f"{days[frame]:.2f} d after t0")

    return show


def _moving_profile(ax: Axes, target: RotatingTarget, times: u.Quantity, band: str | None) -> Show:
    reach = 1.1 * target.vsini + 1.2 * target.broadening
    velocity = target.rv.quantity + np.linspace(-1, 1, 151) * reach
    profiles = target(times[:, None], velocity, band=band).value
    ax.plot(velocity.value, profiles.mean(axis=0), color="0.6", linestyle="--", label="mean")
    (line,) = ax.plot(velocity.value, profiles[0], color=MODEL)
    ax.set(xlabel="velocity (km/s)", ylabel="line profile (s/km)", ylim=(0, 1.08 * profiles.max()))
    ax.legend(loc="upper right")
    return lambda frame: line.set_ydata(profiles[frame])


def _moving_flux(ax: Axes, target: RotatingTarget, times: u.Quantity, band: str | None) -> Show:
    phases = np.arange(times.size) / times.size
    flux = target.light_curve(times, band=band).value
    ax.plot(phases, flux, color=MODEL)
    (dot,) = ax.plot(0, flux[0], "o", color=MARK)
    ax.set(xlabel="rotational phase", ylabel="flux / featureless flux")
    return lambda frame: dot.set_data([phases[frame]], [flux[frame]])


def _turning(surface: SurfaceMap, frames: int, figure: Figure) -> Show:
    """The globe through one rotation, beside its line profile or its light curve."""
    target = _observable(surface)
    phases = np.arange(frames) / frames
    times = surface.meta.get("days_since_t0", 0.0) * u.day + phases * target.period.quantity
    turns = (times / target.period.quantity).to_value(u.one)
    band = surface.meta.get("band") if target.bands else None
    inclination = inclination_of(surface)

    left, right = figure.subplots(1, 2, width_ratios=(1, 1.4))
    values, _, colours = layer_of(surface, "brightness")
    image = draw_disk(left, surface, values, turns[0], inclination, **colours)
    mark_verdict(left, surface)
    title = left.set_title("phase 0.00")
    show_data = (_moving_profile if target.vsini.value else _moving_flux)(right, target, times, band)

    def show(frame: int) -> None:
        image.set_data(disk_image(surface, values, turns[frame], inclination))
        title.set_text(f"phase {phases[frame]:.2f}")
        show_data(frame)

    return show


def animate(surface: Fit, figure: Figure | None = None, *, frames: int = 36) -> FuncAnimation:
    """Turn the globe once, beside the model's line profile, or its light curve if it has no vsini.

    An evolving map is shown whole instead, beside its uncertainty, from the first of its data to the last.

    Parameters
    ----------
    surface : `~dopplermap.SurfaceMap` or `~dopplermap.FitResult`
        The map.
    figure : matplotlib figure, optional
        An empty one to draw on.
    frames : int, optional
        In one rotation.

    Returns
    -------
    matplotlib animation
        Write it with ``.save("globe.gif", writer="pillow")``, or show it in a notebook with ``.to_jshtml()``.
    """
    from matplotlib.animation import FuncAnimation

    surface = as_map(surface)
    frames = whole_number(frames, "frames", 2, _MOST_FRAMES)
    if surface.evolution is None:
        figure = new_figure(figure, 8.5, 3.6)
        show = _turning(surface, frames, figure)
        interval = _GLOBE_MILLISECONDS
    else:
        figure = new_figure(figure, 11, 3.3)
        show = _evolving(surface, np.linspace(surface.evolution.days[0], surface.evolution.days[-1], frames), figure)
        interval = _MAP_MILLISECONDS
    if note := latitude_note(surface):
        figure.supxlabel(note, fontsize="medium")
    show(0)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or every frame would be laid out anew
    return FuncAnimation(figure, show, frames, interval=interval)  # type: ignore[arg-type]
