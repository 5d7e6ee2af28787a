import json

import pytest
from dss_feeders import table
from pytest import approx

import tieline
from tieline.cli.app import run


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, code=0):
        assert run(line.split()) == code
        printed = capsys.readouterr()
        return printed.err if code else json.loads(printed.out) if "--json" in line else printed.out

    return call


def test_fault_writes_a_row_for_each_bus(command):
    command("fault wscc9 --phases ag --csv f.csv")
    rows, study = table("f.csv"), tieline.fault("wscc9", phases="ag")
    assert list(rows[0]) == ["bus", "phases", "current_ka"] and len(rows) == 9
    assert [float(row["current_ka"]) for row in rows] == [fault.current_ka for fault in study]


def test_fault_at_one_bus_gives_contributions_and_voltages(command):
    (fault,) = command("fault harmonic_plant --bus PLANT --method iec-max --json")["faults"]
    assert fault["contributions_ka"]["T1"]["a"] == approx(fault["current_ka"])
    assert fault["voltages_pu"]["plant"]["a"] < 1e-9 < fault["current_ka"] < fault["peak_ka"]
    printed = command("fault four_wire_feeder --bus 13 --phases an")
    assert "fed by" in printed and "line_12_13" in printed and "n_pu" in printed


def test_harmonics_prints_writes_and_draws(command, tmp_path):
    found = command("harmonics harmonic_plant --json --csv h.csv --plot h.png")
    assert found["worst_bus"] == "office" and found["orders"] == [1, 3, 5, 7, 9, 11, 13]
    volts = [float(r["v_volts"]) for r in table("h.csv") if (r["bus"], r["node"]) == ("plant", "1")]
    thd = 100 * sum(v**2 for v in volts[1:]) ** 0.5 / volts[0]
    assert found["buses"]["plant"]["thd_pct"]["a"] == approx(thd)
    assert (tmp_path / "h.png").read_bytes().startswith(b"\x89PNG")
    assert "at bus office" in command("harmonics harmonic_plant")
    assert "effective power factor" in command("harmonics harmonic_plant --bus plant")


def test_scan_prints_writes_and_draws(command, tmp_path):
    line = "scan harmonic_plant --bus plant --from 300 --to 600 --step 10"
    found = command(f"{line} --json --csv z.csv --plot z.svg")
    assert [resonance["frequency_hz"] for resonance in found["resonances"]] == [440]
    assert len(table("z.csv")) == 31 * 9 and "<svg" in (tmp_path / "z.svg").read_text("utf-8")
    assert "no resonance" in command(f"{line} --set Bank.closed=false")


def test_a_plan_is_saved_as_a_case_whose_bank_can_be_switched(command):
    line = "capacitors four_wire_feeder --family balanced --max-banks 1 --generations 0"
    limits = "--set capacitors.pf_min=0.8 --set capacitors.v_min_pu=0.9"
    found = command(f"{line} {limits} --json -o plan.toml --csv plan.csv")
    assert found["cost"] < found["before"]["cost"] and len(table("plan.csv")) == 1
    saved = tieline.load("plan.toml")
    assert tieline.power_flow(saved).loss_mw == approx(found["after"]["loss_mw"])
    events = [{"at_s": 0.01, "open": "Bank1"}]
    volts = tieline.simulate(saved, mode="phasor", t_end=0.05, events=events)["13.v_pu"]
    assert volts[-1] < volts[0] - 0.002


def test_capacitors_prices_a_plan_and_compensates_a_load(command):
    printed = command("capacitors four_wire_feeder --bank 13:wye:150,0,100 --bank 7:delta:50")
    assert "BROKEN" in printed and "capacitor_cost" in printed and "5630" in printed
    found = command("capacitors four_wire_feeder --compensate load_7 --json")
    step = 38.5 / 3**0.5  # its phases draw 385, 346.5 and 423.5 kW
    assert found["wye_kvar"] == approx({"a": 220 - 2 * step, "b": 198 + step, "c": 242 + step})


@pytest.mark.parametrize(
    "line, code, message",
    [
        ("fault island --bus islnd", 2, "Did you mean island"),
        ("fault island --csv nowhere/f.csv", 2, "no folder"),
        ("harmonics island", 2, "no source of harmonics"),
        ("harmonics harmonic_plant --plot h.doc", 2, "no format for a plot"),
        ("scan island --bus island --step 0", 2, "positive step"),
        ("scan island --bus island --step 1e-9", 2, "past the limit"),
        ("capacitors four_wire_feeder --bank 13", 2, "BUS:CONNECTION:KVAR"),
        ("capacitors four_wire_feeder --bank 13:wye:5 --seed 1", 2, "cannot be used with --bank"),
        ("capacitors four_wire_feeder -o plan.dss", 2, "saved as TOML"),
        ("capacitors four_wire_feeder --max-banks 1 --generations 0", 3, "pf_min = 0.92"),
    ],
)
def test_errors_have_a_cause_and_an_exit_code(command, line, code, message):
    assert message in command(line, code)
