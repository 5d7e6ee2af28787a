"""Variants of the bundled island, and coarse settings that keep a whole study to a second."""

import tieline
from tieline.dyn.synchronisation.closings import Closings
from tieline.dyn.synchronisation.limits import find_limits
from tieline.dyn.synchronisation.stress import find_stress
from tieline.dyn.synchronisation.watch import survey

COARSE = {
    "angle_step_deg": 60,
    "v_step_pu": 0.2,
    "stability_voltages": 2,
    "z_step": 0.8,
    "duration_s": 8,
    "emt_step_s": 2e-4,
    "workers": 1,
}


def island(**changes):
    return tieline.load("island").set({k.replace("__", "."): v for k, v in changes.items()})


def coarse(case, **settings):
    return tieline.sync(case, **(COARSE | settings))


def closings_of(case, **settings):
    case = case.set({f"synchronisation.{key}": value for key, value in settings.items()})
    closings = Closings(case, case.tables["synchronisation"], workers=1)
    return closings, survey(closings)


def limits_of(case, **settings):
    found = find_limits(*closings_of(case, **settings))
    return {own.signal: own.limit for own in found.criteria}


def stress_of(case, **settings):
    closings, watch = closings_of(case, **settings)
    return find_stress(closings, find_limits(closings, watch), watch)


def with_inverters(**more):
    """No machine at all: a grid-forming battery and a grid-following array."""
    units = {
        "Battery": {"model": "Droop", "bus": "island", "mva": 15, "angle_deg": 0},
        "PV": {"model": "GridFollowing", "bus": "island", "mva": 3, "p_mw": 2, "q_mvar": 0},
    }
    return island().without("G1").add({"inverter": units, **more})
