"""The layers of a map, how each is coloured, and what a figure of it may claim."""

from typing import NamedTuple

import numpy as np

from ..exceptions import DopplermapError
from ..maps.surface import SurfaceMap, is_photometric
from .canvas import Colours, Fit

# Each layer's label and colour map.
_LAYERS = {
    "brightness": ("brightness", "inferno"),
    "uncertainty": ("standard deviation", "viridis"),
    "significance": ("departure from 1 (sigma)", "RdBu_r"),
    "sensitivity": ("share of the prior variance removed", "viridis"),
    "resolution": ("resolution (deg)", "viridis_r"),
    "filling_factor": ("filling factor of the spots", "inferno_r"),
    "temperature": ("temperature (K)", "inferno"),
}
_LEAST_SIGMAS = 3.0  # on a scale of significance, so that noise looks pale
_HEADROOM = 0.25  # of the range, past a brightness of 1; keeps the photosphere off the scale's ends
_FLAT_RANGE = 0.01  # either side of a layer that has one value

UNSEEN_COLOUR = "0.8"
UNSEEN_HATCH = "///"


class Image(NamedTuple):
    """A layer's values, its label and its colours."""

    values: np.ndarray
    label: str
    colours: Colours


def as_map(subject: Fit) -> SurfaceMap:
    """A map, or the map of a result."""
    surface = subject.surface_map() if hasattr(subject, "surface_map") else subject
    if not isinstance(surface, SurfaceMap):
        raise DopplermapError(f"This figure needs a SurfaceMap or a FitResult, not {type(subject).__name__}.")
    return surface


def _limits(layer: str, low: float, high: float) -> tuple[float, float]:
    if layer == "significance":
        limit = max(-low, high, _LEAST_SIGMAS)
        return -limit, limit
    if layer in ("sensitivity", "filling_factor"):
        return 0.0, 1.0
    if layer == "uncertainty":
        return 0.0, high or _FLAT_RANGE
    if low == high == 1 or (low == high and layer != "brightness"):
        return low - _FLAT_RANGE, high + _FLAT_RANGE
    if layer == "brightness":
        return min(low, 1 - _HEADROOM * (high - 1)), max(high, 1 + _HEADROOM * (1 - low))
    return low, high


def layer_of(surface: SurfaceMap, layer: str) -> Image:
    """One layer, ready to draw."""
    if layer not in _LAYERS or getattr(surface, layer) is None:
        raise DopplermapError(f"This map has no {layer} to draw.")
    values = np.asarray(getattr(surface, layer))
    label, cmap = _LAYERS[layer]
    low, high = _limits(layer, values.min(), values.max())
    return Image(values, label, {"cmap": cmap, "vmin": low, "vmax": high})


def shown_layers(surface: SurfaceMap) -> list[str]:
    """The brightness, and its uncertainty if it has one."""
    return ["brightness", "uncertainty"] if np.any(surface.uncertainty) else ["brightness"]


def latitude_note(surface: SurfaceMap) -> str:
    """What a figure with latitudes must say of them; nothing if they were measured."""
    if not is_photometric(surface):
        return ""
    if surface.target is not None and surface.target.features:
        return "Light curves alone: latitudes rest on the assumed shapes."
    return "Light curves alone: latitudes are those of the prior."
