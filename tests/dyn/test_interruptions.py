"""Ctrl-C, kills, full disks and cold caches, on real processes."""

import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from circuits import island

import tieline
from tieline.cli.app import run

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
PEAK = "peak(G1.torque_pu)"
SWEEP = ["sweep", "island", "--t-end", "0.06", "--step", "2e-4", "--measure", PEAK, "-o", "grid.h5"]
SWEEP += ["--vary", "Zs.z_ohm=1:30:1", "--vary", "Grid.angle_deg=-180:179:1", "--workers", "1"]
LONG_RUN = ["run", "island", "--t-end", "3000", "--record", "G1.speed_pu", "--record-step", "0.01"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def start(arguments, before="", **environment):
    code = f"{before}\nfrom tieline.cli.app import main\nmain()"
    return subprocess.Popen(
        [sys.executable, "-c", code, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def await_work(process, path):
    """Until the partial file holds something."""
    while process.poll() is None:
        try:
            result = tieline.open(f"{path}.partial")
            if result.status.any() if isinstance(result, tieline.Sweep) else result.samples > 9:
                return
        except tieline.InputError:
            pass
        time.sleep(0.02)
    pytest.fail(process.communicate()[1])


def interrupt(process):
    process.send_signal(signal.SIGINT)
    try:
        said = process.communicate(timeout=20)[1]
    finally:
        process.kill()
    assert process.returncode == 130 and "Traceback" not in said
    return said


def test_a_sweep_killed_at_random_and_resumed_equals_an_unbroken_one(capsys):
    assert run([*SWEEP, "-o", "whole.h5"]) == 0
    shutil.copy("whole.h5", "grid.h5")
    process = start(SWEEP)
    await_work(process, "grid.h5")
    time.sleep(random.Random(1).uniform(0, 0.05))
    process.kill()
    process.communicate()
    assert Path("grid.h5").read_bytes() == Path("whole.h5").read_bytes()
    whole, part = tieline.open("whole.h5"), tieline.open("grid.h5.partial")
    done = part.status == 1
    assert not part.complete and done.any() and not done.all()
    assert (part[PEAK][done] == whole[PEAK][done]).all()

    for other, what in (["--set", "G1.h=3"], "the case"), (["--t-end", "0.07"], "t_end_s"):
        assert run([*SWEEP, "--resume", *other]) == 2
        assert what in capsys.readouterr().err
    assert run([*SWEEP, "--resume"]) == 0
    assert tieline.open("grid.h5")[PEAK] == pytest.approx(whole[PEAK], abs=1e-12)


@pytest.mark.slow
def test_resuming_runs_only_what_is_left_and_draws_the_same():
    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    vary, seen = {"Grid.angle_deg": "uniform(-180, 180)"}, []
    options = {"t_end": 0.06, "step": 2e-4, "draws": 8000, "workers": 1, "out": "grid.h5"}
    with pytest.raises(KeyboardInterrupt):
        tieline.sweep(island(), vary, PEAK, progress=stop, **options)
    kept = np.count_nonzero(tieline.open("grid.h5.partial").status)
    with pytest.raises(tieline.InputError, match="seed"):
        tieline.sweep(island(), vary, PEAK, resume=True, seed=1, **options)
    result = tieline.sweep(
        island(), vary, PEAK, resume=True, progress=lambda done, _: seen.append(done), **options
    )
    assert 0 < kept <= seen[0] and result.complete
    whole = tieline.sweep(island(), vary, PEAK, **options | {"out": None})
    assert result[PEAK] == pytest.approx(whole[PEAK], abs=1e-12)


@pytest.mark.parametrize(
    "command",
    [LONG_RUN, pytest.param([*SWEEP, "--t-end", "3"], marks=pytest.mark.slow)],
    ids=["run", "sweep"],
)
def test_ctrl_c_leaves_a_readable_file_marked_incomplete(command):
    process = start([*command, "-o", "out.h5"])
    await_work(process, "out.h5")
    assert "out.h5.partial" in interrupt(process)
    result = tieline.open("out.h5.partial")
    assert not result.complete and "interrupted" in result.reason
    assert np.isfinite(result[PEAK if command[0] == "sweep" else "G1.speed_pu"]).any()


@pytest.mark.slow
def test_ctrl_c_stops_the_synchronisation_study():
    process = start(["sync", "island", "--no-report"])
    assert any("Step 2" in line for line in process.stderr)
    time.sleep(0.5)
    interrupt(process)


@pytest.mark.parametrize("option", ["-o", pytest.param("--save-state", marks=pytest.mark.slow)])
def test_a_full_disk_harms_no_earlier_file(option):
    command = ["run", "island", "--record", "G1.speed_pu", option, "out.h5"]
    assert run([*command, "--t-end", "0.01"]) == 0
    earlier = Path("out.h5").read_bytes()
    process = start(command, "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (8000, 8000))")
    said = process.communicate()[1]
    assert process.returncode == 2 and "the disk is full" in said and "Traceback" not in said
    assert Path("out.h5").read_bytes() == earlier


@pytest.mark.slow
@pytest.mark.parametrize("writable", [True, False], ids=["cold", "read-only"])
def test_two_processes_that_start_together_on_an_empty_cache_succeed(writable, tmp_path):
    """No folder can be made under a file, whoever runs the test."""
    (tmp_path / "file").touch()
    root = tmp_path / ("cache" if writable else "file")
    places = {"TIELINE_CACHE_DIR": str(root / "own"), "NUMBA_CACHE_DIR": str(root / "numba")}
    places["NUMBA_CACHE_LOCATOR_CLASSES"] = "UserProvidedCacheLocator"
    command = ["run", "island", "--t-end", "0.1", "--record", "G1.torque_pu", "-o"]
    processes = [start([*command, f"{k}.h5"], **places) for k in range(2)]
    said = [process.communicate()[1] for process in processes]
    assert [process.returncode for process in processes] == [0, 0], said
    assert "Compiling" in "".join(said)
    expected = tieline.simulate(island(), t_end=0.1, record="G1.torque_pu")["G1.torque_pu"]
    for k in range(2):
        assert tieline.open(f"{k}.h5")["G1.torque_pu"] == pytest.approx(expected, abs=1e-12)
    if writable:
        third = start([*command, "2.h5"], **places)
        assert "Compiling" not in third.communicate()[1] and third.returncode == 0
