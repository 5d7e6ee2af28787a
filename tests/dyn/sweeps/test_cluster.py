"""A real scheduler and two worker processes, all on the loopback interface."""

import json
import pickle
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from circuits import island, series_circuit
from pydantic import model_validator

import tieline
from tieline.blocks import Exciter, PerUnit, Seconds, lag
from tieline.cli.app import run
from tieline.dyn.sweeps.cluster.parcels import Parcel
from tieline.dyn.sweeps.jobs import Job
from tieline.dyn.sweeps.scenarios import Scenarios
from tieline.dyn.sweeps.sweeps import Measuring
from tieline.models.core.element import Element, Shunt
from tieline.models.core.parameters import Model

distributed = pytest.importorskip("distributed")
PEAK = "peak(G1.torque_pu)"

SCHEDULER = """
import asyncio, distributed
async def main():
    options = {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Scheduler(dashboard=False, **options) as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(main())
"""
WORKER = """
import asyncio, distributed, sys
async def main():
    options = {"host": "127.0.0.1", "nthreads": 1, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Worker(sys.argv[1], dashboard=False, **options) as worker:
        await worker.finished()
asyncio.run(main())
"""


@contextmanager
def started(folder, workers):
    """The workers' folder is empty, and they cannot import this file."""
    options = {"cwd": folder, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    processes = [subprocess.Popen([sys.executable, "-c", SCHEDULER], **options)]
    try:
        address = processes[0].stdout.readline().strip()
        for _ in range(workers):
            processes.append(subprocess.Popen([sys.executable, "-c", WORKER, address], **options))
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
            yield client, processes
    finally:
        for process in processes:
            process.kill()
            process.communicate()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with started(tmp_path_factory.mktemp("cluster"), 2) as own:
        yield own


@pytest.fixture
def client(cluster):
    return cluster[0]


@pytest.fixture
def own_models():
    class Twofold(Exciter):
        k: PerUnit = 50
        t: Seconds = 0.1

        @model_validator(mode="after")
        def _positive(self):
            if self.k <= 0:
                raise ValueError("k is not positive\nRaise it.")
            return self

        def field_voltage(self, error):
            return lag(self.gain() * error, self.t, name="out")

        def gain(self):
            return self.k * 2 if self.k > 100 else self.k

    class Heater(Shunt):
        kind = "heater"
        p_mw: float

        def circuit(self, net):
            siemens = np.abs(self.p_mw) / net.kv(self.bus) ** 2
            net.shunt(net.terminal(self.bus, self.phases) - net.earth, siemens)

    class Opaque(Shunt):
        kind = "opaque"

        def circuit(self, net):
            net.shunt(net.terminal(self.bus) - net.earth, 0.01, response=lambda omega: 0.01)

    yield
    del Model.registry[Exciter.family]["TWOFOLD"], Element.kinds["heater"], Element.kinds["opaque"]


def test_a_sweep_by_address_equals_the_local_one(client, capsys):
    command = ["sweep", "island", "--t-end", "0.08", "--measure", PEAK, "--json"]
    command += ["--vary", "Zs.z_ohm=0,5", "--vary", "Grid.angle_deg=-180:170:10"]
    answers = []
    for where in ([], ["--scheduler", client.scheduler.address]):
        assert run(command + where) == 0
        answers.append(np.array(json.loads(capsys.readouterr().out)["measures"][PEAK]))
    assert answers[1] == pytest.approx(answers[0], abs=1e-12)


def test_each_scenarios_warnings_come_back_from_the_cluster(client):
    vary = {"G1.exciter.vrmax": [7.0, 1.0, 8.0]}
    with pytest.warns(tieline.TielineWarning, match="outside their limits"):
        grid = tieline.sweep("island", vary, PEAK, t_end=0.01, scheduler=client)
    assert [len(grid.warnings_of(k)) for k in range(3)] == [0, 1, 0]


@pytest.mark.slow
def test_contingencies_and_saved_states_travel(client, tmp_path):
    listed = [{"at_s": 0.1, "open": name} for name in ("line_7_8_1", "line_8_9_1")]
    here, there = (
        tieline.contingency("wscc9", listed, t_end=1, scheduler=s) for s in (None, client)
    )
    assert there.sweep["swing_deg"] == pytest.approx(here.sweep["swing_deg"], rel=1e-7)
    tieline.simulate(island(), t_end=0.04, save_state=tmp_path / "state.h5")
    options = {"t_end": 0.08, "from_state": tmp_path / "state.h5"}
    vary = {"Closing.at_s": [0.045, 0.05]}
    here, there = (
        tieline.sweep(island(), vary, PEAK, scheduler=s, **options) for s in (None, client)
    )
    assert there[PEAK] == pytest.approx(here[PEAK], abs=1e-9)


@pytest.mark.filterwarnings("error::tieline.TielineWarning")
def test_own_models_arrive_as_graphs(client, own_models):
    case = island(G1__exciter={"model": "Twofold", "k": 50})
    events = [{"at_s": 0.06, "set": {"G1.exciter.k": 30, "Oven.p_mw": 1}, "name": "Change"}]
    case = case.add({"heater": {"Oven": {"bus": "island", "p_mw": 2}}})
    measures = ["final(G1.exciter.out)", "final(Oven.p_mw)"]
    for vary, options in [
        ({"G1.exciter.k": np.linspace(20, 150, 40), "G1.exciter.t": [0.05, 0.1]}, {}),
        ({"Oven.p_mw": [0.5, 3], "Change.at_s": [0.06, 0.07]}, {"events": events}),
    ]:
        here = tieline.sweep(case, vary, measures, t_end=0.08, **options)
        there = tieline.sweep(case, vary, measures, t_end=0.08, scheduler=client, **options)
        for text in measures:
            assert there[text] == pytest.approx(here[text], abs=1e-9)
    with pytest.raises(tieline.InputError, match="k is not positive"):
        tieline.sweep(case, {"G1.exciter.k": [1, -1]}, measures, scheduler=client)


def test_a_parcel_names_no_code_but_that_of_the_libraries(own_models):
    case = island(G1__exciter={"model": "Twofold"})
    case = case.add({"heater": {"Oven": {"bus": "island", "p_mw": 2}}})
    parcel = Parcel(Job(Scenarios(case, {"G1.exciter.k": [1, 2]}), [], Measuring([]), 0))
    parcel.trace(np.arange(2))
    assert b"Twofold" in parcel.content and pickle.STACK_GLOBAL in parcel.content
    for word in (__name__, "cloudpickle", "CodeType", "is not positive"):
        assert word.encode() not in parcel.content


def test_a_model_that_is_no_graph_runs_here_and_says_so(client, own_models):
    case = series_circuit(opaque={"X": {"bus": "a"}})
    with pytest.warns(tieline.TielineWarning, match="runs here and not on the cluster"):
        result = tieline.sweep(
            case, {"Grid.v_pu": [1]}, "final(X.p_mw)", t_end=0.01, scheduler=client
        )
    assert result["final(X.p_mw)"] == pytest.approx([1.0])


def test_warnings_failures_and_errors_reach_the_user(client):
    case = island(G1__exciter__te=0.1, G1__exciter__vrmin=-1000, G1__exciter__vrmax=1)
    with pytest.warns(tieline.TielineWarning) as caught:
        tieline.sweep(case, {"G1.exciter.ke": [-200, 1]}, PEAK, t_end=0.5, scheduler=client)
    said = " ".join(str(warning.message) for warning in caught)
    assert "start outside their limits" in said and "1 of 2 scenarios failed" in said
    with pytest.raises(tieline.InputError, match="Did you mean G1.torque_pu"):
        tieline.sweep(case, {"Zs.z_ohm": [1]}, "peak(G1.torq_pu)", scheduler=client)


@pytest.mark.slow
def test_the_synchronisation_study_equals_the_local_one(client):
    coarse = {"angle_step_deg": 60, "v_step_pu": 0.12, "stability_voltages": 2}
    here, there = (tieline.sync("island", scheduler=own, **coarse) for own in (None, client))
    assert there.verdict == here.verdict


def test_a_sweep_is_whole_though_a_worker_is_killed_midway(cluster):
    """The last test of the shared cluster."""
    client, processes = cluster
    vary = {"Zs.z_ohm": np.linspace(1, 30, 60), "Grid.angle_deg": range(-180, 180)}
    killed_at = []

    def progress(done, total):
        if done and not killed_at:
            processes[1].kill()
            killed_at.append(done / total)

    options = {"t_end": 0.06, "step": 2e-4}
    there = tieline.sweep(island(), vary, PEAK, scheduler=client, progress=progress, **options)
    assert killed_at[0] < 1 and len(client.nthreads()) == 1
    assert there[PEAK] == pytest.approx(
        tieline.sweep(island(), vary, PEAK, **options)[PEAK], abs=1e-12
    )


@pytest.mark.slow
def test_a_lost_scheduler_is_an_error_and_the_sweep_can_be_resumed(tmp_path):
    vary = {"Zs.z_ohm": np.linspace(1, 30, 60), "Grid.angle_deg": range(-180, 180)}
    options = {"t_end": 0.06, "step": 2e-4, "out": tmp_path / "grid.h5"}
    with started(tmp_path, 1) as (client, processes):
        options["progress"] = lambda done, total: done and processes[0].kill()
        began = time.monotonic()
        with pytest.raises(tieline.TielineError, match="scheduler was lost"):
            tieline.sweep(island(), vary, PEAK, scheduler=client.scheduler.address, **options)
        assert time.monotonic() - began < 120
    assert tieline.open(tmp_path / "grid.h5.partial").status.any()
    assert tieline.sweep(island(), vary, PEAK, resume=True, **options).complete


def test_a_missing_package_or_scheduler_is_explained(monkeypatch, capsys):
    import dask

    command = ["sweep", "island", "--measure", PEAK, "--scheduler"]
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        silent.bind(("127.0.0.1", 0))
        command.append(f"tcp://127.0.0.1:{silent.getsockname()[1]}")
        assert run(command) == 2
    assert "no Dask scheduler answers" in capsys.readouterr().err
    assert run([*command, "--workers", "2"]) == 2
    assert "Give just one" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert run(command) == 2
    assert "pip install 'tieline[dask]'" in capsys.readouterr().err
