"""Measures, plots, exports and repeats, on what the solvers really write."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import tieline
from tieline import InputError, TielineWarning
from tieline.cli import app
from tieline.results.plots.event_labels import event_labels
from tieline.results.store.run import FiredEvent

SIX = "G1.vabc_kv, G1.iabc_ka"


@pytest.fixture(scope="module")
def emt():
    return tieline.simulate("island", t_end=0.2)


@pytest.fixture(scope="module")
def phasor():
    return tieline.simulate("island", mode="phasor", t_end=0.2)


def test_waveform_measures_find_the_power_flow_of_an_island_off_nominal_frequency():
    case = tieline.load("island").set({"Closing.enabled": False})
    emt = tieline.simulate(case, t_end=0.1)
    volts = case["G1"].v_pu * case["island"].kv / np.sqrt(3)
    expected = {
        "min(rms(island.vabc_kv))": volts,
        "final(positive(island.vabc_kv))": volts,
        "final(frequency(island.vabc_kv))": case["G1"].frequency_hz,
        f"final(active_power({SIX}))": emt["G1.p_mw"][0],
        f"ieee1459_q1_pos({SIX})": emt["G1.q_mvar"][0],
    }
    for text, value in expected.items():
        assert emt.measure(text) == pytest.approx(value, rel=2e-6), text


@pytest.mark.parametrize(
    "grouped, spelt",
    [
        ("peak(G1.iabc_ka, to_s=0.04)", "peak(max(abs({0}), abs({1}), abs({2})), to_s=0.04)"),
        ("min(rms(2 * G1.iabc_ka))", "2 * min(min(rms({0}), rms({1}), rms({2})))"),
        ("max(i2t(G1.IABC_KA))", "max(i2t({0}), i2t({1}), i2t({2}))"),
        ("peak(final(G1.iabc_ka))", "final(max(abs({0}), abs({1}), abs({2})))"),
        ("max(negative(G1.iabc_ka, cycles=2))", "max(negative({0}, {1}, {2}, cycles=2))"),
    ],
)
def test_a_group_stands_for_its_three_phases(emt, grouped, spelt):
    phases = emt.select("G1.iabc_ka")
    assert phases == ["G1.ia_ka", "G1.ib_ka", "G1.ic_ka"]
    assert emt.measure(grouped) == pytest.approx(emt.measure(spelt.format(*phases)), rel=1e-12)


def test_a_group_is_reduced_for_a_sweep_and_split_for_a_plot(emt):
    texts = ["peak(G1.iabc_ka)", f"ieee1459_pf_e({SIX})"]
    ohms = tieline.load("island")["Zs"].z_ohm
    grid = tieline.sweep("island", {"Zs.z_ohm": [ohms, 5]}, texts, t_end=0.2, workers=1)
    assert [grid[t][0] for t in texts] == pytest.approx([emt.measure(t) for t in texts], rel=1e-6)
    with pytest.raises(InputError, match="each of three phases"):
        tieline.sweep("island", {"Zs.z_ohm": [5]}, "final(G1.iabc_ka)")
    lines = emt.plot("rms(G1.iabc_ka)").axes[0].lines
    assert [line.get_label()[-7:] for line in lines] == ["phase a", "phase b", "phase c"]


def test_two_samples_per_cycle_give_no_rms_value(phasor, tmp_path):
    with pytest.raises(InputError, match="fewer than 3 samples per cycle"):
        phasor.measure("min(rms(island.va_kv))")
    with pytest.warns(TielineWarning, match="too long to show the cycles"):
        phasor.export(tmp_path / "p.cfg", "island.vabc_kv")
    assert phasor.measure("initial(average(G1.p_mw))") == pytest.approx(phasor["G1.p_mw"][0])


def test_the_default_plot_shows_machines_and_buses_once_each(emt):
    shown = {a.get_ylabel(): {line.get_label() for line in a.lines} for a in emt.plot().axes}
    assert shown["Current (pu)"] == {"G1.current_pu"}
    assert shown["Voltage (pu)"] == {"utility.v_pu", "tie.v_pu", "island.v_pu"}


def test_every_panel_says_what_it_shows(emt):
    figure = emt.plot("G1.rotor.*", "G1.exciter.*", "thd(G1.ia_pu)", "rms(G1.ia_pu)", "DJ1.closed")
    labels = ["Flux", "Exciter", "Distortion (pu)", "Current (pu)", "Closed"]
    assert [axes.get_ylabel() for axes in figure.axes] == labels


def test_poles_are_named_only_where_there_is_room():
    events = [
        FiredEvent(1.0, "Short", "fault 7"),
        FiredEvent(1.1, "Short", "clear fault 7"),
        FiredEvent(1.1, "event_2", "open CB"),
        FiredEvent(1.105, "CB", "pole a opens"),
    ]
    far = [(own.text, own.row) for own in event_labels(events, 0, 10)]
    assert far == [("Short", 0), ("Short cleared, open CB", 1)]
    assert event_labels(events, 1.09, 1.11)[-1].text == "CB a opens"


def test_the_two_modes_compare_by_name(emt, phasor):
    errors = phasor.compare(emt, to_s=0.05).errors
    assert len(errors) == len(emt.signals)
    chord = (2 * np.pi * 60 * emt.step_s) ** 2 / 8  # the error of interpolating a sinusoid
    assert errors["G1.va_kv"].relative < chord
    # The island is 0.067 Hz fast, which raises the load's reactance in EMT alone.
    p, q = emt["G1.p_mw"][0], emt["G1.q_mvar"][0]
    shift = 2 * q**2 / (p**2 + q**2) * 0.067 / 60
    assert errors["G1.p_mw"].relative == pytest.approx(shift, rel=0.01)
    assert phasor.compare(emt).errors["G1.torque_pu"].max_error > 0.1  # no offset in phasors


def test_a_comtrade_export_drives_a_source(emt, tmp_path):
    record = emt.export(tmp_path / "island.cfg", "island.vabc_kv")
    source = {"bus": "island", "file": str(record), "signals": emt.select("island.vabc_kv")}
    tables = {"bus": {"island": {"kv": 13.8}}, "waveform": {"Replay": source}}
    tables["load"] = {"R": {"bus": "island", "p_mw": 1}}
    replay = tieline.simulate(tables, t_end=0.2, record="island.v?_kv", out=tmp_path / "r.h5")
    errors = replay.compare(emt, from_s=1e-4).errors
    assert len(errors) == 3 and max(error.relative for error in errors.values()) < 3e-5
    record.unlink()
    again = tieline.simulate(tmp_path / "r.h5")
    np.testing.assert_array_equal(again["island.va_kv"], replay["island.va_kv"])


def repeated(folder, *words, again=()):
    """A run whose inputs are in `folder`, and its repeat once they are gone."""
    first, second = (str(folder.parent / name) for name in ("first.h5", "second.h5"))
    assert app.run(["run", *map(str, words), "-o", first]) == 0
    shutil.rmtree(folder)
    assert app.run(["run", first, *again, "-o", second]) == 0
    first, second = tieline.open(first), tieline.open(second)
    assert first.signals == second.signals and first.events == second.events != []
    assert json.loads(first.case_json) == json.loads(second.case_json)
    assert max(error.max_error for error in second.compare(first).errors.values()) < 1e-9


def test_a_run_of_psse_files_repeats_without_them(reference, tmp_path):
    folder = shutil.copytree(reference / "psse/sexs", tmp_path / "inputs")
    raw, dyr = (next(folder.glob(pattern)) for pattern in ("*.raw", "*.dyr"))
    event = 'at_s=0.1, fault="102", x_pu=0.1, duration_s=0.05'
    repeated(folder, raw, "--dyr", dyr, "--t-end", 0.5, "--loads", "current", "--event", event)


@pytest.mark.filterwarnings("ignore::tieline.TielineWarning")
def test_a_run_of_an_opendss_feeder_repeats_without_it(tmp_path):
    folder = tmp_path / "inputs"
    folder.mkdir()
    (folder / "f.dss").write_text(
        "new circuit.f basekv=12.47 bus1=head\n"
        "new line.l bus1=head bus2=end length=2 units=km r1=0.2 x1=0.4 r0=0.6 x0=1.2\n"
        "new load.a bus1=end.1 phases=1 kv=7.2 kw=500 pf=0.9\n"
        "set voltagebases=[12.47]\ncalcvoltagebases\n"
    )
    event = 'at_s=0.01, fault="end", phases="bg"'
    repeated(folder, folder / "f.dss", "--mode", "emt", "--t-end", 0.03, "--event", event)


@pytest.mark.slow
def test_a_run_with_own_models_repeats_with_them_and_asks_for_them(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from tieline.blocks import Exciter, PerUnit, lag\n"
        "class Plain(Exciter):\n"
        "    gain: PerUnit = 20\n"
        "    def field_voltage(self, error):\n"
        "        return lag(self.gain * error, 0.05)\n"
    )
    (tmp_path / "c.toml").write_text('network = "island"\n[machine.G1.exciter]\nmodel = "Plain"\n')

    def command(line):  # in a fresh process, which does not know the model yet
        words = [sys.executable, "-m", "tieline", "run", *line.split()]
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)

    assert command("c.toml --models mine.py --t-end 0.1 --record G1.e* -o a.h5").returncode == 0
    (tmp_path / "c.toml").unlink()
    refused = command("a.h5")
    assert refused.returncode == 2 and "Plain" in refused.stderr and "--models" in refused.stderr
    assert command("a.h5 --models mine.py -o b.h5").returncode == 0
    first, second = (tieline.open(tmp_path / name)["G1.efd_pu"] for name in ("a.h5", "b.h5"))
    assert np.ptp(first) > 0.01 and (first == second).all()
