import math

import numpy as np
import pytest
from small_networks import ROOT_3, feeder, load, on_conductors, per_unit, sequences, stepped_down

import tieline
from tieline import InputError, TielineWarning

HEAVY = load(p_mw=8, q_mvar=5)
UNEVEN = load(p_mw=[1, 2, 3], q_mvar=[0.5, 1, 2])


def sizes(flow, bus="B"):
    return abs(per_unit(flow, bus))


def regulated(demand=HEAVY, transformer=(), **regulator):
    return stepped_down({"regulator": regulator, **dict(transformer)}, load=demand)


@pytest.mark.parametrize(("side", "key"), [(1, "T.tap_pu"), (2, "T.to_tap_pu")])
@pytest.mark.parametrize("connection", ["YNyn0", "Dyn5"])
def test_a_continuous_tap_holds_its_voltage_and_is_the_fixed_tap_that_would(side, key, connection):
    keys = {"connection": connection, "g_pu": 0.01, "b_pu": 0.02}
    case = regulated(transformer=keys, v_pu=1.02, step_pu=0, tap_winding=side)
    flow = tieline.power_flow(case)
    assert sizes(flow) == pytest.approx([1.02], abs=1e-9)
    fixed = tieline.power_flow(case.set({key: flow.taps["T"][0]}), controls=False)
    assert per_unit(fixed, "B") == pytest.approx(per_unit(flow, "B"), abs=1e-9)
    assert fixed.power("T") == pytest.approx(flow.power("T"), abs=1e-7)
    assert tieline.power_flow(on_conductors(case)).taps["T"] == pytest.approx(flow.taps["T"] * 3)


def test_a_stepped_tap_stops_on_the_first_step_inside_the_band():
    case = regulated(v_pu=1.02, band_pu=0.02)
    flow = tieline.power_flow(case)
    (tap,) = flow.taps["T"]
    assert (tap - 1) / 0.00625 == pytest.approx(round((tap - 1) / 0.00625))
    assert 1.01 <= sizes(flow)[0] <= 1.03
    lower = tieline.power_flow(case.set({"T.to_tap_pu": tap - 0.00625}), controls=False)
    assert sizes(lower)[0] < 1.01
    assert tieline.power_flow(case.set({"T.to_tap_pu": tap + 0.0125})).taps["T"] == [tap + 0.0125]


@pytest.mark.parametrize("step", [0, 0.00625])
def test_a_tap_stops_at_its_limit(step):
    flow = tieline.power_flow(regulated(v_pu=1.2, step_pu=step))
    assert flow.taps["T"] == pytest.approx([1.1])
    assert flow.results["T"]["out_of_range"]


def test_taps_per_phase_hold_each_phase_and_ganged_ones_what_they_sense():
    each = tieline.power_flow(regulated(UNEVEN, step_pu=0, ganged=False))
    assert sizes(each) == pytest.approx([1, 1, 1])
    for sense, pick in (("max", max), ("min", min), ("mean", np.mean), (2, lambda v: v[1])):
        flow = tieline.power_flow(regulated(UNEVEN, step_pu=0, sense=sense))
        assert pick(sizes(flow)) == pytest.approx(1)
        assert len(set(flow.taps["T"])) == 1
    flow = tieline.power_flow(regulated(UNEVEN, step_pu=0, sense="positive"))
    assert abs(sequences(per_unit(flow, "B"))[1]) == pytest.approx(1)


def with_far_bus(**regulator):
    line = {"Line": {"from": "B", "to": "C", "r_ohm": 0.05, "x_ohm": 0.1}}
    keys = {"regulator": {"step_pu": 0, **regulator}}
    return stepped_down(keys, bus={"C": {"kv": 4}}, line=line, load=load("C", p_mw=4, q_mvar=2))


