"""Phasor mode with `follow_frequency`."""

import numpy as np
import pytest
from circuits import island
from small_plants import plant

import tieline

FOLLOW = {"simulation.follow_frequency": True, "simulation.mode": "phasor"}


def test_the_modes_agree_on_a_closing_through_a_large_impedance():
    case = island(Zs__z_ohm=96)
    options = {"t_end": 4, "record": "G1.angle_deg", "record_step": 0.025}
    emt = tieline.simulate(case, **options)["G1.angle_deg"]
    usual, following = (
        abs(tieline.simulate(own, mode="phasor", **options)["G1.angle_deg"] - emt).max()
        for own in (case, case.set({"simulation.follow_frequency": True}))
    )
    assert following < 0.2 and usual == pytest.approx(2.3, abs=0.1)


@pytest.mark.parametrize("hz", [48, 60, 66, 72])
@pytest.mark.parametrize("conductors", [False, True])
def test_each_island_has_the_reactances_of_its_own_frequency(hz, conductors):
    data = {"bus": {name: {"kv": 10} for name in ("a", "b", "c")}}
    data["source"] = {"One": {"bus": "a"}, "Two": {"bus": "c", "r_ohm": 0.1, "x_ohm": 1}}
    data["breaker"] = {"CB": {"from": "a", "to": "c"}}
    data["impedance"] = {
        "RL": {"from": "a", "to": "b", "r_ohm": 3, "x_ohm": 4},
        "Far": {"from": "c", "r_ohm": 2.9, "x_ohm": 3},
    }
    data["capacitor"] = {"Bank": {"bus": "b", "q_mvar": 5}}
    data["event"] = [{"at_s": 0.05, "open": "CB"}, {"at_s": 0.1, "set": {"One.frequency_hz": hz}}]
    case = tieline.Case(data).set(FOLLOW | {"simulation.conductors": conductors})
    run, speed = tieline.simulate(case, t_end=0.3), hz / 60
    wanted = 10 / np.sqrt(3) / abs(3 + 4j * speed - 20j / speed)
    assert run["RL.current_ka"][-1] == pytest.approx(wanted, rel=1e-4)
    assert run["Far.current_ka"][-1] == pytest.approx(10 / np.sqrt(3) / 5, rel=1e-6)


def test_by_default_the_turbine_falls_short_by_the_slip():
    run = tieline.simulate(plant("falling-island"), mode="phasor")
    speed = run["G1.speed_pu"][-1]
    assert run["G1.pm_pu"][-1] == pytest.approx(0.6515 * speed, abs=1e-3)
    assert (1 - speed) / (1 - 0.9473) == pytest.approx(0.91, abs=0.01)


@pytest.mark.parametrize("follows", [False, True])
@pytest.mark.parametrize("hz", [48, 72])
def test_a_motor_starts_flat_far_from_nominal_frequency(follows, hz):
    motor = {"bus": "a", "mva": 1, "p_mw": 0.55, "h": 0.5}
    motor |= {"rs": 0.01, "xs": 0.08, "xm": 3.0, "rr": 0.015, "xr": 0.08}
    data = {"bus": {"a": {"kv": 11}}, "induction": {"M": motor}}
    data["source"] = {"S": {"bus": "a", "sc_mva": 100, "frequency_hz": hz}}
    case = tieline.Case(data).set(FOLLOW | {"simulation.follow_frequency": follows})
    assert tieline.simulate(case, t_end=1)["M.p_mw"] == pytest.approx(0.55, abs=1e-5)


def test_modes_say_that_they_do_not_follow():
    with pytest.warns(tieline.TielineWarning, match="follow_frequency is for runs"):
        found = tieline.modes(island().set({"simulation.follow_frequency": True}))
    assert found.eigenvalues == pytest.approx(tieline.modes(island()).eigenvalues)
