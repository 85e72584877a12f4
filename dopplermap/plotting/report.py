"""One HTML file that holds a map's findings, figures and provenance, and needs no network."""

import base64
import hashlib
import json
from collections.abc import Iterator, Mapping
from importlib.resources import files
from io import BytesIO
from string import Template
from typing import Any

import numpy as np
from matplotlib import colormaps

from .. import __version__
from .._display import html_fields, html_list, html_table, html_text
from .._files import writing
from ..exceptions import DopplermapError
from ..inference.checks.verdict import STRONG
from ..inference.fitting.summary import decimals, estimate_rows
from ..maps.field import COMPONENTS, FieldMap
from ..maps.spectral import SpectralMap
from ..maps.stored import StoredMap
from ..maps.surface import SurfaceMap, grid
from ..models.pixels import interpolate
from .gallery import FIGURES, painters, save
from .layers import as_map, inclination_of, layer_of

_METHOD = "Plummer & Wang (2022), ApJ 933, 163, doi:10.3847/1538-4357/ac75b9, for the method that this starts from"
_SAMPLER = "Speagle (2020), MNRAS 493, 3132, and Skilling (2006), Bayesian Analysis 1, 833, for nested sampling"
_ZEEMAN = "Donati et al. (2006), MNRAS 370, 629, for the harmonics of the magnetic field"
_DECONVOLUTION = "Donati et al. (1997), MNRAS 291, 658, for least-squares deconvolution"


def _weight(surface: Any, what: str, rival: str) -> str:
    weight = "favour" if surface.log_bayes_factor >= STRONG else "do not clearly favour"
    return f"The data {weight} {what} over {rival}: the log Bayes factor is {surface.log_bayes_factor:.1f}."


def _findings(surface: Any, fields: Mapping[str, Any]) -> Iterator[str]:
    meta = surface.meta
    if isinstance(surface, FieldMap):
        yield _weight(surface, "this field", "none")
        yield "The numbers below are for the whole star, with the field that the data cannot see."
    elif isinstance(surface, SpectralMap):
        yield _weight(surface, "a rotating surface", "a featureless one")
        yield f"The wavelengths share {meta.get('patterns')} patterns. The data give their longitudes, not latitudes."
    elif "check" in meta:
        yield from meta["check"]["sentences"]
    else:
        yield from meta.get("detection", {}).get("sentences", ())
        yield from _brightness(surface)
    yield from (f"Measured from these data: {sentence}" for sentence in meta.get("measured_rotation", ()))
    for steps in (each["cleaning"] for each in meta.get("data", ()) if "cleaning" in each):
        yield f"Cleaning of the spectra: {'; '.join(steps)}."
    if unseen := fields.get("not measured"):
        yield f"Not measured: {unseen}."
    if isinstance(chi2 := meta.get("reduced_chi2"), float):
        yield f"The reduced chi-square is {chi2:.2f}."


def _brightness(surface: SurfaceMap) -> Iterator[str]:
    meta, has_features = surface.meta, surface.target is not None and bool(surface.target.features)
    if np.isfinite(surface.log_bayes_factor) and (has_features or surface.sensitivity is not None):
        yield _weight(surface, "this map", "a featureless surface")
        if not meta.get("settings", {}).get("correlated_noise"):
            yield "That allows for no drifts, which can look like spots. 'dopplermap check' tests for them."
    if has_features and (texture := meta.get("texture")):
        yield (
            f"The rest of the surface varies by about {texture['amplitude']:.1%}. Against such texture alone, the "
            f"features have a log Bayes factor of {texture['log_bayes_factor_of_features']:.1f}."
        )
    if (change := meta.get("log_bayes_factor_of_change")) is not None:
        lasting = "; its patterns last {:.2g} to {:.2g} d".format(*meta["timescale_interval_days"]) * (change >= STRONG)
        yield f"Against a static surface, a changing one has a log Bayes factor of {change:.1f}{lasting}."
    if np.ptp(surface.brightness) > 0 and not has_features:  # a spot is equally dark all over
        row, column = np.unravel_index(np.argmin(surface.brightness), surface.brightness.shape)
        error = "" if surface.uncertainty is None else f" +- {surface.uncertainty[row, column]:.3f}"
        place = f"longitude {surface.lon[column]:.0f} and latitude {surface.lat[row]:.0f}"
        yield f"The darkest point has a brightness of {surface.brightness.min():.3f}{error}, near {place}."


def _parameters(meta: dict[str, Any]) -> str:
    rows = estimate_rows(meta.get("summary", ()))
    errors = {row["parameter"]: row for row in meta.get("check", {}).get("errors", ())}
    for row in rows if errors else ():
        found = errors.get(row["parameter"])
        row["systematic"] = f"+- {found['systematic']:.{decimals(found['statistical'])}f}" if found else ""
        row["note"] = row.pop("note")
    return "".join(f'<div class="wide">{html_table(each)}</div>' for each in (rows, meta.get("models")) if each)


