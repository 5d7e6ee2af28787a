import cmath
import csv
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tieline

RS, XS, XM, RR, XR = 0.01, 0.09, 3.5, 0.02, 0.11
MOTOR = {"bus": "b", "mva": 1, "rs": RS, "xs": XS, "xm": XM, "rr": RR, "xr": XR, "h": 0.1}
SECOND_CAGE = {"rr2": 0.15, "xr2": 0.05}
LOADS = [
    {"slip": 0.015},
    {"p_mw": 0.7},
    {"p_mw": -0.7},
    {"shaft_mw": 0.7},
    {"shaft_mw": [0, 0.1, 0, 0.6]},
    {"load_torque_pu": [0.1, 0, 0.6]},
    {"load_torque_pu": -0.7},
]
UNBALANCED = {"v_pu": [1.0, 0.95, 1.02], "angle_deg": [0, -122, 119]}
MODES = ["emt", "phasor"]


def motor_case(grid=None, **keys):
    return tieline.Case(
        {
            "bus": {"b": {"kv": 4}},
            "source": {"Grid": {"bus": "b"} | ({"sc_mva": 30} if grid is None else grid)},
            "induction": {"M": MOTOR | keys},
        }
    )


def solved(case):
    return tieline.power_flow(case).results["M"]


def textbook(slip, order=1.0, cages=((RR, XR),)):
    """The impedance of the T circuit, and its air-gap power at 1 pu."""
    rotor = sum(1 / (r / slip + 1j * order * x) for r, x in cages)
    gap = 1 / (rotor + 1 / (1j * order * XM))
    z = RS + 1j * order * XS + gap
    return z, abs(gap / z) ** 2 * rotor.real


@pytest.mark.parametrize("cages", [((RR, XR),), ((RR, XR), (0.15, 0.05))])
@pytest.mark.parametrize("slip", [-0.02, 0.01, 0.3, 1.0])
def test_a_fixed_slip_draws_the_power_of_the_t_circuit(slip, cages):
    case = motor_case({}, slip=slip, **(SECOND_CAGE if len(cages) > 1 else {}))
    z, gap = textbook(slip, cages=cages)
    assert tieline.power_flow(case).power("M") == pytest.approx(1 / z.conjugate(), rel=1e-6)
    assert solved(case)["torque_pu"] == pytest.approx(gap, rel=1e-6)


@pytest.mark.parametrize("grid", [None, UNBALANCED | {"sc_mva": 30}])
def test_the_four_modes_agree_on_one_operating_point(grid):
    point = solved(motor_case(grid, slip=0.015))
    speed = 1 - 0.015
    for keys in (
        {"p_mw": point["p_mw"]},
        {"shaft_mw": point["shaft_mw"]},
        {"shaft_mw": [0, 0, 0, point["shaft_mw"] / speed**3]},
        {"load_torque_pu": [0.1, (point["torque_pu"] - 0.1) / speed]},
    ):
        assert solved(motor_case(grid, **keys))["slip"] == pytest.approx(0.015, abs=1e-9)


def test_the_published_unbalanced_points_of_a_660_kva_generator(reference):
    data = {"mva": 0.66, "kv": 0.48, "rs": 0.0053, "xs": 0.106, "rr": 0.007, "xr": 0.12, "xm": 4.0}
    with open(reference / "n-conductor" / "induction_points.csv", encoding="utf-8") as file:
        points = [{k: float(v) for k, v in row.items()} for row in csv.DictReader(file)]
    assert len(points) == 7
    for point in points:
        turns = [cmath.rect(1, -k * math.tau / 3) for k in range(3)]
        phases = [(point["v1_v"] * t + point["v2_v"] / t) * math.sqrt(3) / 480 for t in turns]
        grid = {"v_pu": np.abs(phases).tolist(), "angle_deg": np.angle(phases, True).tolist()}
        found = solved(motor_case(grid, slip=point["slip"], **data).set({"b.kv": 0.48}))
        for ours, theirs in (("p_mw", "p_w"), ("q_mvar", "q_var"), ("shaft_mw", "p_shaft_w")):
            assert found[ours] * 1e6 == pytest.approx(point[theirs], rel=1e-5)
            assert found[ours] * 1e6 == pytest.approx(point[f"pub_{theirs}"], rel=4e-4)


@pytest.mark.parametrize("x_ohm", [0.0, 1.0, 6.0])
def test_a_motor_carries_any_torque_up_to_breakdown_and_is_named_beyond(x_ohm):
    stator = RS + 1j * (XS + x_ohm / 16)
    share = 1j * XM / (stator + 1j * XM)
    loop = abs(stator * share + 1j * XR)
    breakdown = abs(share) ** 2 / (2 * ((stator * share).real + loop))
    found = solved(motor_case({"x_ohm": x_ohm}, load_torque_pu=0.995 * breakdown))
    assert 0.85 < found["slip"] / (RR / loop) < 1
    with pytest.raises(tieline.SolutionError, match=r"(?s)M\b.*stall"):
        solved(motor_case({"x_ohm": x_ohm}, load_torque_pu=1.02 * breakdown))


