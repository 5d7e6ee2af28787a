"""The nine public systems: they start flat, survive a fault, and agree with ANDES."""

import warnings

import numpy as np
import psse_cases
import pytest

import tieline
from tieline.models.controls.exciters.dc import IEEEX1
from tieline.models.core.parameters import Model

pytestmark = pytest.mark.filterwarnings("ignore::tieline.TielineWarning")
SMALL = ["kundur", "ieee39"]
WITH_ANDES = [*SMALL, "ieee14", "npcc140", "wecc179"]
SYSTEMS = [*WITH_ANDES, "hawaii40", "nordic44", "wecc240", "activsg2000"]


def sized(names):
    return [name if name in SMALL else pytest.param(name, marks=pytest.mark.slow) for name in names]


def load(reference, name):
    return psse_cases.load(reference / "psse" / "systems" / name)


def bolted_fault(case, about, at_s):
    """At the case's own fault bus, or else at its largest load."""
    loads = case.of_kind("load").values()
    bus = about["events"][0]["bus"] if "events" in about else max(loads, key=lambda x: x.p_mw).bus
    return {"at_s": at_s, "fault": str(bus), "duration_s": 0.1}


def speeds(case, **options):
    signals = [f"{name}.speed_pu" for name, unit in case.of_kind("machine").items() if unit.closed]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "the iteration did not converge")
        run = tieline.simulate(case, record=signals, **options)
    return run.time, np.array([run[signal] for signal in signals])


@pytest.mark.parametrize("name", sized(SYSTEMS))
def test_a_system_starts_flat_and_stays_in_step_through_a_bolted_fault(reference, name):
    case, about = load(reference, name)
    time, speed = speeds(case, mode="phasor", t_end=15, events=[bolted_fault(case, about, 5.0)])
    assert np.abs(speed[:, time <= 5] - 1).max() < 1e-6
    assert 1e-3 < np.abs(speed - 1).max() < 0.03
    drift = np.ptp(speed[:, time > 5].mean(axis=1)) * 10 * case.frequency_hz
    assert drift < 0.25  # turns by which any two rotors have parted


@pytest.mark.slow
def test_wecc240_in_emt_starts_flat_and_follows_phasor_mode_through_a_fault(reference):
    case, about = load(reference, "wecc240")
    options = {"t_end": 3.0, "events": [bolted_fault(case, about, 0.3)]}
    time, speed = speeds(case, mode="emt", step=50e-6, **options)
    coarse, expected = speeds(case, mode="phasor", **options)
    assert np.abs(speed[:, time <= 0.3] - 1).max() < 1e-6
    # The fault current's offset brakes the nearest machines, so the first swing is the smaller.
    assert np.abs(speed - 1).max() < np.abs(expected - 1).max()
    ours, theirs = speed[:, np.searchsorted(time, coarse - 1e-9)] - 1, expected - 1
    assert np.corrcoef(ours[:, coarse > 0.5].ravel(), theirs[:, coarse > 0.5].ravel())[0, 1] > 0.95


@pytest.fixture
def exciter_that_turns_with_the_shaft():
    class Turning(IEEEX1):
        def control(self, unit):
            return super().control(unit) * unit.speed

    yield
    del Model.registry["exciter"]["TURNING"]


def as_andes_reads_it(case):
    """The same data, under the conventions in which ANDES 2.0.0 departs from PSS/E."""
    data = case.to_dict()
    for machine in data["machine"].values():
        machine["mechanical"] = "torque"  # it does not divide the turbine's power by the speed
        exciter, governor = machine.get("exciter", {}), machine.get("governor", {})
        if governor.get("model") == "IEEEG1":  # the valve's rates are taken on the system's base
            governor.update({k: governor[k] * case.base_mva / machine["mva"] for k in ("uo", "uc")})
        match exciter.get("model"):
            case "EXDC2":  # fixed limits, and an output that is multiplied by the speed
                exciter["model"] = "Turning"
            case "ESDC2A":  # no transducer, ke = 0 as it stands, and vrmax = 0 as no ceiling
                ke, vrmax = exciter["ke"] or 1e-9, exciter["vrmax"] or 999
                exciter.update(model="EXDC2", tr=0, ke=ke, vrmax=vrmax)
            case "ESST3A":  # the current source is fed in per unit of the system's base
                exciter.update(
                    {k: exciter[k] * machine["mva"] / case.base_mva for k in ("ki", "xl")}
                )
    return tieline.Case(data)


@pytest.mark.usefixtures("exciter_that_turns_with_the_shaft")
@pytest.mark.parametrize("name", sized(WITH_ANDES))
def test_under_its_conventions_andes_is_met_as_closely_as_its_step_allows(reference, name):
    case, about = load(reference, name)
    stored = reference / "psse" / "systems" / name / "andes.csv"
    _, pairs = psse_cases.trajectories(as_andes_reads_it(case), about, stored, 1 / 240)
    moved = about["step_sensitivity"] | {
        "angle_deg": about["step_sensitivity"]["angle_difference_deg"]
    }
    for column, (ours, theirs) in pairs.items():
        # ANDES is of first order at an event, so its error is about what halving the step moves.
        assert np.abs(ours - theirs).max() < 1.5 * moved[column.partition(":")[0]], column


@pytest.mark.parametrize(("settings", "q_mvar"), [({}, 30), ({"q_limits": False}, 210)])
def test_a_schedule_beyond_a_units_rating_turns_reactive_limits_on_by_default(settings, q_mvar):
    unit = {"bus": "B", "mva": 100, "p_mw": 0, "v_pu": 1.05, "q_max_mvar": 30, "h": 3, "xd1": 0.3}
    case = {
        "simulation": settings,
        "bus": {"B": {"kv": 20}},
        "source": {"Grid": {"bus": "B", "x_ohm": 0.1}},
        "machine": {"G": unit},
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = tieline.simulate(tieline.Case(case), mode="phasor", t_end=0.1)
    assert run["G.q_mvar"] == pytest.approx(q_mvar, abs=1e-3)
    assert any("G would need more Mvar" in str(w.message) for w in caught) == (not settings)
