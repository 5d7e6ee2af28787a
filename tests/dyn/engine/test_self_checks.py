"""A run cures its pivots, and says when its values cannot be right."""

from typing import ClassVar

import numpy as np
import pytest
from circuits import island, quiet_island
from small_plants import plant

import tieline
from tieline.blocks import Governor, Ratio, Seconds, clip, delay, feedback, named, state, time
from tieline.dyn.engine import header
from tieline.dyn.engine.engine import Engine
from tieline.kernels.tapes import pivots
from tieline.models.core.element import Element, Shunt


def test_a_reactor_and_a_capacitor_that_cancel_change_nothing():
    case = plant("zero-pivot")
    run = tieline.simulate(case)
    assert run["r.v_pu"] == pytest.approx(run["r.v_pu"][0], abs=1e-7) and not run.suspect
    assert run["r.v_pu"][0] == pytest.approx(0.974, abs=5e-4)


@pytest.mark.parametrize("event", [{"open": "qr"}, {"set": {"Coil.x_ohm": 4}}, {"fault": "s"}])
def test_they_may_cancel_before_or_after_an_event_and_in_some_scenarios(event):
    case = plant("zero-pivot").add({"event": [{"at_s": 0.05, **event}]})
    ohms = np.array([-10, -7, -4, -10.0])
    exact, nearly = (
        tieline.sweep(case, {"Bank.x_ohm": own}, ["final(r.v_pu)", "final(Coil.p_mw)"], workers=1)
        for own in (ohms, ohms - 1e-5)
    )
    assert exact["final(r.v_pu)"] == pytest.approx(nearly["final(r.v_pu)"], abs=1e-6)
    assert exact["final(Coil.p_mw)"] == pytest.approx(nearly["final(Coil.p_mw)"], abs=1e-3)
    assert not exact.suspect.any()


def test_the_residual_shows_factors_that_are_wrong():
    engine = Engine(plant("zero-pivot"), [])
    engine.advance(2)
    factors, x = engine.assembly.companion.factors, engine.state.x[0, :, 0]
    assert x[header.BOOSTED] and pivots.residuals(factors, x).max() < 1e-7
    x[factors.lower.slots[-1]] *= 1.001
    assert pivots.residuals(factors, x).max() > 1e-5


class Gain(Shunt):
    """A negative conductance on each phase, beside a capacitor: it grows as exp(rate t)."""

    rate: float

    def circuit(self, net):
        windings = net.terminal(self.bus, self.phases) - net.earth
        net.shunt(windings, -self.rate * 1e-6 * (net.study == "emt"), 1e-6)


@pytest.fixture
def growing(monkeypatch):
    monkeypatch.setattr(Gain, "kind", "gain")
    monkeypatch.setitem(Element.kinds, "gain", Gain)
    data = {"bus": {"a": {"kv": 10}, "b": {"kv": 10}}, "source": {"S": {"bus": "a"}}}
    data["breaker"] = {"CB": {"from": "a", "to": "b"}}
    data["gain"] = {"G": {"bus": "b", "rate": 20.0}}
    data["event"] = [{"at_s": 0.01, "open": "CB"}]
    return tieline.Case(data | {"simulation": {"record": ["a.v_pu"]}})


@pytest.mark.parametrize("t_end", [0.25, 0.5, 2])
def test_growth_fails_a_run_though_nothing_that_grows_is_recorded(growing, t_end):
    with pytest.raises(tieline.SolutionError, match=r"diverged by 0\.\d+ s, first at bus b"):
        tieline.simulate(growing, t_end=t_end)


def test_a_sweep_tells_sound_from_suspect_from_failed(growing):
    with pytest.warns(tieline.TielineWarning):
        swept = tieline.sweep(growing, {"G.rate": [-1, 1, 5, 30]}, "final(a.v_pu)", t_end=0.4)
    assert swept.suspect[:3].tolist() == [False, False, True]
    assert np.isnan(swept["final(a.v_pu)"]).tolist() == [False, False, False, True]
    assert "bus b reaches" in swept.doubts[2][0] and "begin at 0.2" in swept.doubts[2][0]


@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_a_voltage_that_no_plant_survives_is_suspect(mode):
    step = {"at_s": 0.1, "set": {"Grid.v_pu": 4}}
    with pytest.warns(tieline.TielineWarning, match=r"bus utility reaches .* kV, which no plant"):
        assert tieline.simulate(quiet_island(), mode=mode, t_end=1, events=[step]).suspect


