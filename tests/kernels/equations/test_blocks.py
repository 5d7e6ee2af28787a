"""Each block, as a user's own exciter would use it, against its closed-form step response."""

import numpy as np
import pytest
from circuits import quiet_island

import tieline
from tieline import blocks as b


class EveryBlock(b.Exciter):
    """Holds the field voltage, and feeds a set-point through each block."""

    t: b.Seconds = 0.2

    def control(self, unit):
        u = b.setpoint("u", start=0.0)
        b.lag(u, self.t, name="lag")
        b.lag(u, self.t, limits=(-1, 0.5), name="limited")
        b.lead_lag(u, 0.05, self.t, name="lead_lag")
        b.washout(u, 0.3, self.t, name="washout")
        b.pi(u, 2, 3, name="pi")
        ramp = b.integrator(u, name="ramp")
        b.named("deadband", b.deadband(ramp, -0.1, 0.1))
        b.named("table", b.table(ramp, [0, 0.2, 0.4], [1, 3, 2]))
        b.named("delay", b.delay(ramp, 0.123))
        b.named("timer", b.timer(u > 0.5))
        b.named("latch", b.latch(u > 0.5))
        b.named("sample", b.sample(b.time(), b.invert(b.latch(u > 0.5))))
        loop = b.feedback()
        loop.close(b.named("loop", u - 3 * loop.value))
        return b.setpoint("efd")


def responses(t):
    decay = np.exp(-t / 0.2)
    return {
        "lag": 1 - decay,
        "limited": np.minimum(1 - decay, 0.5),
        "lead_lag": 1 - 0.75 * decay,
        "washout": 1.5 * decay,
        "pi": 2 + 3 * t,
        "ramp": t,
        "deadband": np.maximum(t - 0.1, 0),
        "table": np.interp(t, [0, 0.2, 0.4], [1, 3, 2]),
        "delay": np.maximum(t - 0.123, 0),
        "timer": t,
        "latch": 1 + 0 * t,
        "sample": 0.1 + 0 * t,
        "loop": 0.25 + 0 * t,
    }


@pytest.fixture(scope="module", params=["emt", "phasor"])
def run(request):
    events = [{"at_s": at, "set": {"G1.exciter.u": u}} for at, u in [(0.1, 1), (0.6, 0)]]
    case = quiet_island(G1__exciter={"model": "everyblock"})
    step = 1e-3 if request.param == "phasor" else None
    options = {"t_end": 0.8, "step": step, "events": events, "record": "G1.exciter.*"}
    return tieline.simulate(case, mode=request.param, **options)


@pytest.mark.parametrize("name", responses(0.0))
def test_step_response(run, name):
    during = (run.time > 0.1005) & (run.time < 0.6)
    exact = responses(run.time[during] - 0.1)[name]
    assert abs(run[f"G1.exciter.{name}"][during] - exact).max() < 5e-4


def test_a_limited_lag_does_not_wind_up_and_a_latch_holds(run):
    assert run["G1.exciter.limited"][-1] == pytest.approx(0.5 * np.exp(-1), abs=2e-4)
    assert (run["G1.exciter.latch"][-1], run["G1.exciter.timer"][-1]) == (1, 0)


def test_a_start_outside_a_limit_is_named_and_stays_flat():
    with pytest.warns(tieline.TielineWarning, match=r"G1 \(exciter.vr\)"):
        run = tieline.simulate(quiet_island(G1__exciter__vrmax=2), mode="phasor", t_end=1)
    assert np.ptp(run["G1.efd_pu"]) < 1e-6


def test_a_start_that_cannot_be_balanced_names_the_element():
    with pytest.raises(tieline.SolutionError, match="machine.G1: no steady state"):
        tieline.simulate(quiet_island(G1__exciter__ka=0))


class UsesIf(b.Exciter):
    def field_voltage(self, error):
        return 1 if error > 0 else 2


class UsesMath(b.Exciter):
    def field_voltage(self, error):
        return float(error)


class Misspelt(b.Exciter):
    def field_voltage(self, error):
        return self.gain * error


class Unfinished(b.Exciter):
    pass


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("UsesIf", "Use where"),
        ("UsesMath", "tieline.blocks"),
        ("Misspelt", r"test_blocks.py, line \d+"),
        ("Unfinished", "field_voltage"),
    ],
)
def test_a_mistake_in_a_model_is_explained(model, message):
    with pytest.raises(tieline.InputError, match=message):
        tieline.simulate(quiet_island(G1__exciter={"model": model}))


class WholeDefault(b.Exciter):
    k: b.PerUnit = 50

    def field_voltage(self, error):
        return b.lag(self.k * error, 0.1)


def test_an_event_can_set_a_parameter_whose_default_is_a_whole_number():
    events = [{"at_s": 0, "set": {"G1.exciter.k": 0}}]
    case = quiet_island(G1__exciter={"model": "WholeDefault"})
    field = tieline.simulate(case, t_end=0.1, events=events, record="G1.efd_pu")["G1.efd_pu"]
    assert field[-1] / field[0] == pytest.approx(np.exp(-1), rel=1e-3)