def test_a_motor_that_loses_a_phase_has_its_sequence_impedances_in_series():
    flow = tieline.power_flow(motor_case({}, slip=0.02, closed=[False, True, True]))
    loop = textbook(0.02)[0] + textbook(1.98)[0]
    assert flow.power("M") == pytest.approx(1 / loop.conjugate(), rel=1e-6)


def test_a_motor_follows_its_island_off_nominal_frequency():
    found = solved(motor_case({"frequency_hz": 54}, slip=0.02))
    z, gap = textbook(0.02, order=0.9)
    assert found["p_mw"] == pytest.approx((1 / z).real, rel=1e-6)
    assert found["torque_pu"] == pytest.approx(gap / 0.9, rel=1e-6)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("load", LOADS)
def test_a_running_machine_starts_flat(mode, load):
    hertz = 60.2 if mode == "emt" else 60  # phasor mode takes reactances at nominal frequency
    case = motor_case({"sc_mva": 30, "frequency_hz": hertz}, **load, **SECOND_CAGE)
    run, point = tieline.simulate(case, mode=mode, t_end=0.1), solved(case)
    assert run["M.slip_pu"] == pytest.approx(point["slip"], abs=1e-6)
    assert run["M.p_mw"] == pytest.approx(point["p_mw"], abs=1e-4)


@pytest.mark.parametrize("mode", MODES)
def test_on_an_unbalanced_supply_the_mean_torque_is_the_power_flows_from_the_start(mode):
    case = motor_case(UNBALANCED | {"sc_mva": 30}, load_torque_pu=0.7, h=0)
    run = tieline.simulate(case, mode=mode, t_end=0.05, step=1 / 24000 if mode == "emt" else None)
    torque = run["M.torque_pu"][:-1]
    assert torque.reshape(3, -1).mean(axis=1) == pytest.approx(0.7, abs=2e-5)
    assert (np.ptp(torque) > 0.1) == (mode == "emt")


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("load", [LOADS[3], LOADS[5], LOADS[6], LOADS[5] | SECOND_CAGE])
def test_a_motor_started_from_rest_ends_at_the_power_flows_slip(mode, load):
    events = [{"at_s": 0.02, "close": "M"}]
    step = 1e-4 if mode == "emt" else None
    case = motor_case(**load, closed=False)
    run = tieline.simulate(case, mode=mode, t_end=1.5, step=step, events=events)
    assert run["M.speed_pu"][0] == 0
    assert run["M.slip_pu"][-1] == pytest.approx(solved(motor_case(**load))["slip"], abs=1e-7)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("load", LOADS[:2])
def test_a_motor_given_by_slip_or_power_reaches_that_point_at_rated_voltage(mode, load):
    events = [{"at_s": 0.02, "close": "M"}]
    run = tieline.simulate(
        motor_case({}, **load, closed=False), mode=mode, t_end=1.5, events=events
    )
    assert run["M.slip_pu"][-1] == pytest.approx(solved(motor_case({}, **load))["slip"], abs=1e-7)


def test_an_emt_start_equals_the_fifth_order_model_in_the_stator_frame():
    omega, inverse = math.tau * 60, np.linalg.inv([[XS + XM, XM], [XM, XR + XM]])

    def rates(t, x):
        fluxes = x[0:4:2] + 1j * x[1:4:2]
        stator, rotor = inverse @ fluxes
        change = [cmath.exp(1j * omega * t) - RS * stator, 1j * x[4] * fluxes[1] - RR * rotor]
        torque = (fluxes[0].conjugate() * stator).imag
        return [*(omega * np.array(change)).view(float), (torque - 0.6 * x[4] ** 2) / 0.2]

    case = motor_case({}, load_torque_pu=[0, 0, 0.6]).set({"simulation.start": "zero"})
    run = tieline.simulate(case, mode="emt", t_end=0.5, step=25e-6)
    exact = solve_ivp(
        rates, (0, 0.5), np.zeros(5), "DOP853", run.time.clip(0, 0.5), rtol=1e-7, atol=1e-9
    ).y
    assert run["M.speed_pu"] == pytest.approx(exact[4], abs=1e-3)
    assert run["M.ia_pu"] == pytest.approx(inverse[0] @ exact[0:4:2], abs=0.01)
    assert exact[4, -1] > 0.9


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("dip_s", "recovers"), [(0.03, True), (0.3, False)])
def test_a_short_dip_is_ridden_through_and_a_long_one_stalls_the_motor(mode, dip_s, recovers):
    case = motor_case(load_torque_pu=0.9)
    events = [{"at_s": 0.05, "fault": "b", "r_ohm": 0.05, "duration_s": dip_s}]
    run = tieline.simulate(case, mode=mode, t_end=1.5, events=events)
    if recovers:
        assert run["M.slip_pu"].max() > 0.1
        assert run["M.slip_pu"][-1] == pytest.approx(solved(case)["slip"], abs=1e-7)
    else:
        locked = solved(motor_case(slip=1))
        assert run["M.speed_pu"][-1] < 1e-3
        assert run["M.q_mvar"][run.time > 1.4].mean() == pytest.approx(locked["q_mvar"], rel=0.002)


