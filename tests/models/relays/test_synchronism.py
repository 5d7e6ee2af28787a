"""The synchronism check and the synchroniser."""

import pytest
from microgrids import ENGINE, MODES, at, orders, run, system

from tieline.errors import InputError

SIDES = {"breaker": "Main", "bus": "B", "grid_bus": "U"}


def apart(relay, grid, **kinds):
    return system(
        {"bus": "U", "sc_mva": 30, **grid},
        bus={"U": {"kv": 1}},
        breaker={"Main": {"from": "U", "to": "B", "closed": False}},
        load={"L": {"p_mw": 0.5}},
        relay={"R": SIDES | relay},
        **kinds,
    )


def drifting(hz, v_pu=1.0, **settings):
    island = {"X": {"model": "Droop", "frequency_hz": hz, "v_pu": v_pu}}
    return apart({"model": "SyncCheck", **settings}, {"angle_deg": 25}, inverter=island)


@pytest.mark.parametrize("mode", MODES)
def test_the_contacts_meet_a_delay_after_the_angle_has_entered_the_window(mode):
    result = run(drifting(60.08), mode, 0.7, ["R.*"])
    (closing,) = orders(result)
    assert closing.time_s == pytest.approx((25 - 10) / (360 * 0.08) + 0.05, abs=2e-4)
    assert at(result, "R.angle_deg", 0.3) == pytest.approx(-25 + 0.3 * 360 * 0.08, abs=1e-3)
    assert result["R.slip_hz"][result.time < 0.5] == pytest.approx(0.08, abs=1e-5)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("keys", [{"hz": 60.12}, {"hz": 60.08, "v_pu": 1.04}])
def test_too_much_slip_or_voltage_keeps_the_breaker_open(mode, keys):
    assert not orders(run(drifting(**keys), mode, 1, "R.permit"))


@pytest.mark.parametrize("mode", MODES)
def test_it_closes_once_for_each_time_that_it_is_enabled(mode):
    case = drifting(60.0, angle_deg=40, enabled=False)
    switches = [{"at_s": t, "set": {"R.enabled": on}} for t, on in ((0.2, 1), (2, 0), (2.1, 1))]
    result = run(case, mode, 2.3, "R.permit", *switches, {"at_s": 1.5, "open": "Main"})
    assert at(result, "R.permit", 0.19) == 1
    assert [e.time_s for e in orders(result)] == pytest.approx([0.3, 2.2], abs=1e-3)


def test_a_dead_bus_is_closed_onto_only_if_that_is_allowed():
    blackout = {"at_s": 0.1, "open": "X"}
    assert not orders(run(drifting(60.0), "phasor", 0.5, "R.permit", blackout))
    assert len(orders(run(drifting(60.0, dead_pu=0.1), "phasor", 0.5, "R.permit", blackout))) == 1


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("unit", ["machine", "inverter"])
def test_the_synchroniser_brings_an_island_in_from_opposition(mode, unit):
    governor, exciter = ("governor.", "exciter.") if unit == "machine" else ("", "")
    relay = {
        "model": "Synchroniser",
        "speed": f"G.{governor}speed_ref",
        "voltage": f"G.{exciter}vref",
    }
    own = (ENGINE if unit == "machine" else {"model": "VSM"}) | {"frequency_hz": 59.6, "v_pu": 0.95}
    case = apart(relay, {"angle_deg": 150, "v_pu": 1.02}, **{unit: {"G": own}})
    result = run(case, mode, 8, ["R.*", "G.current_pu"], step={"emt": 2e-4}.get(mode))
    (closing,) = orders(result)
    before = closing.time_s - 0.01
    assert abs(at(result, "R.angle_deg", before)) < 3
    assert abs(at(result, "R.slip_hz", before)) < 0.1 and abs(at(result, "R.dv_pu", before)) < 0.01
    assert result["G.current_pu"].max() < 1


def test_a_set_point_that_does_not_exist_is_refused():
    case = apart(
        {"model": "Synchroniser", "speed": "G.speedref"}, {}, inverter={"G": {"model": "VSM"}}
    )
    with pytest.raises(InputError, match="Did you mean speed_ref"):
        run(case, "phasor", 0.1, "R.permit")
