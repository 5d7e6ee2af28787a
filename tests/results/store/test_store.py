import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path
from unittest.mock import Mock

import h5py
import numpy as np
import pytest
import xarray
from made_results import (
    CLOSING,
    METADATA,
    TORQUE,
    closing_run,
    closing_signals,
    closing_sweep,
    make_run,
    torque,
)

import tieline
from tieline import InputError, TielineWarning
from tieline.results.store.run_writer import RunWriter
from tieline.results.store.sweep_writer import DONE, FAILED, SweepWriter

SAMPLES = Path(__file__).parent / "samples"


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def check_closing_run(run, step):
    expected = closing_signals(step)
    assert run.signals == list(expected) and run.complete and run.events == [CLOSING]
    assert (run.title, run.frequency_hz) == (METADATA["title"], 60)
    assert (run.settings, run.case_json) == (METADATA["settings"], METADATA["case"])
    assert run.time == pytest.approx(np.linspace(0, 0.3, run.samples), abs=1e-15)
    assert [run.units[name] for name in ("G1.ia_ka", "G1.exciter.vref")] == ["kA", ""]
    for name, values in expected.items():
        assert run[name.upper()] == pytest.approx(values, abs=1e-12)


def check_closing_sweep(grid):
    expected = torque(np.array([[0], [5], [15]]), np.arange(-180, 180, 30))
    expected[0, 1] = np.nan
    assert grid["PEAK( G1.torque_pu )"] == pytest.approx(expected, nan_ok=True)
    assert grid.axes["Zs.z_ohm"].tolist() == [0, 5, 15] and grid.units == {TORQUE: "pu"}
    assert np.flatnonzero(grid.failed).tolist() == [1] and grid.messages == {1: "G1 diverged"}
    assert grid.scenario(1) == {"Zs.z_ohm": 0, "Grid.angle_deg": -150}
    assert grid.percentile(TORQUE, 98) == pytest.approx(np.nanpercentile(expected, 98))
    assert grid.statistics()[TORQUE]["max_at"] == {"Zs.z_ohm": 0, "Grid.angle_deg": -180}
    assert grid.complete and grid.case_json == METADATA["case"]


@pytest.mark.parametrize("name", [None, "résultat.h5"])
def test_what_is_written_reads_back(tmp_path, name):
    path = name and tmp_path / name
    check_closing_run(closing_run(path), 200e-6)
    check_closing_sweep(closing_sweep(path))
    assert os.listdir(tmp_path) == ([name] if name else [])


def test_files_of_format_version_1_open():
    check_closing_run(tieline.open(SAMPLES / "run_v1.h5"), 5e-3)
    check_closing_sweep(tieline.open(SAMPLES / "sweep_v1.h5"))


def test_xarray_and_h5py_see_units_and_named_axes(tmp_path):
    run, grid = closing_run(tmp_path / "run.h5"), closing_sweep(tmp_path / "sweep.h5")
    for result, name, dims in [(run, "G1.torque_pu", ("time",)), (grid, TORQUE, tuple(grid.axes))]:
        with xarray.open_dataset(result.path) as opened:
            assert opened[name].dims == dims and opened[name].attrs["units"] == "pu"
            xarray.testing.assert_equal(opened, result.to_xarray())
        with h5py.File(result.path) as file:
            assert tuple(axis[0].name[1:] for axis in file[name].dims) == dims
            assert file[name].attrs["units"] == "pu"
            np.testing.assert_array_equal(file[name], result[name])


def test_results_convert_to_pandas():
    frame = closing_run().to_pandas("G1.*_pu")
    assert list(frame) == ["G1.torque_pu", "G1.speed_pu"] and frame.index.name == "time"
    rows = closing_sweep().to_pandas()
    assert rows.iloc[12].tolist() == [5, -180, 5.0, "done"] and rows["status"][1] == "failed"


def test_a_name_may_hold_any_character(tmp_path):
    names = ["a/b.v_pu", "a%2Fb.v_pu", "time", "about", "é <b>\n.x", "[1].x", "."]
    run = make_run({name: [k, k] for k, name in enumerate(names)}, path=tmp_path / "r.h5")
    assert [run[name][0] for name in names] == list(range(len(names)))
    assert run.select("[1].x") == ["[1].x"]


def test_an_unknown_signal_suggests_the_nearest():
    with pytest.raises(InputError, match="Did you mean G1.torque_pu"):
        closing_run()["G1.torqe_pu"]


def test_a_run_does_not_show_the_data_of_the_file_that_replaced_it(tmp_path):
    first = closing_run(tmp_path / "r.h5")
    closing_run(tmp_path / "r.h5")
    with pytest.raises(InputError, match="replaced"):
        first["G1.torque_pu"]


