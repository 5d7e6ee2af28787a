"""The warnings that a scenario gets between its set-up and its first step."""

from ...errors import listing, warn
from ..engine.engine import Engine
from .device_modes import warn_of_fast_devices
from .resonance import Resonances


def warn_of_netted(engine: Engine) -> None:
    parts = (part for part in engine.assembly.network.parts if "netted" in part.facts)
    names = (name for part in parts for name in part.group.names)
    if netted := [name for name in names if engine.case[name].closed is not False]:
        warn(f"{listing(netted)} had no dynamic model, and ran as negative load")


def warn_of_step(engine: Engine, scenario: int = 0) -> Resonances:
    """The resonances are given back, to be watched as the run goes."""
    warn_of_fast_devices(engine, scenario)
    resonances = Resonances(engine, scenario)
    resonances.foresee()
    return resonances
