"""What a map shows, in sentences for the head of its report."""

from collections.abc import Iterator

import numpy as np

from ..inference.checks.verdict import STRONG
from ..maps.amplitudes import amplitude_sentences, measured_amplitudes
from ..maps.field import FieldMap
from ..maps.grids import in_view, latitude_weights
from ..maps.judged import is_poor, judgement_sentences
from ..maps.spectral import SpectralMap
from ..maps.stored import StoredMap, inclination_of
from ..maps.surface import SurfaceMap, is_photometric
from .layers import latitude_note


def _evidence(surface: StoredMap, what: str, rival: str) -> str:
    verb = "favour" if surface.log_bayes_factor >= STRONG else "do not clearly favour"
    return f"The data {verb} {what} over {rival}: the log Bayes factor is {surface.log_bayes_factor:.1f}."


def _darkest(surface: SurfaceMap) -> str:
    lon = surface.lon.value
    lat = surface.lat.value
    if is_photometric(surface):
        weights = latitude_weights(lon, lat, inclination_of(surface))
        return f"The surface is darkest near longitude {lon[np.argmin(weights @ surface.brightness)]:.0f} deg."
    visible = np.where(in_view(lat, inclination_of(surface))[:, None], surface.brightness, np.inf)
    row, column = np.unravel_index(np.argmin(visible), visible.shape)
    error = "" if surface.uncertainty is None else f" +- {surface.uncertainty[row, column]:.3f}"
    place = f"longitude {lon[column]:.0f} deg and latitude {lat[row]:.0f} deg"
    return f"The darkest point has a brightness of {visible[row, column]:.3f}{error}, near {place}."


def _brightness(surface: SurfaceMap) -> Iterator[str]:
    meta = surface.meta
    has_features = surface.target is not None and bool(surface.target.features)
    yield from meta.get("detection", {}).get("sentences", ())
    if np.isfinite(surface.log_bayes_factor) and (has_features or surface.sensitivity is not None):
        yield _evidence(surface, "this map", "a featureless surface")
        if not meta.get("settings", {}).get("correlated_noise"):
            yield "That allows for no drifts, which can look like spots. 'dopplermap check' tests for them."
    if has_features and (texture := meta.get("texture")):
        yield (
            f"The rest of the surface varies by about {texture['amplitude']:.1%}. Against such texture alone, the "
            f"features have a log Bayes factor of {texture['log_bayes_factor_of_features']:.1f}."
        )
    if (change := meta.get("log_bayes_factor_of_change")) is not None:
        shortest, longest = meta["timescale_interval_days"]
        lasting = f"; its patterns last {shortest:.3g} to {longest:.3g} d" if change >= STRONG else ""
        if "renewal_days" in meta:
            lasting = f"; its patterns last about {meta['renewal_days']:.3g} d"
        yield f"Against a static surface, a changing one has a log Bayes factor of {change:.1f}{lasting}."
    if (agreement := meta.get("log_bayes_factor_of_agreement")) is not None:
        yield f"This joins several maps. Against a surface each, one for all has a log Bayes factor of {agreement:.1f}."
    if np.ptp(surface.brightness) > 0 and not has_features:  # a spot is equally dark all over
        yield _darkest(surface)


def _of_its_kind(surface: StoredMap) -> Iterator[str]:
    if isinstance(surface, FieldMap):
        yield from surface.meta.get("check", {}).get("sentences") or [_evidence(surface, "this field", "none")]
        if (change := surface.meta.get("log_bayes_factor_of_change")) is not None:
            yield f"Against a fixed field, a changing one has a log Bayes factor of {change:.1f}."
        yield "The numbers below are for the whole star, with the field that the data cannot see."
    elif isinstance(surface, SpectralMap):
        yield _evidence(surface, "a rotating surface", "a featureless one")
        patterns = surface.meta.get("patterns")
        if patterns == 0:
            yield "No pattern was found, so none is drawn."
        else:
            yield f"The wavelengths share {patterns} patterns. The data give their longitudes, not latitudes."
    elif isinstance(surface, SurfaceMap):
        yield from surface.meta["check"]["sentences"] if "check" in surface.meta else _brightness(surface)
        if note := latitude_note(surface):
            yield note


def findings(surface: StoredMap) -> Iterator[str]:
    """The sentences, with the verdict first."""
    meta = surface.meta
    if is_poor(meta):
        yield from judgement_sentences(meta)
        yield "Do not quote the numbers or the map below. They are kept only to help find the cause."
    else:
        yield from _of_its_kind(surface)
        yield from amplitude_sentences(meta.get("amplitudes") or measured_amplitudes([surface]))
        yield from judgement_sentences(meta)
    for sentence in meta.get("measured_rotation", ()):
        yield f"Measured from these data: {sentence}"
    for dataset in meta.get("data", ()):
        if "cleaning" in dataset:
            yield f"Cleaning of the spectra: {'; '.join(dataset['cleaning'])}."
    if unseen := surface.describe().get("not measured"):
        yield f"Not measured: {unseen}."
    if isinstance(chi2 := meta.get("reduced_chi2"), float):
        yield f"The reduced chi-square is {chi2:.2f}."
