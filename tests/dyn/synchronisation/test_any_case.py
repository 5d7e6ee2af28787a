"""The study on other networks and with other settings, and its refusals."""

import pickle

import numpy as np
import pytest
from sync_cases import closings_of, coarse, island, limits_of, stress_of, with_inverters

import tieline
from tieline.cli.app import run
from tieline.dyn.synchronisation.closings import Closing, as_columns, wrapped
from tieline.dyn.synchronisation.reductions import Outcome, Swing
from tieline.dyn.synchronisation.stability import bands

QUICK = {"angle_step_deg": 30, "v_step_pu": 0.2, "emt_step_s": 2e-4}
AT_1_PU = {"v_min_pu": 1, "v_max_pu": 1}


def worst_peak(stress, ohm, measure):
    """By plain `sweep`, with none of the study's machinery."""
    case = island(Closing__at_s=0, G1__frequency_hz=60, Zs__z_ohm=ohm)
    vary = {"G1.v_pu": [0.93, 1.05], "Grid.v_pu": [0.93, 1.05], "Grid.angle_deg": range(0, 360, 30)}
    return tieline.sweep(case, vary, measure, t_end=stress.window_s, step=2e-4)[measure].max()


def test_a_stated_limit_is_just_met_at_the_least_impedance():
    limits = {"limit": "stated", "limit_torque_pu": 2.0, "limit_current_pu": {"g1": 9}}
    found = stress_of(island(), **limits, **QUICK)
    at, below = (worst_peak(found, found.ohm - less, "peak(G1.torque_pu)") for less in (0, 0.1))
    assert at <= 2.0 < below and found.deciding.quantity == "torque"


def test_the_fault_limit_is_a_multiple_of_the_offset_subtransient_current():
    found = limits_of(island(), limit="fault", limit_factor=0.5)
    subtransient = abs(1 + 0.213j * complex(0.95, -0.312)) / 0.213
    assert 0.85 * subtransient < found["G1.current_pu"] < subtransient


def test_a_peak_at_the_end_of_the_window_lengthens_it():
    limits = {"limit": "stated", "limit_torque_pu": 9, "limit_current_pu": 2.5}
    short, usual = (stress_of(island(), window_s=s, **limits, **QUICK) for s in (0.004, 0.1))
    assert short.window_s >= 0.008 and short.ohm == usual.ohm


def test_a_sag_limit_asks_for_more_impedance():
    found = stress_of(island(), limit_sag_pu=0.8, **QUICK)
    assert found.deciding.quantity == "sag" and found.ohm > 40
    assert found.proof["min(island.v_pu)"].min() == pytest.approx(0.8, abs=0.002)


def test_voltages_and_lead_are_those_at_the_breaker_whatever_lies_between():
    closings, _ = closings_of(tieline.load("cogeneration").add(
        {"load": {"Town": {"bus": "substation", "p_mw": 30, "q_mvar": 10}}}
    ))  # fmt: skip
    case = closings.placed(closings.open_case, Closing(0, 1.04, 0.96, -70))
    now = tieline.simulate(case, mode="phasor", t_end=0.02, record=["link.*", "substation.*"])
    assert (now["link.v_pu"][0], now["substation.v_pu"][0]) == pytest.approx((1.04, 0.96), abs=1e-5)
    lead = now["link.angle_deg"][0] - now["substation.angle_deg"][0]
    assert wrapped(lead) == pytest.approx(-70, abs=1e-3)


def test_a_shaft_section_can_set_the_impedance():
    found = stress_of(tieline.load("cogeneration"), limit_shaft_pu={"Steam": 1.0}, **QUICK)
    assert found.deciding.signal == "Steam.shaft.torque1_pu"
    assert found.proof["peak(Steam.shaft.torque1_pu)"].max() == pytest.approx(1.0, abs=0.003)
    assert {"peak(Gas.torque_pu)", "peak(Steam.current_pu)"} < set(found.proof.measures)


def test_two_equal_islands_mirror_each_other():
    twin = {key: island()[key].to_table() | {"bus": "utility"} for key in ("G1", "Plant")}
    case = island().without("Grid")
    case = case.add({"machine": {"G2": twin["G1"]}, "load": {"Town": twin["Plant"]}})
    found = coarse(case, island="island", limit_current_pu=2, limit_torque_pu=3, units=["G1", "G2"])
    peaks, swings = found.results["stress"], found.results["stability"]
    mirrored = np.roll(peaks["peak(G2.current_pu)"][0].transpose(1, 0, 2)[..., ::-1], 1, axis=-1)
    assert peaks["peak(G1.current_pu)"][0] == pytest.approx(mirrored, rel=1e-4)
    assert swings["travel_deg"][-1, 0, 0, 2:5] == pytest.approx([60, 0, -60], abs=2)


