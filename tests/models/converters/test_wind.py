import cmath
import math

import pytest
from wind_systems import WINDS, rows, thesis_case

import tieline


def fact(flow, key, name="Farm"):
    return flow.solution.facts_of([name])[key][0, 0]


def voltage(flow, bus):
    return flow.voltages(bus)[1] * math.sqrt(3) / flow.case[bus].kv


@pytest.mark.parametrize("system", [3, 14, 30])
@pytest.mark.parametrize("wind", WINDS)
def test_every_turbine_model_gives_the_computed_power_flow(reference, system, wind):
    flow = tieline.power_flow(thesis_case(reference, system, wind))
    (expected,) = rows(reference, "computed_powerflow", system=system, wind=wind)
    assert -flow.power("G1").real / 100 == pytest.approx(float(expected["slack_p_pu"]), abs=2e-6)
    assert flow.iterations <= 6
    if wind != "none":
        output = complex(float(expected["wind_p_pu"]), float(expected["wind_q_pu"]))
        assert -flow.power("Farm") / 100 == pytest.approx(output, abs=2e-6)
        assert fact(flow, "p_mw") / 100 == pytest.approx(output.real, abs=2e-6)
    if expected["slip"]:
        assert fact(flow, "slip") == pytest.approx(float(expected["slip"]), abs=2e-7)
    for row in rows(reference, "computed_voltages", system=system, wind=wind):
        v = voltage(flow, row["bus"])
        assert abs(v) == pytest.approx(float(row["vm_pu"]), abs=2e-6)
        assert math.degrees(cmath.phase(v)) == pytest.approx(float(row["va_deg"]), abs=2e-5)


@pytest.mark.parametrize("system", [3, 14, 30])
@pytest.mark.parametrize("wind", ["none", "stall", "dfig"])
def test_the_published_injections_replay_the_published_tables(reference, system, wind):
    (summary,) = rows(reference, "published_summary", system=system, wind=wind)
    case = thesis_case(reference, system, wind)
    if wind != "none":
        p, q = (-100 * float(summary[key]) for key in ("replay_p_pu", "replay_q_pu"))
        replay = {"bus": system + 1, "p_mw": p, "q_mvar": q}
        case = case.without("Farm").add({"load": {"Farm": replay}})
    flow = tieline.power_flow(case)
    for row in rows(reference, "published_voltages", system=system, wind=wind):
        v = voltage(flow, row["bus"])
        assert abs(v) == pytest.approx(float(row["vm_pu"]), abs=1e-4)
        if wind == "none" and row["source_line"] != "1646":  # that angle's sign is misprinted
            assert math.degrees(cmath.phase(v)) == pytest.approx(float(row["va_deg"]), abs=0.002)
    lines = {(e.from_bus, e.to_bus): name for name, e in case.of_kind("line").items()}
    for row in rows(reference, "published_flows", system=system, wind=wind):
        if name := lines.get((row["from_bus"], row["to_bus"])):
            charging = case[name].b_us / 2e4 * abs(voltage(flow, row["from_bus"])) ** 2
            series = flow.power(name) + 1j * charging
            assert series.real == pytest.approx(float(row["p_from_mw"]), abs=0.01)
            assert series.imag == pytest.approx(float(row["q_from_mvar"]), abs=0.01)
    loss = sum(flow.power(name).real + flow.power(name, "to").real for name in lines.values())
    assert loss / 100 == pytest.approx(float(summary["loss_sum_of_flows_pu"]), abs=1e-4)


@pytest.mark.parametrize(
    ("system", "count", "p", "q", "slip", "v"),
    [
        (14, 18, 11.415, -7.18, -0.0031, 0.9974),
        (3, 18, 11.392, -6.11, -0.0041, 0.8691),
        (14, 37, 23.46, -14.30, -0.0033, 0.9740),
    ],
)
def test_the_stall_farm_gives_the_published_output(reference, system, count, p, q, slip, v):
    flow = tieline.power_flow(thesis_case(reference, system, "stall").set({"Farm.count": count}))
    assert fact(flow, "p_mw") == pytest.approx(p, rel=0.003)
    assert fact(flow, "q_mvar") == pytest.approx(q, rel=0.015)
    assert fact(flow, "slip") == pytest.approx(slip, abs=1e-4)
    assert abs(voltage(flow, str(system + 1))) == pytest.approx(v, abs=1e-3)


CAGE = {"rs": 0.005, "xs": 0.05, "xm": 2.6, "rr": 0.008, "xr": 0.09, "h": 1.0}
CURVE = [[4, 0.05], [8, 0.3], [12, 0.8]]
FARMS = {
    "stall": CAGE | {"rotor": {"diameter_m": 57, "rpm": 21.39}},
    "pitch": CAGE | {"power_curve": CURVE, "tp": 0.1},
    "variablespeed": {"power_curve": CURVE, "tp": 0.1, "pf": 0.8, "reactive": "absorbed"},
}


def farm_case(model, sc_mva=200, **keys):
    farm = {"model": model, "bus": "b", "mva": 0.9, "count": 10, "wind_m_s": 10} | FARMS[model]
    return tieline.Case(
        {
            "bus": {"b": {"kv": 0.69}},
            "source": {"Grid": {"bus": "b", "sc_mva": sc_mva}},
            "wind": {"Farm": farm | keys},
        }
    )


def output(case):
    return -tieline.power_flow(case).power("Farm")


def test_the_stall_rotor_takes_the_power_of_its_coefficient():
    flow = tieline.power_flow(farm_case("stall"))
    ratio = 28.5 * 21.39 * math.tau / 60 * (1 - fact(flow, "slip")) / 10
    inverse = 1 / ratio - 0.035
    cp = 0.5 * (116 * inverse - 5) * math.exp(-21 * inverse)
    watts = 0.5 * 1.225 * math.pi * 28.5**2 * 10**3 * cp
    assert fact(flow, "shaft_mw") == pytest.approx(10 * watts / 1e6, rel=1e-9)


