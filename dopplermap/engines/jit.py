"""The compiler settings that every kernel shares."""

from collections.abc import Callable
from typing import TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

from ..geometry import limb, rotation, spheroid

F = TypeVar("F", bound=Callable[..., object])
Array = np.ndarray

# NaN and infinity keep their meaning: a rejected surface has a likelihood of minus infinity.
_OPTIONS = {"fastmath": {"contract", "reassoc", "arcp", "nsz"}, "error_model": "numpy"}


def kernel(function: F) -> F:
    """Compile an entry point, and keep the machine code on disk where there is a place for it."""
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install directory nor the user's cache is writable
        return numba.njit(nogil=True, **_OPTIONS)(function)


def helper(function: F) -> F:
    """Let kernels call a function. Called from Python, it runs uncompiled."""
    return register_jitable(**_OPTIONS)(function)


def inline(function: F) -> F:
    """Like `helper`, for a small function that must not keep a loop from vectorising."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


# The kernels and the view share these, so each is written once.
inline(limb.four_term_law)
inline(limb.quadratic_as_four_terms)
inline(limb.intensity)
inline(rotation.shear_drift)
inline(rotation.tilt)
inline(rotation.project)
inline(spheroid.squeezed_axis)
inline(spheroid.true_mu)
inline(spheroid.gravity)
helper(spheroid.flattened_intensity)