def test_the_best_x_over_r_is_chosen_and_a_missing_bypass_is_supplied():
    found = coarse(island(), x_over_r=[0.5, 8], bypass=None, **AT_1_PU)
    search = found.to_dict()["x_over_r_search"]
    best = min(search, key=lambda row: (row["failures"], row["recommended_ohm"]))
    assert search[0]["stress_ohm"] != search[1]["stress_ohm"]
    assert (found.x_over_r, found.recommended_ohm) == (best["x_over_r"], best["recommended_ohm"])
    assert found.ratings["x_ohm"] / found.ratings["r_ohm"] == pytest.approx(found.x_over_r)
    assert "short the impedance" in str(found) and found.bypass_passes
    assert not found.mode_must_change and "fights" not in str(found)


def test_a_bypass_that_is_too_hard_at_once_goes_in_steps():
    """The turbine takes up more load on closing, which leaves an angle across the impedance."""
    settings = {"set_on_closing": {"G1.pm_pu": 1.25}, "bypass_interval_s": 2, **AT_1_PU}
    found = coarse(island(G1__d=30), z_max_ohm=40, limit_factor=1.1, **settings)
    assert len(found.bypass_steps_ohm) > 1 and found.bypass_passes
    assert "A single step would reach" in str(found)
    sections = found.case.of_kind("impedance").values()
    assert sum(np.hypot(z.r_ohm, z.x_ohm) for z in sections) == pytest.approx(found.recommended_ohm)


def test_where_nothing_pulls_in_the_verdict_says_so():
    settings = {"set_on_closing": {"G1.pm_pu": 3}, "angle_step_deg": 90, "duration_s": 2}
    found = coarse(island(), **settings, **AT_1_PU)
    assert "none can be recommended" in found.verdict[0]
    assert found.bypass_after_s is None and found.blocked_bands_deg == [[-180, 180]]


def test_an_island_with_no_machine_is_held_to_its_inverters_limits():
    found = coarse(with_inverters(), duration_s=4, follow_s=1, emt_step_s=1e-4, **AT_1_PU)
    assert found.limit_torque_pu is None and set(found.limits) == {"Battery", "PV"}
    assert found.clean and found.results["stability"]["in_limit_s"][0].max() > 0.02


def swing_of(case, *points, mode="phasor", **settings):
    closings, watch = closings_of(case, **settings)
    swing = pickle.loads(pickle.dumps(Swing(watch, closings.table, 3, 0.5)))
    case = closings.timed(closings.case, mode, 3, 1e-3)
    return closings.sweep(case, as_columns(points), swing, table=True), watch


def test_a_forming_inverter_120_degrees_out_holds_its_limit_and_pulls_in():
    closing = Closing(2, 1, 1, 120)
    closings, _ = closings_of(with_inverters())
    case = closings.placed(closings.case, closing).set(closings.size(closing.z_ohm))
    emt = closings.run(closings.timed(case, "emt", 3), ["Battery.current_pu", "Battery.angle_deg"])
    assert emt["Battery.current_pu"][emt.time > 1 / 60].max() == pytest.approx(1.2, abs=0.02)
    found, _ = swing_of(with_inverters(), closing)
    assert found["outcome"] == Outcome.PULLS_IN
    travel = emt["Battery.angle_deg"][-1] - emt["Battery.angle_deg"][0]
    assert found["travel_deg"] == pytest.approx(travel, abs=1)
    impatient, _ = swing_of(with_inverters(), closing, limit_time_s=found["in_limit_s"][0] / 2)
    assert impatient["outcome"] == Outcome.OVERLOADS


def test_a_relay_that_trips_is_a_failure_and_one_that_would_close_is_left_out():
    relays = {
        "Low": {"model": "Undervoltage", "breaker": "Plant", "bus": "island", "v_pu": 0.85},
        "Check": {"model": "SyncCheck", "breaker": "DJ2", "bus": "island", "grid_bus": "utility"},
    }
    relays["Low"]["delay_s"] = 0.05
    case = island().add({"relay": relays})
    found, watch = swing_of(case, Closing(30, 1, 1, 5), Closing(30, 1, 1, -180))
    assert found["outcome"].tolist() == [Outcome.PULLS_IN, Outcome.TRIPS]
    assert (watch.protections, watch.left_out) == (("Low",), ("Check",))
    with pytest.raises(tieline.SolutionError, match="Low trips .* even though DJ1 stays open"):
        coarse(case.set({"Low.v_pu": 0.95}))


