"""The size and the phase of each band's light curve, as photometric papers quote them."""

from collections.abc import Mapping, Sequence

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..exceptions import DopplermapError
from ..models.blend import MEMBERS
from .draws import middle_day
from .predictions import drawn_signals, has_draws
from .spectral import SpectralMap
from .stored import StoredMap
from .surface import SurfaceMap

_TURNS = np.arange(96) / 96 - 0.5  # misses the peak of a curve with three waves a turn by under 0.5%
_ONE_SIGMA = (15.865, 50, 84.135)  # percentiles

Row = Mapping[str, str | float]


def _middle_day(surface: SurfaceMap) -> float:
    """The median time of the photometry, or else of all the data."""
    return middle_day([part for part in surface.comparisons if part.kind == "light curve"] or surface.comparisons)


def _interval(name: str, draws: np.ndarray) -> dict[str, float]:
    low, median, high = np.percentile(draws, _ONE_SIGMA).tolist()
    return {name: median, f"{name}_minus": median - low, f"{name}_plus": high - median}


def _phase_interval(waves: np.ndarray, harmonic: int) -> dict[str, float]:
    """When a harmonic first peaks, in rotations, from draws of its Fourier coefficient."""
    centre = np.angle(np.mean(np.exp(-1j * np.angle(waves))))
    angles = centre + np.angle(waves.conj() * np.exp(-1j * centre))
    interval = _interval("phase", angles / (2 * np.pi * harmonic))
    return interval | {"phase": interval["phase"] % (1 / harmonic)}


def _drawn(surface: SurfaceMap) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's peak-to-peak amplitude in per cent, and its Fourier coefficients in the phase since t0."""
    if surface.target is None or not has_draws(surface):
        raise DopplermapError("Amplitudes need the draws of a fit, or of a free-form map that does not evolve.")
    middle = _middle_day(surface)
    signals, periods = drawn_signals(surface, surface.target, np.array(middle), _TURNS, with_velocity=False)
    peak_to_peak = 100 * np.ptp(signals.flux, axis=1) / signals.flux.mean(axis=1)
    coefficients = np.fft.rfft(signals.flux)
    first_phases = middle / periods + _TURNS[0]
    return peak_to_peak, coefficients * np.exp(-2j * np.pi * np.outer(first_phases, np.arange(coefficients.shape[1])))


def _in_blend(surface: SurfaceMap, peak_to_peak: np.ndarray) -> Row:
    """For one target of a blend: which it is, its share of the light, and how much it varies the light of both."""
    blend = surface.meta.get("blend", {})
    if "member" not in blend:
        return {}
    shares = blend["share"]
    is_fitted = surface.samples is not None and "share" in surface.samples.colnames
    if surface.samples is not None and is_fitted:
        shares = np.asarray(surface.samples["share"])[: peak_to_peak.size]
        shares = shares if blend["member"] == MEMBERS[0] else 1 - shares
    return {
        "target": blend["member"],
        "share": float(np.median(shares)),
        "share_is": "fitted" if is_fitted else "assumed",
        **_interval("peak_to_peak_in_blend", peak_to_peak * shares * blend.get("level", 1.0)),
    }


def amplitude_rows(maps: Sequence[SurfaceMap]) -> list[Row]:
    """One row for each of one result's maps, of which there is one a band, with draws that go together."""
    amplitudes, coefficients = zip(*map(_drawn, maps), strict=True)
    # The highest point of a flat-topped or two-peaked curve is ill defined, but the phase of a harmonic is not.
    harmonic = 1 + int(np.argmax(np.sum(np.abs(coefficients)[:, :, 1:] ** 2, axis=(0, 1))))
    reference = amplitudes[0]
    rows: list[Row] = []
    for surface, peak_to_peak, waves in zip(maps, amplitudes, coefficients, strict=True):
        labels = dict.fromkeys(part.label for part in surface.comparisons if part.kind == "light curve" and part.label)
        ratio = np.divide(peak_to_peak, reference, out=np.full(reference.size, np.nan), where=reference > 0)
        rows.append(
            {
                "band": surface.meta.get("band") or ", ".join(labels),
                **_interval("peak_to_peak", peak_to_peak),
                **_phase_interval(waves[:, harmonic], harmonic),
                **_interval("ratio", ratio),
                "harmonic": harmonic,
                **_in_blend(surface, peak_to_peak),
            }
        )
    return rows


def measured_amplitudes(maps: Sequence[StoredMap]) -> list[Row]:
    """`amplitude_rows` for a result from light curves; no rows for any other."""
    if isinstance(cube := maps[0], SpectralMap):
        has_pattern = cube.bands and cube.meta.get("patterns") != 0
        return amplitude_rows([cube.surface_map(band) for band in cube.bands]) if has_pattern else []
    surfaces = [surface for surface in maps if isinstance(surface, SurfaceMap) and has_draws(surface)]
    has_photometry = any(part.kind == "light curve" for surface in surfaces for part in surface.comparisons)
    return amplitude_rows(surfaces) if has_photometry else []


def amplitude_table(rows: Sequence[Row]) -> QTable:
    """The rows as a table, with units."""
    table = QTable(list(rows))
    for name in table.colnames[1:]:
        if name.startswith("peak_to_peak"):
            table[name].unit = u.percent
        if table[name].dtype.kind != "U":
            table[name].info.format = ".4g"
    return table


def amplitude_sentences(rows: Sequence[Row]) -> list[str]:
    """The rows in words."""

    def estimate(row: Row, name: str) -> str:
        minus = float(row[f"{name}_minus"])
        plus = float(row[f"{name}_plus"])
        error = max(minus, plus)
        digits = int(np.clip(1 - np.floor(np.log10(error)), 0, 6)) if error > 0 else 2
        return f"{row[name]:.{digits}f} +{plus:.{digits}f} -{minus:.{digits}f}"

    sentences = []
    for index, row in enumerate(rows):
        curve = f"light curve in {row['band']}" if row["band"] else "light curve"
        sentence = f"The {curve} varies by {estimate(row, 'peak_to_peak')}% from peak to peak"
        if "target" in row:
            sentence = (
                f"The {row['target']} target varies the blended {curve} by {estimate(row, 'peak_to_peak_in_blend')}% "
                f"from peak to peak. With its {row['share_is']} share of {row['share']:.0%} of the light, its own "
                f"light varies by {estimate(row, 'peak_to_peak')}%"
            )
        elif index:
            sentence += f", or {estimate(row, 'ratio')} times as much as in {rows[0]['band']}"
        wave = "once-a-rotation wave" if row["harmonic"] == 1 else f"wave of {row['harmonic']} cycles a rotation"
        sentences.append(f"{sentence}. Its {wave} peaks at phase {estimate(row, 'phase')}.")
    return sentences
