"""The built-in features, one a file. Every file here is loaded, and its class is then known by name."""

from typing import Any

from ..._plugins import modules_of
from ..feature import FEATURES

modules_of(__name__)


def __getattr__(name: str) -> Any:
    if name in FEATURES:
        return FEATURES[name]
    raise AttributeError(name)
