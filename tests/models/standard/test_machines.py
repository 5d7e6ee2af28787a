"""The standard machines against the open-circuit curve, the short circuit and the Park machine."""

import numpy as np
import pytest
from standard_units import MACHINES, keys

import tieline

MODES = {"phasor": 0.005, "emt": 1e-4}
PLAIN = keys(MACHINES[0]) | {"s10": 0.0, "s12": 1.0}


def alone(machines, **shared):
    """Each machine on a bus of its own, with nothing else."""
    return tieline.Case(
        {
            "bus": {f"{name}_bus": {"kv": 20} for name in machines},
            "machine": {
                name: unit | shared | {"bus": f"{name}_bus", "mva": 100}
                for name, unit in machines.items()
            },
        }
    )


@pytest.mark.parametrize("mode", MODES)
def test_on_open_circuit_the_field_current_passes_through_the_saturation_points(mode):
    points = {1.0: 1.1, 1.2: 1.2 * 1.4}
    machines = {
        f"G{k}_{round(10 * v)}": keys(record) | {"v_pu": v}
        for k, record in enumerate(MACHINES)
        for v in points
    }
    run = tieline.simulate(
        alone(machines), mode=mode, t_end=0.05, step=MODES[mode], record=["*.ifd_pu"]
    )
    for name, unit in machines.items():
        assert run[f"{name}.ifd_pu"] == pytest.approx(points[unit["v_pu"]], abs=1e-6), unit


def transient_time_constant(unit):
    """T'd. The damper of the equivalent circuit lengthens the classical value (Kundur, 4.2)."""
    xd, xd1, xd2, xl = (unit[key] for key in ("xd", "xd1", "xd2", "xl"))
    classical, fast = unit["td10"] * xd1 / xd, unit["td20"] * xd2 / xd1
    if unit["model"] == "GENTPJ1":
        return classical + unit["td20"] * (xd - xd2) / (xd1 - xd2) * xd2 / xd - fast
    leakage = (xd1 - xl) * (xd2 - xl) / (xd1 - xd2)
    damper = unit["td20"] * (leakage + (xd - xl) * xl / xd) / (leakage + xd1 - xl)
    return classical + damper - fast


def test_a_short_circuit_current_decays_from_the_subtransient_to_the_synchronous_value():
    machines = {f"G{k}": keys(record) | {"s10": 0.0} for k, record in enumerate(MACHINES)}
    faults = [{"at_s": 0.0, "fault": f"{name}_bus"} for name in machines]
    options = {"t_end": 20, "step": 0.002, "events": faults, "record": ["*.current_pu"]}
    run = tieline.simulate(alone(machines, h=0), mode="phasor", **options)
    for name, unit in machines.items():
        current, xd, xd2 = run[f"{name}.current_pu"], unit["xd"], unit["xd2"]
        assert current[1] == pytest.approx(1 / xd2, rel=0.025)
        assert current[-1] == pytest.approx(1 / xd, rel=1e-4)
        early, late = np.interp([1.0, 2.0], run.time, current - 1 / xd)
        assert 1 / np.log(early / late) == pytest.approx(transient_time_constant(unit), rel=0.01)


def behind_a_line(machines):
    """Each machine feeds one stiff bus through 0.3 pu."""
    data = alone({name: unit | {"p_mw": 70} for name, unit in machines.items()}).to_dict()
    data["bus"]["B"] = {"kv": 20}
    data["source"] = {"Grid": {"bus": "B"}}
    data["impedance"] = {
        f"{name}_line": {"from": f"{name}_bus", "to": "B", "r_ohm": 0.1, "x_ohm": 1.2}
        for name in machines
    }
    return tieline.Case(data)


@pytest.fixture(scope="module")
def swings():
    park = {k: v for k, v in PLAIN.items() if k not in ("model", "s10", "s12")} | {"xq2": 0.22}
    machines = {f"G{k}": keys(record) for k, record in enumerate(MACHINES)} | {
        "Plain": PLAIN,
        "Park": park,
        "Classical": keys("GENCLS 4 0") | {"x_source_pu": 0.3},
        "Infinite": keys("GENCLS 0 0") | {"xd1": 0.3},
    }
    events = [{"at_s": 0.1, "set": {"Grid.angle_deg": 3.0}, "ramp_s": 0.05}]
    case = behind_a_line(machines)
    return machines, {
        mode: tieline.simulate(
            case,
            mode=mode,
            t_end=2,
            step=step,
            events=events,
            record=["*.angle_deg", "*.ifd_pu", "*.flux_pu"],
        )
        for mode, step in MODES.items()
    }


def test_every_machine_starts_flat_and_swings_alike_in_both_modes(swings):
    machines, runs = swings
    for name in machines:
        for run in runs.values():
            assert np.ptp(run[f"{name}.angle_deg"][run.time <= 0.1]) < 1e-6, name
        fine = np.interp(runs["phasor"].time, runs["emt"].time, runs["emt"][f"{name}.angle_deg"])
        assert np.abs(fine - runs["phasor"][f"{name}.angle_deg"]).max() < 0.15, name


def test_genrou_with_no_first_saturation_point_is_the_park_machine(swings):
    run = swings[1]["phasor"]
    assert np.ptp(run["Park.angle_deg"]) > 3
    assert run["Plain.angle_deg"] == pytest.approx(run["Park.angle_deg"], abs=1e-6)
    assert run["Plain.ifd_pu"] == pytest.approx(run["Park.ifd_pu"], abs=1e-6)


def test_gencls_swings_at_the_textbook_frequency_and_with_no_inertia_stands_still(swings):
    run = swings[1]["phasor"]
    angle, z = run["Classical.angle_deg"], complex(0.025, 0.6)
    stiffness = run["Classical.flux_pu"][0] * np.sin(np.radians(angle[0]) + np.angle(z)) / abs(z)
    crossings = run.time[np.flatnonzero(np.diff(angle > angle[0] + 3))]
    measured = np.pi / np.diff(crossings).mean()
    assert measured == pytest.approx(np.sqrt(120 * np.pi * stiffness / 8), rel=0.01)
    assert np.ptp(run["Infinite.angle_deg"]) == 0