def _globe(surface: Any) -> dict[str, Any] | None:
    """What the page's script needs: the map as indices into a list of colours."""
    if isinstance(surface, SpectralMap):  # a globe would suggest latitudes
        return None
    if isinstance(surface, FieldMap):
        limit = max(np.abs(getattr(surface, name).value).max() for name in COMPONENTS) or 1.0
        values, style = surface.radial.value, dict[str, Any](cmap="RdBu_r", vmin=-limit, vmax=limit)
    else:
        values, _, style = layer_of(surface, "brightness")
    lon, lat = grid(180, 360)
    pixels = interpolate(surface.lon.value, surface.lat.value, values, *np.meshgrid(lon, lat))
    levels = np.clip(255 * (pixels - style["vmin"]) / (style["vmax"] - style["vmin"]), 0, 255).round().astype(np.uint8)
    departure = np.cos(np.radians(lat)) @ (pixels - np.median(pixels)) ** 2
    return {
        "start": float(-lon[np.argmax(departure)] / 360 % 1),  # the phase that shows the strongest feature
        "rows": lat.size,
        "columns": lon.size,
        "inclination": inclination_of(surface),
        "levels": base64.b64encode(levels.tobytes()).decode(),
        "colours": colormaps[style["cmap"]](np.arange(256), bytes=True).ravel().tolist(),
    }


def _figure(name: str, image: bytes) -> str:
    source, text = base64.b64encode(image).decode(), html_text(FIGURES[name])
    return f'<figure><img alt="{text}" src="data:image/png;base64,{source}"><figcaption>{text}</figcaption></figure>'


def _sections(surface: Any) -> dict[str, str]:
    meta, fields = surface.meta, surface.describe()
    warnings = [*meta.get("warnings", ()), *meta.get("check", {}).get("warnings", ())]
    tables = {name: meta.get("check", {}).get(name) for name in ("errors", "residual_tests", "refits")}
    hidden = ("object", "settings", "versions", "inputs")
    settings = {name: value for name, value in fields.items() if name not in hidden} | meta.get("settings", {})
    settings |= {f"prior of {name}": text for name, text in meta.get("priors", {}).items()}
    steps = {
        f"data set {k}: {name}": step for k, each in enumerate(meta.get("data", ())) for name, step in each.items()
    }
    cited = [_METHOD, f"dopplermap {meta.get('versions', {}).get('dopplermap', __version__)}"]
    cited += [_ZEEMAN] * isinstance(surface, FieldMap)
    cited += [_SAMPLER] * ("likelihood_calls" in meta) + [_DECONVOLUTION] * any(
        name.endswith("deconvolution") for name in steps
    )
    return {
        "title": html_text(" ".join(str(meta[key]) for key in ("object", "band") if key in meta) or "Surface map"),
        "findings": html_list(_findings(surface, fields)) + _parameters(meta),
        "details": "".join(
            f"<details><summary>{name.replace('_', ' ')}</summary>{html_table(rows)}</details>"
            for name, rows in tables.items()
            if rows
        ),
        "warnings": html_list(warnings) if warnings else "<p>None were recorded.</p>",
        "settings": html_fields(settings),
        "provenance": html_fields(meta.get("versions", {}) | steps)
        + f'<div class="wide">{html_table(meta.get("inputs", ()))}</div>',
        "cite": html_list([*cited, "The papers that describe your data and your template"]),
    }


def page(surface: Any, images: Mapping[str, bytes]) -> str:
    """The report, with these PNG ``images`` of `FIGURES`."""
    try:
        sections = _sections(surface)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise DopplermapError(
            f"The map's meta is not as dopplermap writes it ({error!r}). Rename that entry."
        ) from error
    layout, script = (files(__package__).joinpath(name).read_text("utf-8") for name in ("report.html", "globe.js"))
    return Template(layout).substitute(
        sections,
        figures="".join(_figure(name, image) for name, image in images.items()),
        globe=json.dumps(_globe(surface)),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def write_report(surface: Any, path: Any, overwrite: bool = False) -> None:
    """Write a map's findings, figures, warnings, settings and provenance as one HTML file that works offline.

    Parameters
    ----------
    surface : any kind of map, `~dopplermap.FitResult` or `~dopplermap.CheckResult`
        What to report.
    path : path
        The file.
    overwrite : bool, optional
        Whether an existing file may be replaced.
    """
    with writing(path, overwrite) as temporary:
        surface, images = surface if isinstance(surface, StoredMap) else as_map(surface), {}
        for name, paint in painters([surface]).items():
            save(paint, stream := BytesIO())
            images[name] = stream.getvalue()
        temporary.write_text(page(surface, images), encoding="utf-8", errors="replace")
