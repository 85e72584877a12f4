"""The limb and gravity darkening in a parameter array."""

from collections.abc import Sequence

from ..geometry.limb import CLARET_TERMS, Law, four_term_law, quadratic_as_four_terms
from ..geometry.spheroid import flattened_flux
from . import layout as at
from .jit import Array, inline


def write_limb_darkening(params: Array, coefficients: Sequence[float]) -> None:
    """Put a law of one, two or four coefficients into a parameter array that has none."""
    params[at.LAW] = len(coefficients)
    params[at.LIMB : at.LIMB + len(coefficients)] = coefficients


@inline
def limb_law(params: Array) -> Law:
    """Coefficients of the five powers of mu, scaled so that a featureless disk has unit flux."""
    if params[at.LAW] == CLARET_TERMS:
        terms = (params[at.LIMB], params[at.LIMB_2], params[at.LIMB_3], params[at.LIMB_4])
    else:
        terms = quadratic_as_four_terms(params[at.LIMB], params[at.LIMB_2])
    return four_term_law(terms[0], terms[1], terms[2], terms[3])


def write_flattened_flux(params: Array) -> None:
    """Complete a parameter array that may have an oblateness."""
    if params[at.OBLATENESS]:
        shape = params[at.INCLINATION], params[at.OBLATENESS], params[at.GRAVITY_DARKENING]
        params[at.FLATTENED_FLUX] = flattened_flux(limb_law(params), *shape)


@inline
def is_flattened(params: Array) -> bool:
    """Whether the body is no sphere, so that no closed form applies."""
    return params[at.OBLATENESS] != 0.0


@inline
def has_half_powers(law: Law) -> bool:
    """Whether the law has terms that the closed forms do not cover."""
    return law[1] != 0.0 or law[3] != 0.0
