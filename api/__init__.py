"""Power-system transient studies: power flow, EMT and phasor runs from one case.

Public names load on first use, so that reading a result never loads a solver.
"""

from importlib import import_module
from typing import Any

from .errors import InputError, SolutionError, TielineError, TielineWarning

__version__ = "0.1.0"

_HOMES = {
    "Case": "cases.case",
    "Run": "results.store.run",
    "Sweep": "results.store.sweep",
    "ZBus": "steady.short_circuit.zbus",
    "fault": "steady.short_circuit.study",
    "harmonics": "steady.harmonics.flow",
    "scan": "steady.harmonics.scan",
    "capacitors": "steady.capacitors.search",
    "evaluate_capacitors": "steady.capacitors.evaluation",
    "ideal_compensator": "steady.capacitors.compensator",
    "ieee1459": "results.measures.ieee1459",
    "open": "results.store.opening",
    "load": "cases.loading",
    "power_flow": "steady.flow.flow",
    "opf": "steady.opf.study",
    "power_flow_solutions": "steady.flow.flow",
    "Flow": "steady.flow.flow",
    "modes": "dyn.stability.modes",
    "clearing_time": "dyn.stability.clearing",
    "contingency": "dyn.stability.contingencies",
    "simulate": "dyn.run",
    "sweep": "dyn.sweeps.sweeps",
    "sync": "dyn.synchronisation.study",
    "SyncStudy": "dyn.synchronisation.result",
}

__all__ = ["InputError", "SolutionError", "TielineError", "TielineWarning", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tieline' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
