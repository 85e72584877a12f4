"""Runs each tutorial on real data as it is typed. With DOPPLERMAP_REDRAW=1, its figures replace those of the manual."""

import os
import re
import subprocess
import sys

import matplotlib
import pytest
from common import ROOT, announced, blocks, run_blocks
from PIL import Image

from dopplermap import datasets

IMAGE = re.compile(r"^\.\. image:: \.\./figures/(\w+)/(\S+)", re.MULTILINE)
CACHE = """
import sys
from astropy.utils.data import import_file_to_cache
for url, path in zip(sys.argv[1::2], sys.argv[2::2]):
    import_file_to_cache(url, path)
"""
FILES = {
    "luhman16b": "luhman16/upstream/*1049B*",
    "lo_peg": "lo_peg/*.[pc]*",
    "simp0136": "simp0136/nirspec/*",
    "au_mic": "au_mic/*",
}
# A line that each tutorial must print.
PRINTS = {
    "luhman16b": r"A rotating surface is detected.* [5-8]\.\d\.(?s:.*)lon_0 += -1[56]\d\.",
    "lo_peg": r"shear 0\.0\d",
    "simp0136": r"360 wavelengths .* [34] patterns",
    "hd189733": r"vsini += 3\.[56](?s:.*)companion_obliquity += -[01]\.",
    "au_mic": r"The period is 4\.8[56]",
}


def cached(name, real_data, folder):
    """An environment in which astropy's cache already holds what the tutorial downloads."""
    (folder / "astropy").mkdir(parents=True)
    env = {"XDG_CACHE_HOME": str(folder), "MPLCONFIGDIR": matplotlib.get_cachedir()}
    base, pairs = f"{datasets.source.HOST}/{datasets._KNOWN[name][0]}", []
    for path in real_data.glob(FILES[name]):
        upstream = {".csv": "inzdi.dat", ".prof": f"LSDprof/{path.name}"}.get(path.suffix, path.name)
        pairs += [f"{base}/{upstream}", path]
    subprocess.run([sys.executable, "-c", CACHE, *pairs], env=os.environ | env, check=True)
    return env


@pytest.mark.parametrize("name", PRINTS)
def test_tutorial_runs_and_draws_its_own_figures(name, real_data, tmp_path):
    page = ROOT / "docs" / "tutorials" / f"{name}.rst"
    env = cached(name, real_data, tmp_path / "cache") if name in FILES else {}
    if name not in FILES:  # it reads a folder, and downloads nothing
        (tmp_path / name).symlink_to(real_data / name)
    printed = run_blocks(blocks(page), tmp_path, env, announced(page))
    print(printed)
    assert re.search(PRINTS[name], printed)
    for folder, file in IMAGE.findall(page.read_text()):
        kept = ROOT / "docs" / "figures" / folder / file
        with Image.open(tmp_path / file) as drawn:
            if os.environ.get("DOPPLERMAP_REDRAW"):
                kept.parent.mkdir(parents=True, exist_ok=True)
                drawn.convert("RGB").save(kept, optimize=True)
            with Image.open(kept) as shown:
                assert shown.size == pytest.approx(drawn.size, abs=2)