@pytest.mark.filterwarnings("ignore::tieline.TielineWarning")
@pytest.mark.parametrize("saved_at", [0.18, 0.3])
def test_a_doubt_outlives_a_saved_state(tmp_path, saved_at):
    step = {"at_s": 0.1, "set": {"Grid.v_pu": 4}}
    first = tieline.simulate(
        quiet_island(), t_end=saved_at, events=[step], save_state=tmp_path / "s"
    )
    rest = tieline.simulate(quiet_island(), t_end=saved_at + 0.04, from_state=tmp_path / "s")
    assert first.suspect == (saved_at > 0.2) and rest.suspect


@pytest.mark.parametrize(
    "wave",
    [
        {"points": [[0, 0], [0.001001, 0], [0.001003, 100], [0.001011, 0]]},
        {"v_kv": 100, "front_s": 1.2e-6, "tail_s": 50e-6},
    ],
)
def test_a_surge_that_the_step_would_miss_is_named(wave):
    data = {"bus": {"y": {"kv": 11}}, "waveform": {"W": {"bus": "y", "r_ohm": 100, **wave}}}
    with pytest.warns(tieline.TielineWarning, match="W: its wave rises or passes within one step"):
        tieline.simulate(data, t_end=0.002)
    assert not tieline.simulate(data, t_end=0.002, step=2e-7).warnings


def test_lightning_and_lost_step_are_no_doubts():
    surge = {"bus": "y", "v_kv": 2000, "front_s": 1e-6, "tail_s": 68e-6, "r_ohm": 350}
    data = {"bus": {"y": {"kv": 0.4}}, "waveform": {"S": surge}}
    run = tieline.simulate(data, t_end=1e-4, step=1e-8)
    assert run["y.va_pu"].max() > 5000 and not run.suspect
    run = tieline.simulate(island(Zs__z_ohm=400, Grid__frequency_hz=57), mode="phasor", t_end=60)
    assert np.ptp(run["G1.angle_deg"] - run["utility.angle_deg"]) > 3600 and not run.suspect


class Probing(Governor):
    n: Ratio = 2.0
    td: Seconds = 0.02
    rate: Ratio = 0.0

    def power(self, speed_error, reference):
        named("raised", (time() - 0.5) ** self.n)
        named("lateness", time() - delay(time(), self.td))
        named("moving", time() - delay(time(), 0.01 + time() / 2))
        loop = feedback()
        y = clip(10 - 100 * time() - 5 * loop.value + 40 * (time() > 0.7), -1, 1)
        loop.close(y)
        named("loop", y)
        hidden = state("hidden", start=1.0)
        hidden.obeys(self.rate * hidden.value)
        return reference


def probed(mode, *events, **keys):
    case = quiet_island(G1__governor={"model": "Probing", **keys})
    return tieline.simulate(case, mode=mode, t_end=1, record="G1.governor.*", events=events)


@pytest.mark.parametrize("mode", ["emt", "phasor"])
class TestBlocks:
    def test_an_algebraic_loop_is_solved(self, mode):
        run = probed(mode)
        wanted = np.clip((10 - 100 * run.time + 40 * (run.time > 0.7)) / 6, -1, 1)
        assert run["G1.governor.loop"] == pytest.approx(wanted, abs=1e-6) and not run.suspect

    def test_a_delay_may_grow(self, mode):
        run = probed(mode, {"at_s": 0.3, "set": {"G1.governor.td": 0.2}})
        assert run["G1.governor.lateness"][-1] == pytest.approx(0.2, abs=1e-9)
        assert run["G1.governor.moving"][-1] == pytest.approx(0.51, abs=0.005)

    @pytest.mark.parametrize("n", [2, 3, 9, 12])
    def test_a_negative_base_takes_a_whole_exponent(self, mode, n):
        run = probed(mode, n=n)
        assert run["G1.governor.raised"] == pytest.approx((run.time - 0.5) ** n, abs=1e-12)

    def test_a_state_that_grows_by_itself_fails_the_run(self, mode):
        with pytest.raises(tieline.SolutionError, match=r"machine.G1 \(governor.hidden\)"):
            probed(mode, rate=15)


def test_only_a_set_point_can_be_nudged():
    class Nudger(Element):
        kind: ClassVar[str] = "nudger"

        def dynamics(self, device):
            device.nudge("Grid", "v_pu", 0.01)

    try:
        with pytest.raises(tieline.InputError, match="only a set-point can be nudged") as caught:
            tieline.simulate(quiet_island().add({"nudger": {"N": {}}}), t_end=0.01)
    finally:
        del Element.kinds["nudger"]
    assert "Did you mean" not in str(caught.value)