@pytest.mark.parametrize("side", [1, 2])
def test_a_compensator_set_to_the_line_holds_its_far_end(side):
    pt, ct = 4000 / ROOT_3 / 120, 700
    relay = {"v_volts": 121.2, "pt_ratio": pt, "ct_primary_a": ct, "tap_winding": side}
    flow = tieline.power_flow(with_far_bus(**relay, r_volts=0.05 * ct / pt, x_volts=0.1 * ct / pt))
    assert sizes(flow, "C") == pytest.approx([1.01])


def test_a_remote_bus_is_held_until_the_local_limit():
    assert sizes(tieline.power_flow(with_far_bus(bus="C")), "C") == pytest.approx([1])
    assert sizes(tieline.power_flow(with_far_bus(bus="C", limit_volts=121.2))) == pytest.approx(
        [1.01]
    )


def test_the_ieee13_regulators_stop_on_the_steps_that_opendss_finds():
    flow = tieline.power_flow(tieline.load("ieee13").set({"Regulator.to_tap_pu": [1.0, 1.0, 1.0]}))
    assert (np.array(flow.taps["Regulator"]) - 1) / 0.00625 == pytest.approx([9, 6, 9])


def test_a_band_narrower_than_a_step_is_named_as_hunting():
    with pytest.warns(TielineWarning, match="T would hunt"):
        flow = tieline.power_flow(regulated(v_pu=1.003, band_pu=1e-4))
    assert abs(sizes(flow)[0] - 1.003) < 0.00625


def twinned(case, **regulator):
    twin = case["T"].to_table()
    return case.add({"transformer": {"T2": twin | {"regulator": twin["regulator"] | regulator}}})


def test_stepped_regulators_in_parallel_go_together():
    flow = tieline.power_flow(twinned(regulated(v_pu=1.02)))
    assert flow.taps["T"] == flow.taps["T2"]
    assert sizes(flow) == pytest.approx([1.02], abs=0.00625)


def test_two_controls_that_cannot_share_a_voltage_are_refused():
    generator = {"generator": {"G": {"bus": "B", "mva": 5, "p_mw": 1}}}
    exact = regulated(step_pu=0)
    for case in (twinned(exact), twinned(regulated(), v_pu=1.05), exact.add(generator)):
        with pytest.raises(InputError, match="both hold the voltage of bus B"):
            tieline.power_flow(case)


def test_a_stepped_tap_leaves_a_voltage_in_its_band_to_the_generator_that_holds_it():
    generator = {"G": {"bus": "B", "mva": 5, "p_mw": 1, "v_pu": 1.02}}
    flow = tieline.power_flow(regulated(v_pu=1.02).add({"generator": generator}))
    assert sizes(flow) == pytest.approx([1.02])
    assert flow.taps["T"] == pytest.approx([1.0])


def test_controls_out_of_service_do_nothing():
    off = {"bus": "B", "closed": False}
    case = twinned(regulated(step_pu=0)).set({"T2.closed": False})
    case = case.add(
        {
            "shunt": {"S": off | {"control": {"v_min_pu": 1.1, "v_max_pu": 1.1, "b_max_mvar": 1}}},
            "pf_bank": {"Off": off | {"meter": "T"}, "Idle": {"bus": "B", "meter": "T2"}},
        }
    )
    flow = tieline.power_flow(case)
    assert list(flow.taps) == ["T"]
    assert flow.balance["shunts"] == pytest.approx(0, abs=1e-3)


def banked(control, **keys):
    bank = {"bus": "B", "q_mvar": 4, "steps": 4, "steps_on": 0, "control": control, **keys}
    return feeder(load=load(p_mw=3, q_mvar=2.6), capacitor={"Bank": bank})


