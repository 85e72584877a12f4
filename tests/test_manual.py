"""Runs the examples of the README and of the manual as they are typed."""

import ast
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from common import ROOT, announced, blocks, run_blocks

from dopplermap.cli import demo
from dopplermap.runs import settings


def pages(long):
    paths = [ROOT / "README.rst", *sorted(ROOT.glob("docs/*.rst"))]
    chosen = [path for path in paths if any((kind == "long") == long for _, kind, _ in blocks(path))]
    return [pytest.param(path, id=path.stem) for path in chosen]


def run(page, folder, long=False):
    chosen = [block for block in blocks(page) if (block[1] == "long") == long]
    return run_blocks(chosen, folder, expected=announced(page) if long else ())


@pytest.fixture(scope="module")
def demo_folder(tmp_path_factory, result):
    """What the demo leaves, with a quicker fit's map."""
    folder = tmp_path_factory.mktemp("demo")
    demo.write_data(folder / "data", *demo.observe(1), 1, False)
    result.surface_map().write(folder / "map.asdf")
    return folder


def test_first_map_says_it_is_simulated_and_recovers_the_truth(tmp_path):
    assert "simulated" in run(ROOT / "docs" / "first_map.rst", tmp_path)
    names = "corner.png data detection.png globes.png map.asdf map.png profiles.png report.html settings.toml"
    assert sorted(path.name for path in (tmp_path / "demo").iterdir()) == [
        *names.split(),
        "shadows.png",
        "spectra.png",
        "summary.ecsv",
        "summary.tex",
    ]
    summary = Table.read(tmp_path / "demo" / "summary.ecsv")
    assert np.all(np.abs(summary["median"] - [-60, 30, 25, 0.4]) < 3 * summary["plus"])


@pytest.mark.parametrize("page", [page for page in pages(long=False) if page.id != "first_map"])
def test_page_works_without_a_warning(page, demo_folder, tmp_path):
    shutil.copytree(demo_folder, tmp_path / "demo")
    run(page, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", pages(long=True))
def test_long_examples_work_without_a_warning(page, demo_folder, real_data, tmp_path):
    shutil.copytree(demo_folder, tmp_path / "demo")
    shutil.copytree(real_data, tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    print(run(page, tmp_path, long=True))


def test_example_of_settings_is_understood(tmp_path):
    ((_, _, text),) = blocks(ROOT / "docs" / "figures.rst", ["toml"])
    (tmp_path / "run.toml").write_text(text)
    args = settings.parse(["fit", "--settings", str(tmp_path / "run.toml"), "--out", "x"])
    assert (args.noise_scale, args.bounds) == (True, [["period", "4.8 h", "5.3 h"]])


def test_every_warning_is_in_the_manual():
    page = " ".join((ROOT / "docs" / "warnings.rst").read_text().split())
    phrases = [max(re.split(r" ?\.\.\.,? ?", quote), key=len) for quote in re.findall(r'"([^"]+)"', page)]
    for path in Path(demo.__file__).parents[1].rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            is_finding = isinstance(call, ast.Assign) and ast.unparse(call.targets[0]) == "finding"  # of a reader
            if is_finding or getattr(getattr(call, "func", None), "id", "") == "warn":
                text = "".join(n.value for n in ast.walk(call) if isinstance(getattr(n, "value", None), str))
                assert not text or any(phrase in text for phrase in phrases), text
