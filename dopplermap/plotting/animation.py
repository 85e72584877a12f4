"""A turning globe beside what the observer records."""

from typing import Any

import astropy.units as u
import numpy as np

from ..exceptions import DopplermapError, whole_number
from ..maps.surface import SurfaceMap
from ..models.base import current
from ..models.target import RotatingTarget
from .canvas import MARK, MODEL, new_figure
from .globes import disk_image, draw_disk
from .layers import as_map, inclination_of, layer_of
from .maps import draw_map


def _observable(surface: SurfaceMap) -> RotatingTarget:
    """The map's best fit; for a free-form map, a target with the map as its surface."""
    if surface.target is None:
        raise DopplermapError("This map has no target, so what it would show is unknown. Only ASDF maps keep one.")
    if surface.target.features:
        return surface.target
    body = {name: current(getattr(surface.target, name)) for name in surface.target.param_names}
    limb = [body.pop(name) for name in list(body) if name.startswith("limb_darkening")]
    body.pop("temperature", None)
    return RotatingTarget(surface, limb_darkening=limb, **body)


def _evolving(surface: Any, figure: Any, frames: int) -> Any:
    """What draws each frame of a map that changes, over the span of its data."""
    days = np.linspace(surface.evolution.days[0], surface.evolution.days[-1], frames)
    maps = [surface.at(day * u.day) for day in days]
    axes = figure.subplots(1, 2, subplot_kw={"projection": "mollweide"})
    meshes = {}
    for ax, layer in zip(axes, ("brightness", "uncertainty"), strict=True):
        values, label, style = layer_of(maps[0], layer)
        low, high = np.percentile([getattr(each, layer) for each in maps], [0, 100])
        meshes[layer] = draw_map(ax, surface, values, label, **style | {"vmin": low, "vmax": high})

    def show(frame: int) -> None:
        for layer, mesh in meshes.items():
            mesh.set_array(getattr(maps[frame], layer))
        axes[0].set_title(f"{days[frame]:.2f} d after t0")

    return show


def animate(surface: Any, figure: Any = None, *, frames: int = 36) -> Any:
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

    surface, frames = as_map(surface), whole_number(frames, "frames", 2, 1000)
    if surface.evolution is not None:
        figure = new_figure(figure, 11, 3.3)
        return FuncAnimation(figure, _evolving(surface, figure, frames), frames, interval=150)
    target, phases = _observable(surface), np.arange(frames) / frames
    times = surface.meta.get("days_since_t0", 0.0) * u.day + phases * target.period.quantity
    turns, band = (times / target.period.quantity).to_value(u.one), surface.meta.get("band") if target.bands else None
    figure = new_figure(figure, 8.5, 3.6)
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.4))
    values, _, style = layer_of(surface, "brightness")
    image = draw_disk(left, surface, values, turns[0], inclination_of(surface), **style)
    if target.vsini.value:
        velocity = target.rv.quantity + np.linspace(-1, 1, 151) * (1.1 * target.vsini + 1.2 * target.broadening)
        rows = target(times[:, None], velocity, band=band).value
        right.plot(velocity.value, rows.mean(axis=0), color="0.6", linestyle="--", label="mean")
        (line,), moving = right.plot(velocity.value, rows[0], color=MODEL), [(velocity.value, row) for row in rows]
        right.set(xlabel="velocity (km/s)", ylabel="line profile (s/km)", ylim=(0, 1.08 * rows.max()))
        right.legend(loc="upper right")
    else:
        flux = target.light_curve(times, band=band).value
        right.plot(phases, flux, color=MODEL)
        (line,), moving = (
            right.plot(0, flux[0], "o", color=MARK),
            [([x], [y]) for x, y in zip(phases, flux, strict=True)],
        )
        right.set(xlabel="rotational phase", ylabel="flux / featureless flux")
    title = left.set_title("phase 0.00")
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or every frame would be laid out anew

    def show(frame: int) -> None:
        image.set_data(disk_image(surface, values, turns[frame], inclination_of(surface))[0])
        line.set_data(*moving[frame])
        title.set_text(f"phase {phases[frame]:.2f}")

    return FuncAnimation(figure, show, frames, interval=100)
