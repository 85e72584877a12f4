"""``dopplermap compare``."""

from argparse import Namespace

import numpy as np

from .._display import format_fields
from ..maps.compare_maps import compare_maps
from ..maps.surface import SurfaceMap


def run(args: Namespace) -> None:
    """Run the command."""
    found = compare_maps(SurfaceMap.read(args.maps[0]), SurfaceMap.read(args.maps[1]))
    aligned = np.isfinite(found.shift_error)
    fields = {
        "alignment": f"{found.shift:+.1f} +- {found.shift_error:.1f} in longitude" if aligned else "none",
        "correlation": f"{found.correlation:.3f}" if np.isfinite(found.correlation) else "none: a map is featureless",
        "best shift": f"{found.best_shift:+.0f}, with a correlation of {found.best_correlation:.3f}",
        "difference": f"up to {np.nanmax(np.abs(found.difference)):.4f} in brightness",
        "in sigma": "unknown: the maps have no uncertainty",
    }
    if found.sigma is not None and np.isfinite(found.rms_sigma):
        fields["in sigma"] = f"{found.rms_sigma:.2f} rms, {np.nanmax(np.abs(found.sigma)):.2f} at most"
    print(format_fields(" against ".join(args.maps), fields))
