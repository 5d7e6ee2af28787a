"""A negative leg of a transformer's star equivalent is leakage, and no capacitor."""

import numpy as np
import pytest

import tieline
from tieline import TielineWarning

pytestmark = pytest.mark.filterwarnings("error::tieline.TielineWarning")
OMEGA = 120 * np.pi
SUPPLY = 0.02 * np.exp(1j * np.arctan(10))  # 5000 MVA, in per unit of 100 MVA
PEAK_KA = 100 / 230 * np.sqrt(2 / 3)
FAULT = {"at_s": 0.01, "fault": "mv", "phases": "abcg"}


def star(**changes):
    """230, 115 and 13.8 kV with no load; write T2__x_pu for the key T2.x_pu."""
    legs = {
        "T1": {"from": "hv", "to": "star", "r_pu": 0.002, "x_pu": 0.09},
        "T2": {"from": "star", "to": "mv", "r_pu": 0.001, "x_pu": -0.01},
        "T3": {"from": "star", "to": "lv", "r_pu": 0.002, "x_pu": 0.21, "connection": "YNd1"},
    }
    case = {
        "bus": {"hv": {"kv": 230}, "star": {"kv": 230}, "mv": {"kv": 115}, "lv": {"kv": 13.8}},
        "source": {"Supply": {"bus": "hv", "sc_mva": 5000}},
        "transformer": {name: leg | {"mva": 100} for name, leg in legs.items()},
    }
    return tieline.Case(case).set({key.replace("__", "."): v for key, v in changes.items()})


def fault_error(case, z=0.003 + 0.08j, signal="Supply.ia_ka", supply=SUPPLY, t_end=0.1):
    """Against the closed form of R and L that are closed onto a sinusoid, over its peak."""
    run = tieline.simulate(case, mode="emt", t_end=t_end, events=[FAULT], record=signal)
    z, t = z + supply, np.maximum(run.time, 0.01)
    offset = np.exp(1j * OMEGA * 0.01 - OMEGA * z.real / z.imag * (t - 0.01))
    expected = PEAK_KA * ((np.exp(1j * OMEGA * t) - offset) / z).real
    return abs(run[signal] - expected).max() / abs(expected).max()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"T2__from": "mv", "T2__to": "star"},
        {"T1__x_pu": -0.01, "T2__x_pu": 0.09},
        {"T1__r_pu": 0.004, "T2__r_pu": -0.001},
        {"T2__mva": 50, "T2__x_pu": -0.005, "T2__r_pu": 0.0005},
        {"T2__r0_pu": 0.001, "T1__x0_pu": 0.08},
        {"T2__connection": "Dyn1"},
        {"T3__closed": False},
    ],
)
def test_a_fault_behind_a_negative_leg_has_the_offset_of_the_sum_of_the_legs(changes):
    assert fault_error(star(**changes)) < 1e-3


IRON = {"g_pu": 0.001, "b_pu": 0.003}


@pytest.mark.parametrize(
    "keys",
    [
        *(
            {f"T2.{k}": v for k, v in IRON.items()} | {"T2.magnetising": m}
            for m in ("from", "middle")
        ),
        {f"T1.{k}": v for k, v in IRON.items()} | {"T1.magnetising": "to"},
        {"T3.from_shunt_mva": [0.1, 0.3], "T2.from_shunt_mva": [0.1, 0.2]},
        {"T1.b_pu": 0.003, "T1.saturation": {"knee_pu": 1.2, "x_pu": 0.2}},
    ],
)
def test_core_losses_and_small_shunts_at_the_star_point_leave_it_stable(keys):
    assert fault_error(star().set(keys), t_end=1.0) < 2e-3


@pytest.mark.parametrize("phases", ["ag", "bc"])
def test_a_loaded_star_answers_an_unbalanced_fault_as_the_three_winding_transformer(phases):
    loads = {
        "impedance": {"Load": {"from": "mv", "r_ohm": 200}},
        "capacitor": {"Bank": {"bus": "lv", "q_mvar": 10}},
        "event": [FAULT | {"phases": phases, "duration_s": 0.04}],
    }
    sides = [{"bus": "hv", "r_pu": 0.002}, {"bus": "mv", "r_pu": 0.001}]
    sides.append({"bus": "lv", "r_pu": 0.002, "connection": "delta"})
    unit = {"mva": 100, "x_pu": [0.08, 0.3, 0.2], "windings": sides}
    whole = star().without("T1", "T2", "T3", "star").add({"multiwinding": {"T": unit}})
    signals = ["Supply.ia_ka", "Supply.ib_ka", "mv.vb_kv", "lv.vab_kv"]
    found, expected = (
        tieline.simulate(case.add(loads), t_end=0.1, record=signals) for case in (star(), whole)
    )
    for name in signals:
        assert abs(found[name] - expected[name]).max() < 1e-4 * abs(expected[name]).max()


