"""The induction machines of a RAW file, as the loads that their circuits draw."""

import numpy as np

from ....errors import listing, warn
from ..transmission import Grid
from .fields import Record
from .naming import bus_of

_SLIPS = np.concatenate([[1e-9], np.geomspace(1e-5, 1.0, 4000)])
_NO_CAGE = 999.0


def add_motors(grid: Grid, records: list[Record]) -> None:
    names = []
    for record in records:
        bus = bus_of(grid, record, "I")
        mva, order = record.positive("MBASE", grid.base_mva), record.number("PSET")
        v = bus.v_pu * bus.kv / record.positive("RATEKV", bus.kv)
        drawn, shaft = _powers(record, _SLIPS if order >= 0 else -_SLIPS)
        drawn, shaft = drawn * v**2 * mva, shaft * v**2 * mva
        ordered = (shaft if record.whole("PCODE", range(1, 3)) == 1 else drawn.real) * (
            1 if order >= 0 else -1
        )
        stable = slice(int(np.argmax(np.diff(ordered, append=-np.inf) < 0)) + 1)
        closed = record.flag("STAT")
        if closed and not abs(order) <= ordered[stable].max():
            remedy = "Check its circuit, its base and the voltage of its bus."
            raise record.error("PSET", f"the machine stalls at {order:g} MW", remedy)
        power = complex(np.interp(abs(order), ordered[stable], drawn[stable]))
        names.append(f"motor_{bus.name}_{record.text('ID')}")
        grid.add_load(names[-1], record.line, bus, power, closed)
    if names:
        warn(f"{grid.path}: {listing(names)}: an induction machine is read as a static load.")


def _powers(record: Record, slips: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The complex power drawn and the shaft's power at 1 pu, without saturation."""
    first = record.positive("R1") / slips
    second = record.positive("R2") / slips + 1j * record.number("X2")
    single = record.number("R2") == record.number("X2") == _NO_CAGE
    x1, x3 = 1j * record.number("X1"), 1j * record.number("X3")
    with np.errstate(all="ignore"):
        if single:
            rotor = first + x1 + x3
        elif record.whole("TCODE") == 2:
            rotor = x1 + x3 + first * second / (first + second)
        else:
            rotor = x3 + (first + x1) * second / (first + x1 + second)
        gap = 1 / (1 / rotor + 1 / (1j * record.positive("XM")))
        current = 1 / (record.pair("RA", "XA") + gap)
        return current.conj(), abs(current) ** 2 * gap.real * (1 - slips)
