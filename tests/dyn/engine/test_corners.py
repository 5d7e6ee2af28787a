"""Nothing rings after a corner, and nothing leaks or jumps where it is cut off."""

import numpy as np
import pytest
from small_plants import alternation, plant

import tieline


@pytest.mark.parametrize("step", [1e-5, 7e-6])
@pytest.mark.parametrize("shape", ["ramp", "points"])
def test_a_capacitor_draws_the_slope_of_its_voltage(step, shape):
    case = plant("ramp-on-capacitor")
    if shape == "points":
        points = [[0, 0], [0.001, 10], [0.0015, 10], [0.0025, 5]]
        case = case.set({"Ramp.v_kv": None, "Ramp.rise_s": None, "Ramp.points": points})
    run = tieline.simulate(case, step=step)
    corners = np.array([0.001, 0.002, 0.0025, 0.0035])
    away = abs(run.time[:, None] - corners).min(axis=1) > 1.01 * step
    wanted = np.array([0, 0.1, 0, -0.05 * (shape == "points"), 0])[corners.searchsorted(run.time)]
    assert run["C1.ia_ka"][away] == pytest.approx(wanted[away], abs=1e-6)
    assert run["C1.ia_ka"].max() < 0.1 + 1e-6


@pytest.mark.parametrize("start_s", [0, 0.001, 0.001003])
def test_a_step_and_an_impulse_leave_no_ringing(start_s):
    case = plant("ramp-on-capacitor", Ramp__start_s=start_s, Ramp__rise_s=0)
    run = tieline.simulate(case)
    later = run.time > start_s + 3e-5
    assert abs(run["C1.ia_ka"][later]).max() < 1e-4
    impulse = {"Ramp.rise_s": None, "Ramp.front_s": 5e-4, "Ramp.tail_s": 5e-3}
    run, t = tieline.simulate(case.set(impulse)), run.time[later] - start_s
    wanted = 1e-4 * (np.exp(-t / 5e-4) / 5e-4 - np.exp(-t / 5e-3) / 5e-3)
    assert run["C1.ia_ka"][later] == pytest.approx(wanted, abs=2e-4)


def test_the_end_of_an_events_ramp_leaves_no_ringing():
    data = {"bus": {"a": {"kv": 10}}, "source": {"S": {"bus": "a"}}}
    data["capacitor"] = {"C": {"bus": "a", "c_uf": 10}}
    ramp = {"at_s": 0.01, "set": {"S.v_pu": 0.5}, "ramp_s": 0.00671}
    run = tieline.simulate(data, t_end=0.05, events=[ramp])
    assert alternation(run["C.ia_ka"][run.time > 0.017]) < 1e-6


@pytest.mark.parametrize("step", [5e-5, 1.3e-5, 5e-6])
@pytest.mark.parametrize("chop_ka", [0.001, 0.01, 0.037])
def test_a_reactor_is_dead_once_its_arrester_has_stopped(step, chop_ka):
    run = tieline.simulate(plant("chopped-reactor", CB__chop_ka=chop_ka), step=step)
    assert run.measure("peak(bay.vabc_kv, from_s=0.05)") < 0.02
    assert run.measure("peak(CB.va_across_kv, from_s=0.05)") == pytest.approx(112.68, abs=0.03)


def test_an_unbalanced_start_does_not_ring():
    run = tieline.simulate(plant("unbalanced-start"))
    assert run["gen.vb_pu"][-4:] == pytest.approx([-0.541, -0.525, -0.509, -0.493], abs=1e-3)
    assert alternation(run["gen.vb_pu"][5:]) < 2e-5


def test_a_slight_unbalance_is_not_made_worse_by_that_damping():
    run = tieline.simulate(plant("unbalanced-start", Traction__p_mw=2e-4, Traction__q_mvar=1e-4))
    assert np.ptp(run["gen.v_pu"]) < 1e-4


def test_a_state_stays_on_its_limit():
    short = {"at_s": 0.05, "fault": "gen", "duration_s": 0.2}
    case = plant("falling-island", simulation__record_step_s=None)
    run = tieline.simulate(case, t_end=0.25, events=[short], record="G1.efd_pu")
    assert (run["G1.efd_pu"][run.time > 0.15] == 5).all()


@pytest.mark.parametrize(
    "connection", [{}, {"Bank__neutral": "earthed", "Bank__connection": "delta"}]
)
def test_an_unearthed_bank_has_the_textbooks_recovery_voltage(connection):
    run = tieline.simulate(plant("floating-bank", **connection))
    peaks = sorted(run.measure(f"peak(CB.v{phase}_across_kv)") for phase in "abc")
    assert np.array(peaks) / (138 * np.sqrt(2 / 3)) == pytest.approx([1.866, 1.866, 2.5], abs=0.01)


def test_trapped_charge_stays_behind_a_closed_pole():
    assert tieline.simulate(plant("trapped-charge"))["bay.va_pu"][-1] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("ohm", [10, 1e5, 1e7, 1e8])
def test_a_diode_blocks_however_small_its_current(ohm):
    run = tieline.simulate(plant("half-wave", Load__r_ohm=ohm))
    assert run["dc.va_kv"] == pytest.approx(
        np.maximum(run["ac.va_kv"], 0) * (run.time > 0), abs=1e-3
    )


def test_every_signal_of_a_saturable_transformer_can_be_recorded():
    run = tieline.simulate("transformer_inrush", t_end=0.03, record="*")
    assert "T1.flux_a_pu" in run.signals and all(np.isfinite(run[s]).all() for s in run.signals)


def test_earthed_stars_that_earth_nothing_leave_the_phases_balanced():
    data = {"bus": {"a": {"kv": 400}, "b": {"kv": 13.8}}}
    data["source"] = {"S": {"bus": "a", "sc_mva": 9000, "neutral": "floating"}}
    data["transformer"] = {"T": {"from": "a", "to": "b", "mva": 900, "x_pu": 0.05}}
    run = tieline.simulate(data, t_end=0.05)
    assert run["b.va_pu"] == pytest.approx(np.cos(120 * np.pi * run.time), abs=1e-8)


def test_a_surge_beside_meters_needs_no_cycle_of_memory():
    from tieline.dyn.engine.engine import Engine

    case = plant("two-arresters", simulation__step_s=1e-8, simulation__t_end_s=2e-5)
    engine = Engine(case, ["yard.va_rms_pu"])
    assert engine.state.rings.size < 50_000
    values = engine.advance(engine.timing.steps)[0, 0]
    assert values == pytest.approx(values[0], abs=1e-7) and abs(values[0] - 1) < 0.01
