"""The numbers that papers tabulate of a magnetic map."""

import numpy as np

from ..geometry.sphere import degrees_and_orders

_ONE_SIGMA = (15.865, 50, 84.135)  # percentiles
_TINY = 1e-300  # keeps the shares of a field of zero finite
_MOSTLY_PRIOR = 0.5  # a number is marked if the mean map holds less than this share of it


def _energies(coefficients: np.ndarray, lmax: int) -> np.ndarray:
    """Rows x (poloidal, toroidal) x harmonics: the integral of the squared field."""
    degree, _ = degrees_and_orders(lmax)
    potential, extra, toroidal = np.split(coefficients, 3, axis=1)
    tangential = degree / (degree + 1)
    return np.stack([potential**2 + tangential * (potential + extra) ** 2, tangential * toroidal**2], axis=1)


def field_numbers(
    maps: np.ndarray, lat: np.ndarray, coefficients: np.ndarray, lmax: int
) -> dict[str, tuple[np.ndarray, str]]:
    """Each number's value in every draw, and its unit. The arguments are those of `field_summary`."""
    degree, order = degrees_and_orders(lmax)
    strength = np.sqrt(np.sum(maps**2, axis=0))
    energy = _energies(coefficients, lmax) + _TINY
    shares = 100 * energy / energy.sum(axis=(1, 2), keepdims=True)
    dipole = np.sqrt(3 / (4 * np.pi)) * coefficients[:, :3]  # along y, z and x
    polar = np.linalg.norm(dipole, axis=1) + _TINY
    return {
        "mean_field": (np.average(strength.mean(axis=1), 0, np.cos(np.radians(lat))), "G"),
        "peak_field": (strength.max(axis=(0, 1)), "G"),
        "poloidal": (shares[:, 0].sum(axis=1), "%"),
        "toroidal": (shares[:, 1].sum(axis=1), "%"),
        "axisymmetric": (shares[:, :, order == 0].sum(axis=(1, 2)), "%"),
        "dipolar": (shares[:, 0, degree == 1].sum(axis=1), "%"),
        "dipole_strength": (polar, "G"),
        "dipole_tilt": (np.degrees(np.arccos(dipole[:, 1] / polar)), "deg"),
    }


def field_summary(maps: np.ndarray, lat: np.ndarray, draws: np.ndarray, lmax: int) -> list[dict[str, str | float]]:
    """Rows of a summary, from draws as coefficients and as components x latitudes x longitudes x draws."""
    mean = draws.mean(axis=0, keepdims=True)
    of_mean_map = field_numbers(maps.mean(axis=3, keepdims=True), lat, mean, lmax)
    # How much of a number the mean map holds. The rest is what the prior puts where the data do not see.
    energy_share = _energies(mean, lmax).sum() / _energies(draws, lmax).sum(axis=(1, 2)).mean()
    dipole_share = np.sum(mean[0, :3] ** 2) / np.mean(np.sum(draws[:, :3] ** 2, axis=1))

    rows: list[dict[str, str | float]] = []
    for name, (values, unit) in field_numbers(maps, lat, draws, lmax).items():
        low, median, high = np.percentile(values, _ONE_SIGMA).tolist()
        measured = float(of_mean_map[name][0][0])
        if "dipole" in name:
            share = dipole_share
        elif unit == "%":
            share = energy_share
        else:
            share = measured / median
        row = {"parameter": name, "median": median, "minus": median - low, "plus": high - median, "measured": measured}
        rows.append(row | {"unit": unit, "note": "mostly prior" if share < _MOSTLY_PRIOR else ""})
    return rows
