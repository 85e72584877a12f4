"""Well-known stellar and telluric lines, which tell air from vacuum wherever a file has enough of them."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import pdtrc

from ..._units import LIGHT_SPEED
from ...data.order import Order, air_to_vacuum

# Strong lines of cool stars, in Angstrom and in air, as tables of atomic lines give them.
_STELLAR = {
    "Fe I": """4045.812 4063.594 4071.738 4202.029 4271.760 4383.545 4404.750 4415.122 4528.614 4602.941 4920.502
        4957.596 4994.130 5049.820 5083.338 5127.359 5171.596 5194.941 5198.711 5232.940 5242.491 5250.209 5250.646
        5269.537 5324.179 5328.038 5371.489 5379.574 5383.369 5397.128 5405.775 5424.068 5429.696 5434.524 5446.917
        5497.516 5501.465 5506.779 5569.618 5576.089 5586.756 5615.644 6065.482 6136.615 6137.692 6173.334 6191.558
        6213.430 6219.281 6230.723 6246.318 6252.555 6265.133 6335.330 6336.824 6393.601 6400.001 6411.649 6421.351
        6430.846 6494.980 6592.914 6677.987 7511.020 8327.056 8387.772 8468.407 8514.072 8688.626 8824.221 11607.57
        11638.26 11783.27 11882.84 11973.05 15294.56 15621.65 15631.95 15648.51""",
    "Na I": "5889.951 5895.924 8183.255 8194.824 11381.45 11403.78 22056.40 22083.66",
    "Mg I": """5167.321 5172.684 5183.604 5528.405 5711.088 8806.757 11828.17 15024.99 15040.25 15047.71 15740.71
        15748.99 15765.84 17108.63""",
    "Al I": "13123.41 13150.75 16718.96 16750.56 16763.36",
    "Si I": "10585.14 10603.43 10749.38 10786.85 10827.09 10869.54 11984.20 12031.50 15888.41 15960.06",
    "K I": "7698.965 11690.22 11769.64 11772.84 12432.27 12522.14 15163.07 15168.38",
    "Ca I": """4226.728 5588.749 6102.723 6122.217 6162.173 6439.075 6462.567 6493.781 6572.779 7148.150 7326.145
        10343.82 19452.98 19505.74 19776.79 19862.19""",
    "Ca II": "8498.02 8542.09 8662.14",
    "Ti I": """8364.24 8377.86 8382.53 8396.90 8412.36 8426.51 8434.96 8435.65 8675.37 8682.98 9638.31 9647.37 9675.54
        9688.87 9705.66 9728.40 9743.60 9770.30 9787.68 9832.14 10396.80 10496.11 10584.63 10661.62 10726.39 12821.67
        12831.44 12847.03""",
    "Mn I": "12899.76 12975.91",
}
# The atmosphere's oxygen, likewise: pairs in the gamma, B and A bands.
_OXYGEN = """6287.75 6289.40 6290.22 6292.16 6292.96 6295.18 6295.96 6298.46 6299.23 6302.00 6302.76 6305.81 6306.57
    6883.83 6885.75 6886.74 6888.95 6889.90 6892.37 6893.31 6896.04 6896.97 6899.95 6900.87 6904.12 6905.02 6908.53
    6909.43 6913.20 6914.09 6918.12 6919.00 7659.30 7660.45 7664.87 7665.94 7670.60 7671.67 7676.57 7677.62 7682.76
    7683.80"""
# Its carbon dioxide: the origins of three bands and the rotational constants of their upper states, in 1/cm.
_CO2_BANDS = ((6347.851, 0.38645), (6227.917, 0.38671), (4853.623, 0.38820))
_CO2_GROUND = 0.390219
_CO2_LEVELS = np.arange(6, 32, 2)  # the most populated; odd ones do not exist

_MASK_TOLERANCE = 2.0  # km/s; masks made from spectra place lines to a few tenths of this
_CHANCE = 1e-5  # of so many matches by accident, below which a mask's medium is settled
_VELOCITIES = np.arange(-250.0, 251.0)  # km/s: the 83 between air and vacuum, and a star's own motion
_BLENDS = 15  # of the above at either end, where a peak is more likely the flank of something else
# Standard deviations. Real spectra that were searched for lines at wrong wavelengths reached this in 7 of 1600 trials.
_SIGNIFICANT = 5.0
_WIDEST_PIXEL = 30.0  # km/s; coarser spectra do not resolve the shift


def _from_air(angstroms: str) -> np.ndarray:
    return air_to_vacuum(np.sort(np.array(angstroms.split(), float)) / 1e4)


@cache
def stellar_lines() -> np.ndarray:
    """Vacuum wavelengths in microns."""
    return _from_air(" ".join(_STELLAR.values()))


@cache
def telluric_lines() -> np.ndarray:
    """Vacuum wavelengths in microns. Those of carbon dioxide are a rigid rotor's P and R branches."""
    m = np.concatenate([-_CO2_LEVELS, _CO2_LEVELS + 1])
    bands = [origin + (upper + _CO2_GROUND) * m + (upper - _CO2_GROUND) * m**2 for origin, upper in _CO2_BANDS]
    return np.concatenate([_from_air(_OXYGEN), 1e4 / np.concatenate(bands)])


