import numpy as np
import pytest
from circuits import CLASSICAL_START, classical, equal_area_time, island, quiet_island

import tieline


def test_critical_clearing_time_is_that_of_the_equal_area_criterion():
    start, exact = np.angle(CLASSICAL_START), equal_area_time()
    vary = {"Short.duration_s": [exact - 5e-4, exact + 5e-4]}
    swing = tieline.sweep(classical(0.1), vary, "max(G.angle_deg)")["max(G.angle_deg)"]
    assert swing[0] < 180 - np.degrees(start) and swing[1] > 360


def test_conductors_give_the_positive_sequence_result_on_a_balanced_case():
    names = ["G1.angle_deg", "G1.p_mw", "island.vb_kv", "DJ1.ic_ka", "Plant.q_mvar"]
    one, three = (
        tieline.simulate(island(simulation__conductors=flag), mode="phasor", t_end=2, record=names)
        for flag in (False, True)
    )
    for name in names:
        assert three[name] == pytest.approx(one[name], abs=1e-5)


def test_rotor_angles_agree_between_the_modes_after_a_mild_event():
    case = island(Zs__z_ohm=15)
    emt, phasor = (
        tieline.simulate(case, mode=mode, t_end=3, record="G1.angle_deg")
        for mode in ("emt", "phasor")
    )
    own = np.interp(phasor.time, emt.time, emt["G1.angle_deg"])
    assert np.ptp(own) > 5 and abs(own - phasor["G1.angle_deg"]).max() < 0.5


def faulted(phases, **changes):
    far = {
        "bus": {"far": {"kv": 13.8}},
        "line": {"L": {"from": "island", "to": "far", "r_ohm": 1, "x_ohm": 6}},
    }
    far["event"] = [{"at_s": 0.02, "fault": "far", "phases": phases}]
    return quiet_island(G1__exciter=None, G1__frequency_hz=60, **changes).add(far)


@pytest.mark.parametrize("phases", ["bc", "ag"])
def test_sustained_unbalanced_fault_has_the_same_currents_in_both_modes(phases):
    names = [f"G1.i{p}_rms_ka" for p in "abc"]
    emt, phasor = (
        tieline.simulate(faulted(phases, G1__h=0), mode=mode, t_end=3, record=names)
        for mode in ("emt", "phasor")
    )
    assert [emt[n][-1] for n in names] == pytest.approx([phasor[n][-1] for n in names], rel=0.01)


def test_negative_sequence_current_brakes_the_rotor_as_in_emt():
    case = faulted("bc", G1__h=0, G1__td20=0.02, G1__tq20=0.02)
    emt, phasor = (
        tieline.simulate(case, mode=mode, t_end=3, record="G1.torque_pu")
        for mode in ("emt", "phasor")
    )
    unbraked = tieline.simulate(
        case.set({"G1.r2": 0.004}), mode="phasor", t_end=3, record="G1.torque_pu"
    )
    mean = emt["G1.torque_pu"][-2000:].mean()
    assert abs(phasor["G1.torque_pu"][-1] - mean) < 0.3 * abs(unbraked["G1.torque_pu"][-1] - mean)


def test_an_open_phase_carries_no_current():
    events = [{"at_s": 0.5, "open": "DJ1", "phases": "a"}]
    run = tieline.simulate(island(), mode="phasor", t_end=1, events=events, record="DJ1.i?_rms_ka")
    assert run["DJ1.ia_rms_ka"][-1] == 0 and run["DJ1.ib_rms_ka"][-1] > 0.01


@pytest.mark.parametrize("mode", ["phasor", "emt"])
def test_lags_far_shorter_than_the_step_act_as_if_bypassed(mode):
    def field(lag):
        case = island(G1__exciter__tr=lag, G1__exciter__ta=lag, Zs__z_ohm=30)
        return tieline.simulate(case, mode=mode, t_end=1, record="G1.efd_pu")["G1.efd_pu"]

    bypassed = field(0)
    assert abs(field(1e-6) - bypassed).max() < 2e-3 * np.ptp(bypassed)
