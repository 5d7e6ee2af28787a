"""A machine's island controls: their steady states, their changes of mode, and the limiters."""

import math

import numpy as np
import pytest
from microgrids import ENGINE, MODES, at, run, system

STEP = {"at_s": 0.0, "close": "Extra"}
LOADS = {"L": {"p_mw": 0.5}, "Extra": {"p_mw": 0.2, "q_mvar": 0.1, "closed": False}}


def engine(governor=None, exciter=None, **keys):
    controls = {"governor": governor, "exciter": exciter}
    return ENGINE | {key: ENGINE[key] | (own or {}) for key, own in controls.items()} | keys


def slowly(case, mode, t_end, record, *events):
    return run(case, mode, t_end, record, *events, step={"emt": 5e-4}.get(mode))


def on_grid(**keys):
    return system({"sc_mva": 10}, machine={"G": engine(p_mw=0.6, q_mvar=0.2, **keys)})


@pytest.mark.parametrize("mode", MODES)
def test_the_first_rate_of_change_of_frequency_is_the_lost_power_over_twice_the_inertia(mode):
    case = system(machine={"G": engine({"engine_s": 0.2}, ra=0)}, load=LOADS)
    result = run(case, mode, 0.05, ["G.speed_pu", "G.p_mw"], STEP, step=1e-4)
    lost = np.trapezoid(result["G.p_mw"][100:] - 0.5, result.time[100:]) / 0.04
    rate = (result["G.speed_pu"][-1] - result["G.speed_pu"][100]) / 0.04
    assert lost > 0.1 and rate == pytest.approx(-lost / (2 * 1.5), rel=0.01)


@pytest.mark.parametrize("mode", MODES)
def test_droop_then_isochronous_then_droop_with_no_step_in_the_fuel(mode):
    changes = [{"at_s": t, "set": {"G.governor.isochronous": on}} for t, on in ((8, 1), (16, 0))]
    result = slowly(system(machine={"G": engine()}, load=LOADS), mode, 24, "G.*", STEP, *changes)
    drooped = 1 - 0.04 * (result["G.p_mw"][-1] - 0.5)
    speeds = [at(result, "G.speed_pu", t) for t in (8, 16, 24)]
    assert speeds == pytest.approx([drooped, 1, drooped], abs=2e-5)
    assert result["G.v_pu"][-1] == pytest.approx(1 - 0.05 * result["G.q_mvar"][-1], abs=1e-5)
    for change in (8, 16):
        demand = [at(result, "G.governor.demand", change + late) for late in (0, 0.02)]
        assert demand[1] == pytest.approx(demand[0], abs=1e-3)  # a bump would be 0.12


@pytest.mark.parametrize("mode", MODES)
def test_isochronous_machines_on_a_sharing_line_carry_equal_loads_in_per_unit(mode):
    machines = {
        "A": engine({"isochronous": True, "shares_with": "C"}),
        "C": engine({"isochronous": True, "shares_with": "A", "ki": 10}, mva=2, p_mw=0.1),
    }
    result = slowly(system(machine=machines, load=LOADS), mode, 25, ["?.p_mw", "A.speed_pu"], STEP)
    assert result["C.p_mw"][-1] == pytest.approx(2 * result["A.p_mw"][-1], rel=1e-3)
    assert result["A.speed_pu"][-1] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("mode", MODES)
def test_the_exciter_changes_to_a_power_factor_and_back_without_a_step(mode):
    changes = [{"at_s": t, "set": {"G.exciter.pf_control": on}} for t, on in ((1, 1), (15, 0))]
    result = slowly(on_grid(exciter={"pf": -0.95}), mode, 30, ["G.q_mvar", "G.efd_pu"], *changes)
    absorbed = -0.6 * math.tan(math.acos(0.95))
    assert [at(result, "G.q_mvar", t) for t in (1, 15, 30)] == pytest.approx(
        [0.2, absorbed, 0.2], abs=1e-3
    )
    for change in (1, 15):
        field = [at(result, "G.efd_pu", change + late) for late in (0, 0.01)]
        assert field[1] == pytest.approx(field[0], abs=2e-3)


def test_reactive_power_is_held_around_a_standard_exciter():
    sexs = {"model": "SEXS", "ta_tb": 0.2, "tb": 5, "k": 200, "te": 0.05, "emin": 0, "emax": 6}
    unit = engine(p_mw=0.6, q_mvar=0.2, limiters=[{"model": "PowerFactor", "pf_control": True}])
    case = system({"sc_mva": 10}, machine={"G": unit | {"exciter": sexs}})
    result = run(case, "phasor", 20, "G.q_mvar", {"at_s": 0, "set": {"Grid.v_pu": 0.97}})
    assert result["G.q_mvar"].max() > 0.3
    assert result["G.q_mvar"][-1] == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize("mode", MODES)
def test_the_field_current_is_brought_back_once_its_allowance_is_spent(mode):
    case = on_grid(limiters=[{"model": "Overexcitation", "ifd_max": 2.1, "allowance": 2}])
    events = [{"at_s": t, "set": {"Grid.v_pu": v}} for t, v in ((0, 0.9), (25, 1.0))]
    result = slowly(case, mode, 40, ["G.ifd_pu", "G.overexcitation.*"], *events)
    free = result.time < result.time[result["G.overexcitation.active"].argmax()]
    heating = np.maximum((result["G.ifd_pu"][free] / 2.1) ** 2 - 1, 0)
    assert np.trapezoid(heating, result.time[free]) == pytest.approx(2, rel=0.02)
    assert at(result, "G.ifd_pu", 25) == pytest.approx(2.1, abs=2e-3)
    assert result["G.ifd_pu"][-1] == pytest.approx(result["G.ifd_pu"][0], abs=2e-3)


@pytest.mark.parametrize("mode", MODES)
def test_the_under_excitation_limiter_holds_its_line(mode):
    case = on_grid(limiters=[{"model": "Underexcitation", "q_min": -0.3, "slope": 0.2}])
    result = slowly(case, mode, 15, ["G.q_mvar", "G.v_pu"], {"at_s": 0, "set": {"Grid.v_pu": 1.1}})
    line = -0.3 * result["G.v_pu"][-1] ** 2 + 0.2 * 0.6
    assert result["G.q_mvar"][-1] == pytest.approx(line, abs=1e-3)