def test_an_abandoned_run_opens_and_leaves_the_earlier_file(tmp_path):
    earlier = closing_run(tmp_path / "r.h5")
    writer = RunWriter(earlier.path, step_s=0.5, samples=9, signals=["a.v_pu"], metadata=METADATA)
    writer.append(np.arange(6.0).reshape(3, 2).T[:1])
    writer.abandon("G1 diverged", [CLOSING])
    run = tieline.open(tmp_path / "r.h5.partial")
    assert (run.complete, run.reason, run.events) == (False, "G1 diverged", [CLOSING])
    assert run.time.tolist() == [0, 0.5, 1] and run["a.v_pu"].tolist() == [0, 2, 4]
    check_closing_run(earlier, 200e-6)


KILLED = """
import os, sys, numpy as np
from tieline.results.store.run_writer import RunWriter
from tieline.results.store.sweep_writer import SweepWriter
run = RunWriter("r.h5", step_s=1, samples=1000, signals=["a.v_pu"], metadata={})
run.append(np.full((1, 300), 7.0))
grid = SweepWriter("s.h5", axes={"a.x": range(6)}, measures=["max(a.v_pu)"], metadata={})
grid.write([4, 1], [[40.0, 10.0]], [1, 2], {1: "diverged"})
print(sorted({"numba", "scipy", "matplotlib"} & set(sys.modules)), flush=True)
os._exit(9)
"""


def test_finished_blocks_survive_a_sudden_death_and_a_sweep_resumes(tmp_path):
    assert python(KILLED, tmp_path).stdout.strip() == "[]"
    run = tieline.open(tmp_path / "r.h5.partial")
    assert not run.complete and run["a.v_pu"].tolist() == [7] * 300
    with pytest.raises(InputError, match="r.h5.partial"):
        tieline.open(tmp_path / "r.h5")
    same = {"axes": {"a.x": range(6)}, "measures": ["max(a.v_pu)"], "metadata": {}, "resume": True}
    writer = SweepWriter(tmp_path / "s.h5", **same)
    rest = writer.pending()
    assert rest.tolist() == [0, 2, 3, 5]
    writer.write(rest, 10.0 * rest[None], DONE)
    grid = writer.finish()
    np.testing.assert_array_equal(grid["max(a.v_pu)"], [0, np.nan, 20, 30, 40, 50])
    assert grid.messages == {1: "diverged"}
    again = SweepWriter(tmp_path / "s.h5", **same)
    assert not len(again.pending()) and again.finish().complete


@pytest.mark.parametrize(
    "change, named",
    [
        ({"metadata": METADATA | {"case": "{}"}}, "the case"),
        ({"metadata": METADATA | {"settings": {"mode": "emt", "t_end_s": 1}}}, "setting t_end_s"),
        ({"axes": {"a.x": [1, 3]}}, "values of a.x"),
        ({"axes": {"a.y": [1, 2]}}, "varied keys"),
        ({"measures": ["min(a.v_pu)"]}, "the measures"),
    ],
)
def test_another_sweep_is_not_resumed(tmp_path, change, named):
    first = {"axes": {"a.x": [1, 2]}, "measures": [TORQUE], "metadata": METADATA}
    SweepWriter(tmp_path / "s.h5", **first).abandon("stopped")
    with pytest.raises(InputError, match=named):
        SweepWriter(tmp_path / "s.h5", **first | change, resume=True)


def test_forgetting_to_resume_loses_nothing_at_once(tmp_path):
    same = {"axes": {"a.x": [1, 2]}, "measures": [TORQUE], "metadata": METADATA}
    writer = SweepWriter(tmp_path / "s.h5", **same)
    writer.write([0], [[3.0]])
    assert writer.abandon("stopped").reason == "stopped"
    with pytest.warns(TielineWarning, match="--resume"):
        SweepWriter(tmp_path / "s.h5", **same).abandon("stopped")
    assert tieline.open(tmp_path / "s.h5.partial.old")[TORQUE][0] == 3


def test_a_table_of_scenarios_keeps_the_type_of_each_column(tmp_path):
    axes = {"a.z_ohm": [1, 2.5], "a.closed": [True, False], "a.model": ["é", "y"], "a.x": [1, [2]]}
    writer = SweepWriter(tmp_path / "s.h5", axes=axes, measures=[TORQUE], metadata={}, table=True)
    writer.write([1, 0], [[5.0, 6.0]], [DONE, FAILED])
    grid = writer.finish()
    assert {key: values.tolist() for key, values in grid.axes.items()} == axes
    with xarray.open_dataset(grid.path) as opened:
        assert opened[TORQUE].dims == opened.coords["a.closed"].dims == ("scenario",)
        assert opened[TORQUE][1] == 5


