"""Compiled: gives each part that the closed poles leave unearthed an anchor. See `Poles`."""

import numpy as np

from ...kernels.codegen.compiled import inner
from . import poles as pole
from .program import Program


@inner
def _root(parents: np.ndarray, part: int) -> int:
    while parents[part] != part:
        part = parents[part]
    return part


@inner
def _stores_charge(charged: np.ndarray, parents: np.ndarray, root: int) -> bool:
    found = False
    for part in charged:
        found |= _root(parents, part) == root
    return found


@inner
def anchor(p: Program, x: np.ndarray, lane: int, parents: np.ndarray) -> None:
    """In EMT an anchor holds its part where it is, as stray capacitance would.

    But a lone conductor with no capacitor is taken as dead.
    """
    poles, anchors = p.poles, p.anchors
    for part in range(len(parents)):
        parents[part] = part
    for k in range(len(poles)):
        if x[poles[k, pole.CLOSED], lane] > 0:
            near, far = _root(parents, poles[k, pole.NEAR]), _root(parents, poles[k, pole.FAR])
            parents[max(near, far)] = min(near, far)
    for k in range(len(anchors)):
        count, root = anchors[k, pole.COUNT], _root(parents, anchors[k, pole.PARTS])
        fits, total = root != 0, 0.0
        for n in range(count):
            fits &= _root(parents, anchors[k, pole.PARTS + n]) == root
            total += x[anchors[k, pole.VOLTAGES + n], lane]
        keeps = fits and p.emt and (count == 3 or _stores_charge(p.charged, parents, root))
        if x[anchors[k, pole.SWITCH], lane] and x[anchors[k, pole.HELD], lane]:
            total = x[anchors[k, pole.HELD], lane]  # it has not let go
        x[anchors[k, pole.SWITCH], lane] = fits
        x[anchors[k, pole.HELD], lane] = total if keeps else 0.0
        if fits:
            parents[root] = 0