@pytest.mark.parametrize("mode", MODES)
def test_an_opened_motor_slows_with_its_load_alone(mode):
    events = [{"at_s": 0.02, "open": "M"}]
    run = tieline.simulate(motor_case(load_torque_pu=0.5, h=1), mode=mode, t_end=0.3, events=events)
    late = run.time > 0.1
    assert np.polyfit(run.time[late], run["M.speed_pu"][late], 1)[0] == pytest.approx(-0.25, 1e-4)


@pytest.mark.parametrize("mode", MODES)
def test_an_event_turns_a_motor_into_a_generator(mode):
    events = [{"at_s": 0.02, "set": {"M.load_torque_pu": -0.8}}]
    run = tieline.simulate(motor_case(load_torque_pu=0.5), mode=mode, t_end=1, events=events)
    assert run["M.p_mw"][-1] == pytest.approx(solved(motor_case(load_torque_pu=-0.8))["p_mw"], 1e-4)


def test_a_sweep_gives_each_load_its_own_slip():
    loads = [0.2, 0.6, 1.0]
    grid = tieline.sweep(
        motor_case(load_torque_pu=0.5),
        vary={"M.load_torque_pu": loads},
        measure=["final(M.slip_pu)"],
        mode="phasor",
        t_end=0.1,
        workers=1,
    )
    slips = [solved(motor_case(load_torque_pu=load))["slip"] for load in loads]
    assert np.asarray(grid["final(M.slip_pu)"]) == pytest.approx(slips, abs=1e-7)


def test_the_bundled_motor_comes_up_to_the_power_flows_slip():
    case = tieline.load("motor_start")
    slip = tieline.power_flow(case.set({"Pump.closed": True})).results["Pump"]["slip"]
    run = tieline.simulate(case, record=["Pump.slip_pu"])
    assert run["Pump.slip_pu"][-1] == pytest.approx(slip, abs=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "no load"),
        ({"slip": 0.1, "p_mw": 1}, "both slip and p_mw"),
        ({"slip": 0.1, "rr2": 0.1}, "xr2 is missing"),
        ({"slip": 0.1, "rs": None, "rs_ohm": 0.1}, "Give kv"),
        ({"slip": 0.1, "phases": "ab"}, "three-phase"),
        ({"shaft_mw": []}, "empty"),
    ],
)
def test_incomplete_or_contradictory_data_are_refused(keys, message):
    with pytest.raises(tieline.InputError, match=message):
        motor_case(**keys)


def test_a_fault_is_fed_by_the_emf_behind_the_transient_reactance():
    z, _ = textbook(0.015)
    transient = RS + 1j * (XS + XM * XR / (XM + XR))
    current = 1 / (z + 1j / 30)
    both = 30 / 1j + (z - transient) * current / transient
    study = tieline.fault(motor_case({"x_ohm": 16 / 30}, slip=0.015), "b")
    assert study["b"].current_ka == pytest.approx(abs(both) / (4 * math.sqrt(3)), rel=1e-5)


def test_at_the_seventh_harmonic_the_rotor_has_the_slip_of_that_field():
    scan = tieline.scan(motor_case({"x_ohm": 16 / 30}, slip=0.015), "b", [420])
    motor, _ = textbook((7 - 0.985) / 7, order=7)
    assert scan.curves["positive"][0] == pytest.approx(16 / (1 / motor + 30 / 7j), rel=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rotor", [{"rr": 0.8}, {"rr2": 0.3, "xr2": 0.01}])
def test_a_rotor_faster_than_the_phasor_step_starts_and_recloses(rotor):
    case = motor_case(load_torque_pu=[0, 0, 0.3], **rotor)
    events = [{"at_s": 0.1, "close": "M"}, {"at_s": 1, "open": "M"}, {"at_s": 1.1, "close": "M"}]
    run = tieline.simulate(case.set({"M.closed": False}), mode="phasor", t_end=4, events=events)
    assert run["M.slip_pu"][-1] == pytest.approx(solved(case)["slip"], abs=1e-6)