@pytest.mark.parametrize(
    ("control", "steps"),
    [
        ({"on_pu": 0.95, "off_pu": 1.0}, 2),
        ({"on_pu": 0.9, "off_pu": 1.0}, 0),
        ({"meter": "Line", "on_mvar": 0.6, "off_mvar": -0.6}, 3),
        ({"meter": "Line", "on_mvar": 0.6, "off_mvar": -0.6, "v_max_pu": 0.9, "base_kv": 6}, 0),
        ({"meter": "Line", "on_ka": 0.22, "off_ka": 0.1}, 1),
        ({"meter": "Line", "on_pf": 0.95, "off_pf": -0.95}, 2),
        ({"meter": "Load", "on_mvar": 2.5, "off_mvar": 1}, 4),
    ],
)
def test_a_bank_switches_steps_until_its_control_is_content(control, steps):
    case = banked(control, x_ohm=1.0)
    flow = tieline.power_flow(case)
    assert flow.results["Bank"]["steps_on"] == steps
    fixed = tieline.power_flow(case.set({"Bank.steps_on": steps}), controls=False)
    assert per_unit(fixed, "B") == pytest.approx(per_unit(flow, "B"), abs=1e-7)
    assert flow.power("Bank") == pytest.approx(-1j * steps * sizes(flow)[0] ** 2 / 0.96, abs=1e-7)


def test_a_bank_that_overshoots_its_band_is_named_as_hunting():
    with pytest.warns(TielineWarning, match="Bank would hunt"):
        tieline.power_flow(banked({"on_pu": 0.95, "off_pu": 0.96}, steps=1))


def shunted(**keys):
    return feeder(load=load(p_mw=3, q_mvar=2.6), shunt={"S": {"bus": "B", **keys}})


@pytest.mark.parametrize(("g", "b"), [(1, 2), (0, -2), (-1, -2)])
def test_a_shunt_is_an_admittance_of_either_sign(g, b):
    flow = tieline.power_flow(shunted(g_mw=g, b_mvar=b))
    assert flow.power("S") == pytest.approx(complex(g, -b) * sizes(flow)[0] ** 2)


def test_a_shunt_holds_its_band_by_levels_or_continuously():
    band = {"v_min_pu": 0.97, "v_max_pu": 1.0}
    stepped = tieline.power_flow(
        shunted(b_mvar=-1, control=band | {"levels_mvar": [-1, 0, 2, 3.5, 4]})
    )
    assert stepped.results["S"]["b_mvar"] == 3.5
    assert sizes(tieline.power_flow(shunted(control=band | {"b_max_mvar": 5}))) == pytest.approx(
        [0.97]
    )
    short = tieline.power_flow(shunted(control=band | {"b_max_mvar": 1}))
    assert short.results["S"] == pytest.approx({"b_mvar": 1, "out_of_range": 1})


def corrected(**keys):
    return feeder(load=UNEVEN, pf_bank={"Bank": {"bus": "B", "meter": "Line", "pf": 0.96, **keys}})


@pytest.mark.parametrize("pf", [0.96, -0.96])
@pytest.mark.parametrize("model", ["impedance", "power"])
def test_a_bank_holds_the_total_power_factor(pf, model):
    flow = tieline.power_flow(corrected(pf=pf, model=model))
    assert flow.power("Line").imag == pytest.approx(flow.power("Line").real * 0.28 / pf)
    legs = abs(np.array(flow.currents("Bank"))) * sizes(flow) ** (1 if model == "power" else -1)
    assert legs == pytest.approx([legs[0]] * 3)


def test_a_bank_holds_the_power_factor_of_each_phase():
    flow = tieline.power_flow(corrected(per_phase=True))
    angles = np.angle(per_unit(flow, "A") / flow.currents("Line"))
    assert angles == pytest.approx([math.acos(0.96)] * 3)


def test_a_power_factor_bank_stops_at_its_limit():
    flow = tieline.power_flow(corrected(q_max_mvar=1, model="power"))
    assert flow.results["Bank"] == pytest.approx({"q_mvar": 1, "out_of_range": 1})


