"""One HTML file that holds a map's findings, figures and provenance, and needs no network."""

import base64
import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from io import BytesIO
from pathlib import Path
from string import Template

import numpy as np
from matplotlib import colormaps

from .. import __version__
from .._display import html_fields, html_list, html_table, html_text
from .._files import writing
from ..exceptions import DopplermapError
from ..inference.fitting.result import FitResult
from ..inference.fitting.summary import decimals, estimate_rows
from ..maps.amplitudes import measured_amplitudes
from ..maps.field import COMPONENTS, FieldMap
from ..maps.grids import grid
from ..maps.judged import is_poor
from ..maps.stored import Meta, StoredMap, inclination_of
from ..maps.surface import SurfaceMap, is_photometric
from ..models.pixels import interpolate
from .canvas import symmetric
from .findings import findings
from .gallery import FIGURES, painters, save
from .layers import as_map, layer_of
from .maps import strongest_longitude

_GLOBE_GRID = (180, 360)  # a degree is about three dots of the page's globe
_LEVELS = 256  # of colour, so that a pixel is one byte
_METHOD = "Plummer & Wang (2022), ApJ 933, 163, doi:10.3847/1538-4357/ac75b9, for the method that this starts from"
_SAMPLER = "Speagle (2020), MNRAS 493, 3132, and Skilling (2006), Bayesian Analysis 1, 833, for nested sampling"
_ZEEMAN = "Donati et al. (2006), MNRAS 370, 629, for the harmonics of the magnetic field"
_DECONVOLUTION = "Donati et al. (1997), MNRAS 291, 658, for least-squares deconvolution"


def _wide_table(rows: Sequence[Mapping[str, object]]) -> str:
    return f'<div class="wide">{html_table(rows)}</div>'


def _notes_on_model(surface: StoredMap) -> Iterator[str]:
    """What a reader must know of a model that is more than one smooth surface."""
    meta = surface.meta
    if blend := meta.get("blend"):
        yield (
            f"This target shares its light curve with another, and is taken to give {blend['share']:.0%} of the light. "
            "The log Bayes factor is that of the pair. The figures have the other's model taken out."
        )
    if getattr(surface.target, "companion", None) is not None:
        yield "The model allows for a companion, whose parameters are among the settings. The map is the target's."
    if "preferred_method" in meta and not is_poor(meta):
        fields = surface.describe()
        yield (
            f"Spots cover {fields['spotted share']} of the surface, if each place is either photosphere or spot. "
            f"The preferred method is {fields['preferred method']}."
        )


def _parameters(meta: Meta) -> str:
    rows = estimate_rows(meta.get("summary", ()))
    errors = {row["parameter"]: row for row in meta.get("check", {}).get("errors", ())}
    for row in rows if errors else ():
        error = errors.get(row["parameter"])
        row["systematic"] = f"+- {error['systematic']:.{decimals(error['statistical'])}f}" if error else ""
        row["note"] = row.pop("note")  # stays the last column
    return "".join(_wide_table(table) for table in (rows, meta.get("models")) if table)


def _globe(surface: StoredMap) -> dict[str, object] | None:
    """What the page's script needs: the map as indices into a list of colours. Light curves give no latitudes."""
    if isinstance(surface, FieldMap):
        values = surface.radial.value
        colours = symmetric(max(np.abs(getattr(surface, name).value).max() for name in COMPONENTS) or 1.0)
    elif isinstance(surface, SurfaceMap) and not is_photometric(surface):
        values, _, colours = layer_of(surface, "brightness")
    else:
        return None
    lon, lat = grid(*_GLOBE_GRID)
    pixels = interpolate(surface.lon.value, surface.lat.value, values, *np.meshgrid(lon, lat))
    scaled = np.clip((pixels - colours["vmin"]) / (colours["vmax"] - colours["vmin"]), 0, 1)
    levels = np.round((_LEVELS - 1) * scaled).astype(np.uint8)
    return {
        "start": -strongest_longitude(surface, values) / 360 % 1,  # the phase that shows the strongest feature
        "rows": lat.size,
        "columns": lon.size,
        "inclination": inclination_of(surface),
        "levels": base64.b64encode(levels.tobytes()).decode(),
        "colours": colormaps[colours["cmap"]](np.arange(_LEVELS), bytes=True).ravel().tolist(),
    }


def _figure(name: str, image: bytes) -> str:
    source = base64.b64encode(image).decode()
    text = html_text(FIGURES[name])
    return f'<figure><img alt="{text}" src="data:image/png;base64,{source}"><figcaption>{text}</figcaption></figure>'


def _details(check: Meta) -> str:
    return "".join(
        f"<details><summary>{name.replace('_', ' ')}</summary>{html_table(check[name])}</details>"
        for name in ("errors", "residual_tests", "refits")
        if check.get(name)
    )


def _settings(surface: StoredMap) -> str:
    shown_elsewhere = ("object", "settings", "versions", "inputs")
    settings = {name: value for name, value in surface.describe().items() if name not in shown_elsewhere}
    settings |= surface.meta.get("settings", {})
    settings |= {f"prior of {name}": text for name, text in surface.meta.get("priors", {}).items()}
    return html_fields(settings)


def _provenance(meta: Meta) -> str:
    fields = dict(meta.get("versions", {}))
    for number, dataset in enumerate(meta.get("data", ())):
        fields |= {f"data set {number}: {name}": step for name, step in dataset.items()}
    return html_fields(fields) + _wide_table(meta.get("inputs", ()))


def _citations(surface: StoredMap) -> str:
    meta = surface.meta
    cited = [_METHOD, f"dopplermap {meta.get('versions', {}).get('dopplermap', __version__)}"]
    if isinstance(surface, FieldMap):
        cited.append(_ZEEMAN)
    if "likelihood_calls" in meta:
        cited.append(_SAMPLER)
    if any("deconvolution" in dataset for dataset in meta.get("data", ())):
        cited.append(_DECONVOLUTION)
    return html_list([*cited, "The papers that describe your data and your template"])


def _sections(surface: StoredMap) -> dict[str, str]:
    meta = surface.meta
    check = meta.get("check", {})
    warnings = [*meta.get("warnings", ()), *check.get("warnings", ())]
    return {
        "title": html_text(" ".join(str(meta[key]) for key in ("object", "band") if key in meta) or "Surface map"),
        "findings": html_list([*findings(surface), *_notes_on_model(surface)]) + _parameters(meta),
        "details": _details(check),
        "warnings": html_list(warnings) if warnings else "<p>None were recorded.</p>",
        "settings": _settings(surface),
        "provenance": _provenance(meta),
        "cite": _citations(surface),
    }


def page(surface: StoredMap, images: Mapping[str, bytes]) -> str:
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


def _with_amplitudes(result: FitResult) -> SurfaceMap:
    """A result's first map, which alone would not give the other bands' amplitudes."""
    surface = as_map(result)
    if other_bands := surface.target.bands[1:]:
        maps = [surface, *(result.surface_map(band=band) for band in other_bands)]
        surface.meta["amplitudes"] = measured_amplitudes(maps)
    return surface


def write_report(surface: StoredMap | FitResult, path: str | Path, overwrite: bool = False) -> None:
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
        stored = surface if isinstance(surface, StoredMap) else _with_amplitudes(surface)
        images = {}
        for name, paint in painters([stored]).items():
            stream = BytesIO()
            save(paint, stream)
            images[name] = stream.getvalue()
        temporary.write_text(page(stored, images), encoding="utf-8", errors="replace")
