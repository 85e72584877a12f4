"""The built-in features, one a file. Every file here is loaded, and its class is then known by name."""

from typing import TYPE_CHECKING

from ..._plugins import modules_of
from ..feature import FEATURES, Feature

if TYPE_CHECKING:  # a type checker cannot follow the look-up by name
    from .band import Band as Band
    from .circular import CircularSpot as CircularSpot
    from .elliptical import EllipticalSpot as EllipticalSpot
    from .gaussian import GaussianSpot as GaussianSpot
    from .wave import Wave as Wave

modules_of(__name__)


def __getattr__(name: str) -> type[Feature]:
    if name in FEATURES:
        return FEATURES[name]
    raise AttributeError(name)
