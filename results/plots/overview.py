"""Which signals a plot or a report shows when none is named."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ..store.run import Run

_ALL_UP_TO = 24  # so few signals were chosen by someone, and all are shown
_PROBES = 2000  # samples of each signal that tell how much it moves
_OF_PLANT = ("torque_pu", "speed_pu", "current_pu", "p_mw")
_OF_BUSES = ("v_pu", "frequency_hz")
_PHASE_SETS = (("va_kv", "vb_kv", "vc_kv"), ("ia_ka", "ib_ka", "ic_ka"))
_FLOWS = {"current_pu", "current_ka", "p_mw", "ia_ka", "ib_ka", "ic_ka"}
_MOST_CYCLES = 40  # beyond which instantaneous values fill a picture with ink


def overview(run: Run, most: int = 6, *, zooms: bool = False) -> list[str]:
    """The signals of up to `most` machines or inverters and as many buses: those that move most.

    A short EMT run, or any in a picture that `zooms`, adds the phases where most happens.
    """
    if len(run.signals) <= max(_ALL_UP_TO, 2 * most):
        return run.signals
    elements: dict[str, set[str]] = defaultdict(set)
    for name in run.signals:
        element, _, quantity = name.rpartition(".")
        elements[element].add(quantity)
    with_controls = {element.rpartition(".")[0] for element in elements}
    flows = [e for e, own in elements.items() if own & _FLOWS]
    plant = [e for e, own in elements.items() if "speed_pu" in own or e and e in with_controls]
    buses = [e for e, own in elements.items() if not own & _FLOWS and e not in plant]
    buses = _liveliest(run, buses, ("v_pu", "va_rms_pu", "va_kv"), most)
    plant = _liveliest(run, plant, ("speed_pu", "p_mw", "current_pu", "torque_pu"), most)
    flows = _liveliest(run, flows, ("current_ka", "current_pu", "p_mw", "ia_ka"), most)
    wanted = [(e, q) for q in _OF_PLANT for e in plant or flows]
    wanted += [(e, q) for q in _OF_BUSES for e in buses]
    first, last = run._span()
    is_short = (last - first) * run.frequency_hz <= _MOST_CYCLES
    phases: list[tuple[str, str]] = []
    if run.settings.get("mode") == "emt" and (zooms or is_short and not plant):
        for group, quantities in zip((buses, flows), _PHASE_SETS):
            whole = [e for e in group if elements[e] >= set(quantities)] or group
            phases += [(e, q) for e in whole[:1] for q in quantities]
    chosen = [f"{e}.{q}" for e, q in phases + wanted if q in elements[e]]
    fallback = [name for name in run.signals if run.units[name]] or run.signals
    return chosen or fallback[: 2 * most]


def _liveliest(run: Run, elements: list[str], quantities: Iterable[str], most: int) -> list[str]:
    """Elements by the swing of the first of `quantities` that each has, the largest first."""
    names = {}
    for element in elements:
        if own := [f"{element}.{q}" for q in quantities if f"{element}.{q}" in run.units]:
            names[element] = own[0]
    rows = slice(0, run.samples, max(run.samples // _PROBES, 1))
    with run._columns(list(names.values())) as columns:
        swings = [np.nan_to_num(np.ptp(column[rows])) if run.samples else 0 for column in columns]
    ranked = sorted(zip(swings, names), key=lambda pair: -pair[0])
    return [element for _, element in ranked[:most]]