def _matches_by_chance(microns: np.ndarray) -> float:
    """The probability that a mask with this density of lines would match so many known ones by accident."""
    lines = np.sort(LIGHT_SPEED * np.log(microns))
    known = LIGHT_SPEED * np.log(stellar_lines())

    def within(reach: float) -> np.ndarray:
        return np.searchsorted(lines, known + reach) - np.searchsorted(lines, known - reach)

    matches = np.count_nonzero(within(_MASK_TOLERANCE))
    density = within(_VELOCITIES[-1]) / _VELOCITIES[-1]
    expected = np.sum(1 - np.exp(-density * _MASK_TOLERANCE))
    return float(pdtrc(matches - 1, expected)) if matches else 1.0


def medium_of_mask(microns: np.ndarray) -> str | None:
    """The medium in which a mask's wavelengths, as written, match the known lines; None if neither does."""
    chances = {"vacuum": _matches_by_chance(microns), "air": _matches_by_chance(air_to_vacuum(microns))}
    matching = [medium for medium, chance in chances.items() if chance < _CHANCE]
    return matching[0] if len(matching) == 1 else None


def _depth_ranks(order: Order, line: float) -> np.ndarray | None:
    """For each velocity from a line, the share of the others at which the spectrum is brighter; None if not covered."""
    wanted = line * np.exp(_VELOCITIES / LIGHT_SPEED)
    first, last = np.searchsorted(order.wavelength, wanted[[0, -1]])
    if first == 0 or last == order.wavelength.size:
        return None
    near = slice(first - 1, last + 1)
    good = order.good[near]
    if good.mean() < 0.8 or good.sum() < np.ptp(_VELOCITIES) / _WIDEST_PIXEL:
        return None
    flux = np.interp(wanted, order.wavelength[near][good], order.flux[near][good])
    if np.ptp(flux) == 0:
        return None
    depth = np.polynomial.Polynomial.fit(_VELOCITIES, flux, 1)(_VELOCITIES) - flux
    return (np.argsort(np.argsort(depth)) + 0.5) / depth.size


def velocity_of(lines: np.ndarray, orders: Sequence[Order]) -> float | None:
    """The velocity in km/s at which a spectrum clearly absorbs at these lines; None if it does at none.

    The depths are stacked as ranks, which are uniform by chance, so that no single deep line can decide.
    """
    ranks = {}
    for order in orders:
        for line in lines[(lines > order.wavelength[0]) & (lines < order.wavelength[-1])]:
            if line not in ranks and (rank := _depth_ranks(order, line)) is not None:
                ranks[line] = rank
    if not ranks:
        return None
    score = (np.mean(list(ranks.values()), axis=0) - 0.5) * np.sqrt(12 * len(ranks))
    peak = int(np.argmax(score))
    if score[peak] < _SIGNIFICANT or not _BLENDS < peak < score.size - _BLENDS:
        return None
    return float(_VELOCITIES[peak])