def generating(demand=UNEVEN, **units):
    return feeder(
        load=demand, generator={k: {"bus": "B", "mva": 5, "p_mw": 1} | v for k, v in units.items()}
    )


def test_a_generator_holds_the_positive_sequence_and_shows_its_impedances_to_the_others():
    flow = tieline.power_flow(
        generating(G={"v_pu": 0.99, "z2_source_pu": [0.05, 0.25], "z0_source_pu": [0, 0.1]})
    )
    v, i = sequences(per_unit(flow, "B")), sequences(flow.currents("G")) * ROOT_3 * 2
    assert abs(v[1]) == pytest.approx(0.99)
    assert (v / i)[[0, 2]] == pytest.approx([0.1j, 0.05 + 0.25j])
    assert flow.power("G") == pytest.approx(-complex(1, flow.results["G"]["q_mvar"]))


def test_units_that_disagree_on_a_voltage_are_warned_of():
    with pytest.warns(TielineWarning, match="bus B have different v_pu"):
        tieline.power_flow(generating(G={"v_pu": 0.98}, H={}))


def test_single_phase_generators_hold_a_phase_each():
    units = {f"G{k}": {"phases": k, "v_pu": 0.97 + k / 100} for k in (1, 2, 3)}
    assert sizes(tieline.power_flow(generating(**units))) == pytest.approx([0.98, 0.99, 1.0])


def test_a_generator_at_its_limit_leaves_the_voltage_to_the_others_and_then_lets_go():
    case = generating(HEAVY, G={"q_max_mvar": 1}, H={"q_max_mvar": 20})
    assert tieline.power_flow(case).results["G"]["q_mvar"] > 1
    flow = tieline.power_flow(case, q_limits=True)
    assert (flow.results["G"]["q_mvar"], *sizes(flow)) == pytest.approx((1, 1))
    both = tieline.power_flow(case.set({"H.q_max_mvar": 2}), q_limits=True)
    assert both.balance["generation"] == pytest.approx(2 + 3j)
    assert both.summary()["at_q_limit"] == ["G", "H"]
    assert sizes(both)[0] < 1


@pytest.mark.filterwarnings("ignore:G had no dynamic model")
@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_a_run_starts_flat_from_what_the_controls_came_to(mode):
    band = {"v_min_pu": 1.03, "v_max_pu": 1.03, "b_min_mvar": -1, "b_max_mvar": 1}
    case = with_far_bus(step_pu=0.00625, v_pu=1.02, ganged=False).add(
        {
            "load": {
                "Zip": {"bus": "C", "p_mw": [0.1, 0.2, -0.3], "q_mvar": [0.1, -0.1, 0],
                        "p_zip": [0.2, 0.3, 0.5]},
                "Lagging": {"bus": "C", "p_mw": 0.5, "q_mvar": 0.2, "model": "impedance",
                            "imported": True},
            },
            "injection": {"Roof": {"bus": "C", "phases": "ab", "connection": "delta", "p_mw": 0.1}},
            "generator": {"G": {"bus": "C", "mva": 1, "p_mw": 0.3, "q_mvar": 0.1}},
            "capacitor": {"Bank": {"bus": "C", "q_mvar": 0.6, "steps": 2, "steps_on": 0, "x_ohm": 1,
                                   "control": {"on_pu": 1.1, "off_pu": 1.2}}},
            "shunt": {"S": {"bus": "C", "control": band}},
            "pf_bank": {"Pf": {"bus": "B", "meter": "T", "pf": 0.99}},
        }
    )  # fmt: skip
    flow = tieline.power_flow(case)
    run = tieline.simulate(case, mode=mode, t_end=0.05, record=["C.v?_rms_pu"])
    for phase, size in zip("abc", sizes(flow, "C")):
        assert np.ptp(run[f"C.v{phase}_rms_pu"]) < 1e-6
        assert run[f"C.v{phase}_rms_pu"][0] == pytest.approx(size, abs=1e-5)
