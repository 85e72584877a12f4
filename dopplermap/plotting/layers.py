"""The layers of a map, how each is coloured, and what a figure of it may claim."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..exceptions import DopplermapError
from ..inference.checks.verdict import STRONG
from ..maps.judged import is_poor, stored_verdict
from ..maps.stored import StoredMap
from ..maps.surface import SurfaceMap, is_photometric
from .canvas import MARK, Colours, Fit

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
_LEAST_ERRORS = 2.0  # either side of a brightness of 1, so that what is within its errors looks pale
_NOT_DETECTED = "not detected"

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


def verdict_of(subject: Fit | StoredMap) -> str:
    """Why a map's features are not to be believed, in a few words; nothing if no test speaks against them."""
    meta = subject.meta
    if is_poor(meta) or meta.get("has_poor_part"):
        return "poor fit"
    if meta.get("log_bayes_factor_of_agreement", 0.0) < -STRONG:
        return "maps disagree"
    verdict = stored_verdict(meta)
    if verdict is None:
        return _NOT_DETECTED if subject.log_bayes_factor < STRONG else ""
    if verdict == _NOT_DETECTED and subject.log_bayes_factor >= STRONG:  # a cap, say, which does not turn
        return f"rotation {verdict}"
    return "" if verdict == "detected" else verdict


def mark_verdict(ax: Axes, subject: Fit | StoredMap) -> None:
    """Write any `verdict_of` a map in the corner of its axes, so that it goes wherever the picture goes."""
    if verdict := verdict_of(subject):
        box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": MARK}
        style = {"color": MARK, "weight": "bold", "fontsize": 9, "ha": "right", "va": "bottom", "zorder": 10}
        ax.text(0.99, 0.01, verdict, style, transform=ax.transAxes, bbox=box)


def _least_reach(surface: SurfaceMap) -> float:
    """How far the scale of brightness must reach either side of 1, so that noise is not stretched into features."""
    if surface.uncertainty is not None and verdict_of(surface) == _NOT_DETECTED:
        return _LEAST_ERRORS * float(np.median(surface.uncertainty))
    if surface.samples is None or "brightness" not in surface.samples.colnames:
        return 0.0
    # The errors of bands and caps are left out. They can be far larger than features that are well measured.
    draws = np.asarray(surface.samples["brightness"])
    return _LEAST_ERRORS * float(np.median((draws - draws.mean(axis=2, keepdims=True)).std(axis=0)))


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
    if layer == "brightness":
        reach = min(_least_reach(surface), 1.0)
        low = min(low, 1 - reach)
        high = max(high, 1 + reach)
    return Image(values, label, {"cmap": cmap, "vmin": low, "vmax": high})


def shared_colours(maps: Sequence[SurfaceMap], layer: str = "brightness") -> Colours:
    """One scale that holds the scales of all these maps."""
    scales = [layer_of(surface, layer).colours for surface in maps]
    low = min(scale["vmin"] for scale in scales)
    high = max(scale["vmax"] for scale in scales)
    return {"cmap": scales[0]["cmap"], "vmin": low, "vmax": high}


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
