"""The way from an object's ``plot`` method to the figures, which sit in a higher layer."""

from importlib import import_module
from typing import TYPE_CHECKING, TypeAlias, overload

from .exceptions import DopplermapError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Drawn: TypeAlias = "Figure | Axes"

FIT_FIGURES = ("map", "globes", "longitudes", "corner", "shadows", "profiles", "light_curve")


@overload
def draw(subject: object, kind: str, /, **kwargs: object) -> "Figure": ...
@overload
def draw(subject: object, kind: str, kinds: tuple[str, ...], /, **kwargs: object) -> Drawn: ...
def draw(subject: object, kind: str, kinds: tuple[str, ...] = (), /, **kwargs: object) -> Drawn:
    """Call ``dopplermap.plotting.plot_<kind>`` on ``subject``, if that is one of any ``kinds`` given."""
    if kinds and kind not in kinds:
        raise DopplermapError(f"kind must be one of {', '.join(kinds)}, not {kind!r}.")
    return getattr(import_module(f"{__package__}.plotting"), f"plot_{kind}")(subject, **kwargs)
