"""Batches and fits in real processes, some of which are killed."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from common import hours, spot, target

import dopplermap as dm
from dopplermap.cli.main import main

SHARED = """
inclination = "65 deg"
limb_darkening = 0.4
nlive = 30
time_format = "h"
fix = [["lat", "30 deg"], ["radius", "20 deg"]]
"""
BATCH = ["batch", "targets.csv", "--settings", "shared.toml"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for k in range(3):
        curve = dm.simulate.light_curve(target(spot(50 * k, 30, 20, 0.4)), hours(20), snr=500, seed=k)
        np.savetxt(f"{k}.txt", np.c_[curve.time.to_value(u.h), curve.flux.value, curve.uncertainty.value])
    (tmp_path / "shared.toml").write_text(SHARED)
    rows = "name,light_curve,period (h)", "A,0.txt,5", "Lost,nowhere.txt,5", "../B 1,1.txt,5", "C,2.txt,5"
    (tmp_path / "targets.csv").write_text("\n".join(rows))
    return tmp_path


@pytest.fixture
def start():
    with ExitStack() as stack:

        def run(*words):
            process = stack.enter_context(subprocess.Popen([sys.executable, *words]))
            stack.callback(process.kill)
            return process

        yield run


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def test_batch_survives_a_bad_row_and_a_killed_dask_worker_and_equals_the_serial_result(folder, start, capsys):
    assert main([*BATCH, "--jobs", "1", "--out", "serial"]) == 1
    assert "Lost failed" in capsys.readouterr().err
    serial = Table.read("serial/batch.ecsv")
    assert list(serial["status"]) == ["done", "failed", "done", "done"]
    assert list(serial["lon_0"].quantity.value[[0, 2, 3]]) == pytest.approx([0, 50, 100], abs=8)
    stamp = (folder / "serial" / "B_1" / "map.asdf").stat().st_mtime_ns
    assert list(dm.run_batch("targets.csv", "serial", settings="shared.toml", jobs=1)["status"]) == list(
        serial["status"]
    )
    assert (folder / "serial" / "B_1" / "map.asdf").stat().st_mtime_ns == stamp

    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "s.json",
    ]
    start("-m", "dask", "scheduler", "--port", "0", *local)
    first = start("-m", "dask", "worker", "--nthreads", "1", "--no-nanny", *local)
    address = json.loads(wait_for(lambda: (folder / "s.json").exists() and (folder / "s.json").read_text()))["address"]
    batch = start("-m", "dopplermap", *BATCH, "--scheduler", address, "--out", "cluster")
    wait_for(lambda: [path for path in folder.glob("cluster/*/batch.json") if path.parent.name != "Lost"])
    first.kill()
    assert not list(folder.glob("cluster/*/map.asdf"))
    start("-m", "dask", "worker", "--nthreads", "1", "--no-nanny", *local)
    assert batch.wait(400) == 1
    # This process may have compiled the kernels itself, and they then round differently from stored ones.
    assert start("-m", "dopplermap", *BATCH, "--jobs", "1", "--out", "again").wait(400) == 1
    cluster, serial = Table.read("cluster/batch.ecsv"), Table.read("again/batch.ecsv")
    for name in ("status", "log_evidence", "lon_0"):
        assert cluster[name].tolist() == pytest.approx(serial[name].tolist(), abs=1e-9)


def test_killed_fit_resumes_to_the_same_posterior(folder, start, capsys):
    words = ["fit", "--settings", "shared.toml", "--light-curve", "0.txt", "--period", "5h", "--nlive", "150"]
    eager = "import sys, dopplermap.sampling.launch as s, dopplermap.cli.main as m; s.CHECKPOINT_SECONDS = 0; m.main()"
    assert main([*words, "--out", "first"]) == 0  # so that all the processes below load the same stored kernels
    process = start("-c", eager, *words, "--out", "out")
    wait_for((folder / "out" / "checkpoint" / "sampling.pickle").exists)
    process.kill()
    process.wait()
    assert main([*words, "--out", "out"]) == main([*words, "--out", "out", "--resume", "--period", "6h"]) == 2
    assert "other data, priors or target" in capsys.readouterr().err
    assert start("-m", "dopplermap", *words, "--out", "out", "--resume").wait(400) == 0
    assert start("-m", "dopplermap", "fit", "--settings", "out/settings.toml", "--out", "whole").wait(400) == 0
    resumed, whole = (dm.SurfaceMap.read(f"{name}/map.asdf") for name in ("out", "whole"))
    assert np.array_equal(resumed.samples["lon_0"], whole.samples["lon_0"])
    assert not (folder / "out" / "checkpoint").exists()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name,colour\nA,red", "'colour' is no setting"),
        ("name\nA\na", "share the folder"),
        ("name,period\nA,5,6", "line 2"),
    ],
)
def test_bad_table_is_refused_before_any_work(table, message, folder):
    (folder / "targets.csv").write_text(table)
    with pytest.raises(dm.DopplermapError, match=message):
        dm.run_batch("targets.csv", "out")
    assert not (folder / "out").exists()
