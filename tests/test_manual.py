"""Runs the examples of the README and of the manual as they are typed."""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from dopplermap.cli import demo
from dopplermap.runs import settings

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^\.\. code-block:: (\w+)\n(?: +:class: (\S+)\n)?\n((?:    .*\n|\n)+)", re.MULTILINE)
# Keeps asdf from finding our extension.
HIDE = "import asdf; c = asdf.get_config(); c.remove_extension(package='dopplermap'); import warnings\n"
HIDE += "warnings.simplefilter('ignore', asdf.exceptions.AsdfWarning)\n"


def blocks(page, languages=("python", "sh")):
    found = BLOCK.findall(page.read_text())
    wanted = [(language, kind, code) for language, kind, code in found if kind != "setup" and "venv" not in code]
    return [(language, kind, textwrap.dedent(code)) for language, kind, code in wanted if language in languages]


def pages(long):
    paths = [ROOT / "README.rst", *sorted(ROOT.glob("docs/*.rst"))]
    chosen = [path for path in paths if any((kind == "long") == long for _, kind, _ in blocks(path))]
    return [pytest.param(path, id=path.stem) for path in chosen]


def run(page, folder, long=False):
    """The shell blocks one by one, and then the Python blocks as one session. Returns what they print."""
    chosen = [block for block in blocks(page) if (block[1] == "long") == long]
    commands = [["sh", "-e", "-c", code] for language, _, code in chosen if language == "sh"]
    session = [HIDE * (kind == "without-dopplermap") + code for language, kind, code in chosen if language == "python"]
    commands += [[sys.executable, "-W", "error", "-c", "\n".join(session)]] * bool(session)
    env, printed = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}, ""
    for command in commands:
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, ""), command[-1]
        printed += done.stdout
    return printed


@pytest.fixture(scope="module")
def demo_folder(tmp_path_factory, result):
    """What the demo leaves, with a quicker fit's map."""
    folder = tmp_path_factory.mktemp("demo")
    demo.write_data(folder / "data", *demo.observe(1), 1, False)
    result.surface_map().write(folder / "map.asdf")
    return folder


def test_first_map_says_it_is_simulated_and_recovers_the_truth(tmp_path):
    assert "simulated" in run(ROOT / "docs" / "first_map.rst", tmp_path)
    names = "corner.png data globes.png map.asdf map.png profiles.png report.html settings.toml shadows.png"
    assert sorted(path.name for path in (tmp_path / "demo").iterdir()) == [
        *names.split(),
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
