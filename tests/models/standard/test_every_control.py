"""Every exciter, governor and stabiliser, on a stiff bus, against its transfer function."""

from itertools import cycle

import numpy as np
import pytest
from standard_units import EXCITERS, GOVERNORS, MACHINES, STABILISERS, keys, response

import tieline
from tieline.models.core.catalogue import models

STEP_AT, RAMP_S = 0.1, 0.05
# Each machine carries one control of each family, so that few kernels serve them all.
UNITS = list(zip(EXCITERS, cycle(GOVERNORS), cycle(STABILISERS), cycle(MACHINES)))


def name(record):
    return record.split()[0]


@pytest.fixture(scope="module", params=["phasor", "emt"])
def run(request):
    """A step of frequency moves the governors and stabilisers, and those the exciters."""
    machines = {
        f"G{k}": keys(machine)
        | {"bus": "B", "mva": 100, "p_mw": 60, "q_mvar": 20, "ra": 0.004}
        | {"exciter": keys(exciter), "governor": keys(governor), "stabiliser": keys(stabiliser)}
        for k, (exciter, governor, stabiliser, machine) in enumerate(UNITS)
    }
    grid = {"Grid": {"bus": "B", "frequency_hz": 60}}
    case = tieline.Case({"bus": {"B": {"kv": 20}}, "source": grid, "machine": machines})
    step = {"phasor": 0.002, "emt": 1e-4}[request.param]
    event = {"at_s": STEP_AT, "set": {"Grid.frequency_hz": 59.94}, "ramp_s": RAMP_S}
    signals = ["speed_pu", "p_mw", "efd_pu", "pm_pu", "vs_pu"]
    record = [f"G*.{signal}" for signal in signals]
    return tieline.simulate(
        case, mode=request.param, t_end=1.2, step=step, events=[event], record=record
    )


def assert_follows(actual, expected):
    assert np.abs(expected).max() > 1e-4
    assert np.abs(actual - actual[0] - expected).max() < 0.01 * np.abs(expected).max()


def by_speed_and_power(run, unit, transfer):
    speed, power = run[f"{unit}.speed_pu"], run[f"{unit}.p_mw"] / 100
    by_speed = response(lambda s: transfer(s, 1, 0), run.time, speed)
    return by_speed + response(lambda s: transfer(s, 0, 1), run.time, power)


@pytest.mark.parametrize(
    ("family", "records"),
    [("exciter", EXCITERS), ("governor", GOVERNORS), ("stabiliser", STABILISERS)],
)
def test_no_standard_control_is_left_out_here(family, records):
    standard = {
        model.__name__
        for model in models()[family].values()
        if model.__module__.startswith(f"tieline.models.controls.{family}s.") and model.has_record()
    }
    assert standard == set(map(name, records))


def test_every_model_starts_flat(run):
    before = run.time <= STEP_AT
    for k in range(len(UNITS)):
        for signal in ("speed_pu", "efd_pu", "pm_pu", "vs_pu"):
            assert np.ptp(run[f"G{k}.{signal}"][before]) < 1e-6, (UNITS[k], signal)


@pytest.mark.parametrize(("k", "record"), list(enumerate(EXCITERS)), ids=map(name, EXCITERS))
def test_an_exciter_follows_its_transfer_function(run, k, record):
    error = run[f"G{k}.vs_pu"]  # the terminal voltage is held
    assert_follows(run[f"G{k}.efd_pu"], response(EXCITERS[record], run.time, error))


@pytest.mark.parametrize(("k", "record"), list(enumerate(GOVERNORS)), ids=map(name, GOVERNORS))
def test_a_governor_follows_its_transfer_function(run, k, record):
    assert_follows(run[f"G{k}.pm_pu"], by_speed_and_power(run, f"G{k}", GOVERNORS[record]))


@pytest.mark.parametrize(("k", "record"), list(enumerate(STABILISERS)), ids=map(name, STABILISERS))
def test_a_stabiliser_follows_its_transfer_function(run, k, record):
    assert_follows(run[f"G{k}.vs_pu"], by_speed_and_power(run, f"G{k}", STABILISERS[record]))