@pytest.mark.slow
def test_the_unbalanced_microgrid_gets_a_design_with_its_change_of_mode(tmp_path):
    found = tieline.sync("microgrid", out=tmp_path, angle_step_deg=30, z_step=0.3)
    assert set(found.limits) == {"Diesel", "Battery", "Solar"} and found.bypass_passes
    assert found.clean and not found.mode_must_change
    assert Outcome.UNLOCKS in found.results["stability"]["outcome"][0]  # with no impedance
    assert any("pf_control" in event.action for event in found.results["bypass"].events)


@pytest.mark.slow
def test_a_report_without_a_design_replaces_an_earlier_one_whole(tmp_path):
    coarse(island(), out=tmp_path, **AT_1_PU)
    coarse(island(), out=tmp_path, set_on_closing={"G1.pm_pu": 3}, duration_s=2, **AT_1_PU)
    assert "none can be recommended" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not [*tmp_path.glob("bypass.*"), *tmp_path.glob("design.toml")]


@pytest.mark.slow
def test_the_cogeneration_plant_closes_at_any_angle():
    found = tieline.sync("cogeneration")
    assert found.clean and found.bypass_passes and not found.blocked_angles_deg
    assert found.limit_current_pu == found.limits["Gas"]["current_pu"]


PARALLEL = {"line": {"Other": {"from": "utility", "to": "island", "x_ohm": 3}}}


@pytest.mark.parametrize(
    ("case", "settings", "message"),
    [
        (island(DJ2__closed=True), {}, "DJ2 is closed, so DJ1 does not separate two live islands"),
        (island().add(PARALLEL), {}, "two live islands: with it open, another path"),
        (island().without("G1"), {}, "two live islands: nothing sets the voltage"),
        (island(), {"breaker": "DJ2", "bypass": "DJ1"}, "Zs is not in series with DJ2"),
        (island(DJ2__to="tie"), {}, "DJ2 does not bypass Zs"),
        (island(), {"impedance": "Plant"}, "no impedance between two buses"),
        (island(), {"breaker": "G1"}, "is a machine"),
        (island(Zs__c_uf=50), {}, "capacitor"),
        (island(), {"limit_current_pu": {"G9": 2}}, "names G9"),
        (island(), {"limit": "stated", "limit_current_pu": 2}, "limit_torque_pu has no value"),
        (island(), {"shafts": True}, "no machine has one"),
        (island(), {"v_min_pu": 1.1}, "v_min_pu is above"),
        (island(), {"set_before": {"G1.hh": 1}}, "set_before.*unknown key hh"),
        (island(), {"limt": "fault"}, "Did you mean limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_case_that_cannot_be_studied_says_why(case, settings, message):
    with pytest.raises(tieline.InputError, match=message):
        coarse(case, **settings)


def test_the_command_tells_bad_input_from_a_limit_that_nothing_meets(capsys, tmp_path):
    assert run(["sync", "wscc9", "--no-report"]) == 2
    assert "no [synchronisation] table" in capsys.readouterr().err
    (tmp_path / "file").touch()
    assert run(["sync", "island", "-o", str(tmp_path / "file")]) == 2
    low = ["--set", "synchronisation.limit_current_pu=0.9"]
    assert (
        run(["sync", "island", "--no-report", *low, "--set=synchronisation.angle_step_deg=90"]) == 3
    )
    assert "no impedance meets the limit of 0.9 pu on G1's current" in capsys.readouterr().err


def test_bands_cover_the_failing_angles_and_no_passing_one():
    random, circle = np.random.default_rng(5), np.arange(-180, 180, 10)
    for share in random.random(200):
        failing = random.random(36) < share
        for margin in (0, 10):
            inside = np.zeros(36, bool)
            for low, high in bands(circle[failing], 10, margin):
                inside |= ((circle - low - margin) % 360 <= high - low - 2 * margin) | (
                    high - low >= 360
                )
            alone = np.roll(failing, 1) & np.roll(failing, -1)  # two margins meet on it
            assert (inside == (failing | (alone & bool(margin)))).all()