def test_a_negative_branch_between_two_star_points_is_made_up_for_by_both():
    second = {"from": "far", "mva": 100, "x_pu": 0.05}
    case = star(T2__to="lv", T1__x_pu=0.05, T3__x_pu=0.05).add({"bus": {"far": {"kv": 230}}})
    case = case.set({"T2.to": "far", "T2.x_pu": -0.03}).add(
        {
            "bus": {"aux": {"kv": 33}},
            "transformer": {"T4": second | {"to": "mv"}, "T5": second | {"to": "aux"}},
        }
    )
    assert fault_error(case, 0.003 + 0.07j) < 1e-3


def test_a_sweep_of_a_leg_through_zero_gives_each_scenario_its_own_run():
    values, measure = [-0.02, -0.01, 0.01], "peak(Supply.iabc_ka)"
    options = {"events": [FAULT], "t_end": 0.04}
    swept = tieline.sweep(star(), {"T2.x_pu": values}, measure, **options)[measure]
    positive = [star(T1__x_pu=0.089 + x, T2__x_pu=0.001) for x in values]
    expected = [tieline.simulate(case, **options).measure(measure) for case in positive]
    assert swept == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "case",
    [
        star().add({"impedance": {"Load": {"from": "star", "r_ohm": 2000}}}),
        star().add({"event": [{"at_s": 0.01, "fault": "star", "r_ohm": 500}]}),
        star(T2__x_pu=-0.07).add({"impedance": {"Load": {"from": "mv", "r_ohm": 200}}}),
    ],
)
def test_a_negative_leg_that_nothing_makes_up_for_is_named_and_stays_bounded(case):
    case = case.add({"impedance": {"Town": {"from": "mv", "r_ohm": 500}}})
    with pytest.warns(TielineWarning, match="transformer.T2: its leakage reactance is negative"):
        run = tieline.simulate(case, t_end=0.1, step=1e-5, record="mv.va_pu")
    assert run.measure("peak(mv.va_pu, from_s=0.05)") == pytest.approx(1, abs=0.05)


def test_a_negative_leakage_grows_with_the_harmonic_as_any_other():
    case = star().add({"impedance": {"Short": {"from": "hv", "r_ohm": 1e-6}}})
    found = tieline.scan(case, "mv", [300])
    assert found.curves["positive"][0] == pytest.approx((0.003 + 0.4j) * 115**2 / 100, 1e-4)


MATPOWER = """function mpc = star
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 {kv} 1 1.1 0.9;
           3 1 0 0 0 0 1 1 0 115 1 1.1 0.9; 4 1 0 0 0 0 1 1 0 13.8 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 99 0];
mpc.branch = [1 2 0.002 0.09 0 0 0 0 {ratio} 0 1 -360 360;
              2 3 0.001 -0.01 0 0 0 0 {ratio} 0 1 -360 360;
              2 4 0.002 0.21 0 0 0 0 {ratio} 0 1 -360 360];
"""


@pytest.mark.parametrize(("kv", "ratio"), [(1, 1), (230, 0), (115, 0)])
def test_a_star_of_a_grid_file_is_found_whichever_legs_are_written_as_lines(
    tmp_path, monkeypatch, recwarn, kv, ratio
):
    (tmp_path / "star.m").write_text(MATPOWER.format(kv=kv, ratio=ratio))
    case = tieline.load(tmp_path / "star.m").without("gen_1_1")
    case = case.add({"source": {"Supply": {"bus": "1", "sc_mva": 5000}}})
    monkeypatch.setitem(FAULT, "fault", "3")
    assert fault_error(case) < 1e-3
    said = [str(warning.message) for warning in recwarn]
    assert len(said) == (kv == 115)
    assert all("star.m, line 7: line.line_2_3_1" in text for text in said)


def test_a_star_of_an_opendss_script_is_found(tmp_path):
    (tmp_path / "star.dss").write_text(
        "New Circuit.c bus1=hv basekv=230 r1=1 x1=10 r0=1 x0=10\n"
        "New Transformer.a buses=[hv s] kvs=[230 230] kvas=[1e5 1e5] xhl=9 %rs=[.1 .1]\n"
        "New Transformer.b buses=[s mv] kvs=[230 115] kvas=[1e5 1e5] xhl=-1 %rs=[.05 .05]\n"
        "~ %noloadloss=0.05\n"
        "New Transformer.c buses=[s lv] kvs=[230 13.8] kvas=[1e5 1e5] xhl=21 conns=[wye delta]\n"
    )
    case = tieline.load(tmp_path / "star.dss")
    assert fault_error(case, signal="vsource_source.ia_ka", supply=(1 + 10j) / 529) < 1e-3


@pytest.mark.parametrize("keys", [{"g_mw": 0.1, "b_mvar": -0.3}, {"g_mw": 0.1}, {"b_mvar": -0.3}])
def test_a_magnetising_shunt_on_the_star_point_is_one_more_leg(keys):
    case = star().add({"shunt": {"Core": {"bus": "star"} | keys}})
    assert fault_error(case, t_end=1.0) < 2e-3
    run = tieline.simulate(case, t_end=0.02, record="Core.p_mw")
    assert run["Core.p_mw"] == pytest.approx(tieline.power_flow(case).power("Core").real, abs=1e-5)
