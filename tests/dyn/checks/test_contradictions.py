"""Settings that contradict each other are named, and sound ones are not."""

import pytest
from microgrids import ENGINE, MODES, run, system

from tieline.errors import InputError, TielineWarning

pytestmark = pytest.mark.filterwarnings("error::tieline.errors.TielineWarning")
FOLLOWER = {"model": "GridFollowing", "p_mw": 0.3}
SEPARATE = {"at_s": 0.1, "open": "Main"}


def engine(p_mw=None, **governor):
    return ENGINE | {"p_mw": p_mw, "governor": {"model": "IslandGovernor", **governor}}


def feeder(**kinds):
    return system(
        {"bus": "U", "sc_mva": 50},
        bus={"U": {"kv": 1}},
        breaker={"Main": {"from": "U", "to": "B"}},
        load={"L": {"p_mw": 0.4}},
        **kinds,
    )


def notes(result):
    return [(e.time_s, e.reason) for e in result.events if e.name == "island"]


def test_two_isochronous_machines_are_named_at_the_start():
    machines = {"A": engine(isochronous=True), "C": engine(0.3, isochronous=True)}
    with pytest.warns(TielineWarning, match="at the start, A and C are isochronous.*shares_with"):
        run(system(machine=machines, load={"L": {"p_mw": 0.6}}), "phasor", 0.1, "B.v_pu")


def test_isochronous_machines_on_a_sharing_line_are_not():
    machines = {"A": engine(isochronous=True), "C": engine(0.3, isochronous=True, shares_with="a")}
    result = run(system(machine=machines, load={"L": {"p_mw": 0.6}}), "phasor", 0.1, "B.v_pu")
    assert not result.events


def test_a_machine_and_an_inverter_that_turn_isochronous_are_named_when_the_island_forms():
    case = feeder(machine={"A": engine(0.2)}, inverter={"X": {"model": "Droop", "p_mw": 0.1}})
    both = {"when": "Main.closed < 0.5", "set": {"A.governor.isochronous": 1, "X.isochronous": 1}}
    with pytest.warns(TielineWarning, match=r"from 0\.1\d* s, A and X are isochronous"):
        run(case, "phasor", 0.5, "B.v_pu", SEPARATE, both)


@pytest.mark.parametrize("mode", MODES)
def test_a_scripted_island_of_followers_is_named_before_the_first_step(mode):
    warned = []
    with pytest.warns(TielineWarning, match="from 0.1 s, nothing forms the voltage.* X") as seen:
        case, progress = feeder(inverter={"X": FOLLOWER}), lambda *_: warned.append(len(seen))
        result = run(case, mode, 0.2, "B.v_pu", SEPARATE, progress=progress)
    assert warned[0] == len(seen) == 1
    assert [time for time, _ in notes(result)] == [pytest.approx(0.1, abs=0.01)]


def test_an_island_that_a_relay_makes_is_named_at_the_time_of_the_trip():
    relay = {"model": "Overcurrent", "breaker": "Main", "instantaneous_ka": 0.01, "delay_s": 0.2}
    with pytest.warns(TielineWarning, match="from 0.25 s, nothing forms"):
        run(feeder(inverter={"X": FOLLOWER}, relay={"R": relay}), "phasor", 0.5, "B.v_pu")


def test_an_island_that_a_callback_makes_is_named():
    def callback(control):
        if control.time > 0.15:
            control.open("Main")

    with pytest.warns(TielineWarning, match="from 0.2 s, nothing forms"):
        case = feeder(inverter={"X": FOLLOWER})
        run(case, "phasor", 0.5, "B.v_pu", callback=callback, callback_interval=0.1)


def test_the_loss_of_the_last_forming_unit_is_named_and_that_of_a_follower_is_not():
    case = system(inverter={"F": {"model": "VSM"}, "X": FOLLOWER}, load={"L": {"p_mw": 0.4}})
    assert not notes(run(case, "phasor", 0.2, "B.v_pu", {"at_s": 0.1, "open": "X"}))
    with pytest.warns(TielineWarning, match="nothing forms the voltage in the island of X"):
        run(case, "phasor", 0.2, "B.v_pu", {"at_s": 0.1, "open": "F"})


def test_followers_with_no_source_are_refused_by_the_power_flow():
    with pytest.raises(Exception, match="no source") as caught:
        run(system(inverter={"X": FOLLOWER}, load={"L": {"p_mw": 0.3}}), "phasor", 0.1, "B.v_pu")
    assert caught.value.remedy
    with pytest.raises(InputError, match="cannot be an island's reference"):
        system(inverter={"X": FOLLOWER | {"angle_deg": 0}})


def test_an_isochronous_unit_is_named_only_if_it_stays_on_the_grid():
    case = feeder(machine={"A": engine(0.2)})
    change = {"at_s": 0.5, "set": {"A.governor.isochronous": 1}}
    assert not notes(run(case, "phasor", 5, "B.v_pu", change))
    with pytest.warns(TielineWarning, match="from 0.5 s, Grid sets the frequency"):
        run(case, "phasor", 12, "B.v_pu", change)