def test_an_unusable_output_is_refused_before_the_work(tmp_path, monkeypatch):
    for path, cause in [(tmp_path, "folder"), (tmp_path / "no" / "r.h5", "no folder")]:
        with pytest.raises(InputError, match=cause):
            RunWriter(path, step_s=1, samples=2, signals=[], metadata={})
    with pytest.raises(InputError, match="TIELINE_MAX_OUTPUT_BYTES"):
        RunWriter(tmp_path / "r.h5", step_s=1, samples=10**12, signals=[], metadata={})
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=10**6))
    with pytest.raises(InputError, match="needs 8.1 MB"):
        RunWriter(tmp_path / "r.h5", step_s=1, samples=10**6, signals=[], metadata={})
    assert not os.listdir(tmp_path)


FULL = """
import resource, signal, numpy as np, tieline
from tieline.results.store.run_writer import RunWriter
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
writer = RunWriter("r.h5", step_s=1, samples=100000, signals=["a.v_pu"], metadata={})
writer.append(np.ones((1, 1000)))
resource.setrlimit(resource.RLIMIT_FSIZE, (900000, 900000))
for work in (
    lambda: writer.append(np.ones((1, 99000))),
    lambda: RunWriter("other.h5", step_s=1, samples=10**6, signals=["a.v_pu"], metadata={}),
):
    try:
        work()
    except tieline.InputError as error:
        print(error.cause)
print(writer.abandon("no room")["a.v_pu"].sum())
"""


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on file size")
def test_a_full_disk_keeps_the_earlier_file_and_the_finished_blocks(tmp_path):
    earlier = closing_run(tmp_path / "r.h5")
    done = python(FULL, tmp_path)
    assert (done.stdout, done.stderr) == ("the disk is full\n" * 2 + "1000.0\n", "")
    check_closing_run(earlier, 200e-6)


def test_a_truncated_foreign_or_newer_file_is_told_apart(tmp_path):
    content = (SAMPLES / "run_v1.h5").read_bytes()
    path = tmp_path / "f.h5"
    for damaged, cause in [
        (content[:-100], "truncated"),
        (content[:20], "truncated"),
        (b"", "truncated"),
        (b"time,a\n", "foreign"),
    ]:
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=cause):
            tieline.open(path)
    path.write_bytes(content)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match="newer format version 2"):
        tieline.open(path)
    with h5py.File(path, "w") as file:
        file["x"] = 1
    with pytest.raises(InputError, match="foreign"):
        tieline.open(path)


def test_a_longer_run_takes_no_more_memory_to_write_or_to_thin(tmp_path):
    from tieline.results.plots.curves import read_curves

    def most_memory(blocks):
        block = np.zeros((1, 100_000))
        tracemalloc.start()
        writer = RunWriter(
            tmp_path / "r.h5", step_s=1, samples=blocks * 100_000, signals=["a.v_pu"], metadata={}
        )
        for k in range(blocks):
            block[0, 54321] = -9 * (k == 7)
            writer.append(block)
        (curve,) = read_curves(writer.finish(), ["a.v_pu"], None, None, 4000)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert curve.time[curve.values == -9].tolist() == [754321]
        return most

    assert most_memory(60) < 1.1 * most_memory(12)


def many_closings(path, resume=False):
    axes = {"Grid.angle_deg": range(6084)}
    return SweepWriter(path, axes=axes, measures=[TORQUE], metadata=METADATA, resume=resume)


def test_a_finished_sweep_is_little_larger_than_its_data(tmp_path):
    writer = many_closings(tmp_path / "s.h5")
    writer.write(writer.pending(), np.ones((1, 6084)))
    assert (writer.finish()[TORQUE] == 1).all()
    assert [file.name for file in tmp_path.iterdir()] == ["s.h5"]
    assert (tmp_path / "s.h5").stat().st_size < 17 * 6084 + 20_000  # a key, a measure, a status


def test_a_sweep_that_dies_while_finishing_is_resumed_with_nothing_to_run(tmp_path, monkeypatch):
    writer = many_closings(tmp_path / "s.h5")
    writer.write(writer.pending(), np.ones((1, 6084)), [2] + [1] * 6083, {0: "G1 diverged"})
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("os.replace", Mock(side_effect=KeyboardInterrupt))
        writer.finish()
    again = many_closings(tmp_path / "s.h5", resume=True)
    assert not len(again.pending())
    assert again.finish().messages == {0: "G1 diverged"}
    assert [file.name for file in tmp_path.iterdir()] == ["s.h5"]


def test_a_sweep_finishes_in_place_where_there_is_no_room_for_a_copy(tmp_path, monkeypatch):
    writer = many_closings(tmp_path / "s.h5")
    writer.write(writer.pending(), np.ones((1, 6084)))
    monkeypatch.setattr("shutil.disk_usage", lambda _: Mock(free=100_000))
    grid = writer.finish()
    assert grid.complete and (grid[TORQUE] == 1).all()