@pytest.mark.parametrize("model", ["pitch", "variablespeed"])
@pytest.mark.parametrize(("wind", "mw"), [(4, 0.5), (10, 5.5), (25, 8.0)])
def test_the_curve_is_straight_between_its_points_and_flat_beyond(model, wind, mw):
    assert output(farm_case(model, wind_m_s=wind)).real == pytest.approx(mw, abs=1e-7)


@pytest.mark.parametrize(("reactive", "mvar"), [("injected", 4.125), ("absorbed", -4.125)])
def test_the_reactive_power_of_a_variable_speed_farm_flows_the_way_it_is_told(reactive, mvar):
    assert output(farm_case("variablespeed", reactive=reactive)).imag == pytest.approx(mvar)


@pytest.mark.parametrize("model", FARMS)
@pytest.mark.parametrize(
    "keys", [{"wind_m_s": 0}, {"wind_m_s": 26}, {"cut_in_m_s": 11}, {"closed": False}]
)
def test_a_farm_outside_its_wind_range_or_open_exchanges_nothing(model, keys):
    assert output(farm_case(model, **keys)) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("model", FARMS)
def test_a_farm_on_conductors_equals_the_balanced_one(model):
    case = farm_case(model)
    assert output(case.set({"simulation.conductors": True})) == pytest.approx(output(case))


def test_a_farm_that_its_grid_cannot_hold_is_named():
    with pytest.raises(tieline.SolutionError, match="Farm.*pulls? out"):
        tieline.power_flow(farm_case("pitch", sc_mva=12))


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ("pitch", {"power_curve": [[4, 50], [12, 800]]}, "in MW"),
        ("pitch", {"power_curve": [[8, 0.3], [4, 0.1]]}, "rising"),
        ("stall", {"cut_in_m_s": 30}, "not below cut_out"),
        ("variablespeed", {"reactive": None}, "which way"),
    ],
)
def test_contradictory_farm_data_are_refused(model, keys, message):
    with pytest.raises(tieline.InputError, match=message):
        farm_case(model, **keys)


@pytest.mark.parametrize("mode", ["emt", "phasor"])
@pytest.mark.parametrize("model", FARMS)
def test_a_farm_starts_flat_and_after_a_gust_settles_at_the_new_power_flow(model, mode):
    case, events = farm_case(model), [{"at_s": 0.1, "set": {"Farm.wind_m_s": 11.5}, "ramp_s": 0.1}]
    step = 2e-4 if mode == "emt" else None
    run = tieline.simulate(case, mode=mode, t_end=3, step=step, events=events)
    power = run["Farm.p_mw"] + 1j * run["Farm.q_mvar"]
    assert power[run.time < 0.1] == pytest.approx(output(case), abs=1e-4)
    assert power[-1] == pytest.approx(output(farm_case(model, wind_m_s=11.5)), abs=1e-3)


@pytest.mark.parametrize("mode", ["emt", "phasor"])
@pytest.mark.parametrize("model", FARMS)
def test_a_farm_joins_when_the_wind_rises_and_leaves_in_a_storm(model, mode):
    events = [{"at_s": at, "set": {"Farm.wind_m_s": wind}} for at, wind in ((0.1, 10), (3, 30))]
    step = 2e-4 if mode == "emt" else None
    run = tieline.simulate(
        farm_case(model, wind_m_s=2), mode=mode, t_end=4.5, step=step, events=events
    )
    p = run["Farm.p_mw"]
    assert p[run.time < 0.1] == pytest.approx(0, abs=1e-5)
    assert p[run.time < 3][-10:].mean() == pytest.approx(output(farm_case(model)).real, abs=2e-3)
    assert p[-1] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_the_converter_holds_its_current_through_a_dip_on_a_weak_grid_and_recovers(mode):
    case = farm_case("variablespeed", sc_mva=30, pf=1.0)
    events = [{"at_s": 0.05, "fault": "b", "x_ohm": 0.006, "r_ohm": 0.001, "duration_s": 0.3}]
    run = tieline.simulate(case, mode=mode, t_end=1, events=events)
    dip = (run.time > 0.25) & (run.time < 0.35)
    assert run["b.v_pu"][dip].max() < 0.4
    assert run["Farm.current_pu"][dip] == pytest.approx(1.2, abs=0.01)
    assert run["Farm.p_mw"][-1] == pytest.approx(5.5, abs=1e-3)


def test_a_soft_shaft_starts_flat_and_carries_the_wind_s_torque():
    case = farm_case("stall", h=0.5, shaft={"h": [2.5], "k": [0.3], "share": [1]})
    run = tieline.simulate(case, mode="phasor", t_end=1)
    torque = -fact(tieline.power_flow(case), "torque_pu")
    assert run["Farm.shaft.torque1_pu"] == pytest.approx(abs(torque), abs=1e-6)


@pytest.mark.parametrize("model", FARMS)
def test_on_an_unbalanced_grid_a_farm_has_a_steady_ripple_and_no_drift(model):
    case = farm_case(model).set({"Grid.v_pu": [1.0, 0.96, 1.02]})
    run = tieline.simulate(case, mode="emt", t_end=0.3, step=1 / 12000)
    cycles = run["Farm.p_mw"][1:].reshape(18, -1)
    assert cycles.mean(axis=1) == pytest.approx(output(case).real, rel=2e-3)
    assert abs(cycles[-1] - cycles[-2]).max() < 1e-3 < cycles[-1].std()
