"""Imported regulators and capacitor controls come to rest, and imported feeders start flat."""

import json

import numpy as np
import pytest

import tieline


def relay_volts(flow, name):
    """What a regulator's relay sees, from the solved voltages and currents alone."""
    transformer = flow.case[name]
    control, winding = transformer.regulator, transformer.windings[1]
    phase = winding.phases[0]
    volts = 1000 * flow.voltages(winding.bus)[phase] / control.pt_ratio
    if control.ct_primary_a is not None:
        leaving = -1000 * flow.currents(name, "to")[0] / control.ct_primary_a
        volts -= complex(control.r_volts, control.x_volts) * leaving
    return abs(volts)


@pytest.mark.parametrize(
    ("feeder", "variant"),
    [
        ("ieee13", ""),
        ("ieee34", ""),
        ("ieee34", "-mod2"),
        ("ieee123", ""),
        pytest.param("ieee8500", "", marks=pytest.mark.slow),
        pytest.param("ieee8500", "-unbal", marks=pytest.mark.slow),
    ],
)
def test_regulators_end_within_their_bands(feeder, variant, reference):
    folder = reference / "opendss" / feeder
    facts = json.loads((folder / f"case{variant}.json").read_text())
    flow = tieline.power_flow(folder / facts["master"])
    for control, theirs in facts["regulator_taps"].items():
        name = f"transformer_{control.removeprefix('c')}"
        regulator, tap = flow.case[name].regulator, np.ravel(flow.taps[name])[0]
        at_limit = abs(abs(tap - 1) - 0.1) < 1e-9
        inside = abs(relay_volts(flow, name) - regulator.v_volts) <= regulator.band_volts / 2
        assert inside or at_limit, name
        assert abs(tap - theirs["tap"]) < 3.01 * 0.00625, name  # a band of 2 V is under 3 steps
    for capacitor, states in facts["capacitor_states"].items():
        assert (flow.power(f"capacitor_{capacitor}").imag < -1e-3) == any(states), capacitor


@pytest.mark.parametrize("mode", ["emt", "phasor"])
@pytest.mark.parametrize("master", ["ieee13/IEEE13Nodeckt.dss", "ieee123/IEEE123Master.dss"])
def test_a_feeder_starts_flat_at_its_power_flow(master, mode, reference):
    case = tieline.load(reference / "opendss" / master)
    flow = tieline.power_flow(case)
    record = [f"{bus}.v?_kv" for bus in case.bus_names]
    run = tieline.simulate(case, mode=mode, t_end=0.05, record=record)
    for bus in case.bus_names:
        for conductor, kv in flow.voltages(bus).items():
            wave = np.real(np.sqrt(2) * kv * np.exp(120j * np.pi * run.time))
            error = abs(run[f"{bus}.v{'gabc'[conductor]}_kv"] - wave).max()
            assert error < 1e-6 * case[bus].kv * np.sqrt(2 / 3), (bus, conductor)
