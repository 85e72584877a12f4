"""Published observations to try the package on."""

from .._files import FilePath
from ..exceptions import DopplermapError
from . import luhman, texts
from .dataset import Dataset
from .source import Source

__all__ = ["Dataset", "load"]

# For each name: the folder of a GitHub repository at a pinned commit, and the loader.
_KNOWN = dict.fromkeys(luhman.KNOWN, (luhman.FOLDER, luhman.load_luhman)) | {
    "lo_peg": ("folsomcp/ZDIpy/86d9f98c426a709f3298bab95fda5f6f5e65e111", texts.load_lo_peg),
    "simp0136": (
        "w-ruizhe/spectralmap/ffbc906a7a6b093aca49a255be23e566d98d4fd9/docs/source/tutorials/NIRSPEC",
        texts.load_simp,
    ),
    "au_mic": ("jradavenport/AU-Mic-starspots/785664ff05596a149e6f25bc9943f8e2f9d45a6e", texts.load_au_mic),
}


def load(name: str, path: FilePath | None = None, mirror: str | None = None) -> Dataset:
    """Fetch a data set through astropy's cache, and check it against its SHA-256.

    Parameters
    ----------
    name : {"luhman16b", "luhman16a", "luhman16b_raw", "luhman16a_raw", "lo_peg", "simp0136", "au_mic"}
        CRIRES spectra of either brown dwarf of the binary Luhman 16, whose raw forms still have their
        telluric lines; polarised line profiles of the star LO Peg;
        JWST spectra of the brown dwarf SIMP 0136; or a TESS light curve of the star AU Mic. The errors of
        Luhman 16 are estimated from the scatter between epochs, and the zero point of its times is nominal.
    path : path, optional
        A copy of the upstream file, or a folder with the files, for use offline.
    mirror : str, optional
        The address of a directory that holds the files, to fetch from instead.

    Returns
    -------
    Dataset
    """
    if name not in _KNOWN:
        raise DopplermapError(f"There is no data set {name!r}. There are {', '.join(_KNOWN)}.")
    folder, loader = _KNOWN[name]
    return loader(name, Source(folder, path, mirror))
