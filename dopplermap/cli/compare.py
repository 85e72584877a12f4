"""``dopplermap compare``."""

from argparse import Namespace

import numpy as np

from .._display import format_fields
from ..io.formats import read_any_map
from ..maps.change import SIGNIFICANT, Change
from ..maps.compare_maps import MapDifference, compare_maps
from ..maps.field import FieldMap


def _change(change: Change | None, unit: str) -> dict[str, str]:
    if change is None:
        return {"change": "unknown: the maps have no uncertainty"}
    verdict = "the surface changed" if change.significance >= SIGNIFICANT else "none is shown"
    place = f"within {change.radius:.0f} of longitude {change.lon:.0f} and latitude {change.lat:.0f}"
    return {
        "change": f"{verdict}: {change.significance:.1f} sigma, allowing for the number of places tried",
        "largest": f"{change.size:+.3g} +- {change.error:.2g}{unit} ({change.layer}), {place}",
    }


def _fields(compared: MapDifference, unit: str) -> dict[str, str]:
    fields = {"compared": ", ".join(compared.layers), "alignment": "none", "correlation": "none: a map is featureless"}
    if compared.shift_error == 0:
        fields["alignment"] = f"{compared.shift:+.1f} in longitude, taking the period as exact"
    elif np.isfinite(compared.shift_error):
        fields["alignment"] = f"{compared.shift:+.1f} +- {compared.shift_error:.1f} in longitude"
    if np.isfinite(compared.correlation):
        fields["correlation"] = f"{compared.correlation:.3f}"
    fields["best shift"] = f"{compared.best_shift:+.0f}, with a correlation of {compared.best_correlation:.3f}"
    fields["difference"] = f"up to {np.nanmax(np.abs(compared.difference)):.4g}{unit or ' in brightness'}"
    if compared.sigma is not None and np.isfinite(compared.rms_sigma):
        fields["in sigma"] = f"{compared.rms_sigma:.2f} rms, {np.nanmax(np.abs(compared.sigma)):.2f} at most"
    return fields | _change(compared.change, unit)


def run(args: Namespace) -> None:
    """Run the command."""
    first, second = map(read_any_map, args.maps)
    unit = " G" if isinstance(first, FieldMap) else ""
    print(format_fields(" against ".join(args.maps), _fields(compare_maps(first, second), unit)))
