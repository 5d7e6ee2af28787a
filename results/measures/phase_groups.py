"""Three-phase groups: `G1.iabc_ka` stands for `G1.ia_ka`, `G1.ib_ka` and `G1.ic_ka`.

A function of three phases takes a group as its three arguments. `max`, `min` and `peak` take the
extreme of all three. Everything else applies to each phase in turn, and gives a group again.
"""

import re
from dataclasses import replace

from ...expression import Binary, Call, Name, Node, Unary, children
from .functions import FUNCTIONS

PHASES = "abc"
_GROUP = re.compile(r"(.+\.(?:v|i|flux_?))abc(_\w+)", re.IGNORECASE)
_OVER_PHASES = {"max": "max", "min": "min", "peak": "max"}


def members(name: str) -> list[str]:
    """The three signals of a group; any other name alone."""
    match = _GROUP.fullmatch(name)
    return [f"{match[1]}{phase}{match[2]}" for phase in PHASES] if match else [name]


def expand(node: Node) -> list[Node]:
    """A tree without groups, or one for each phase if it gives a group."""
    if isinstance(node, Name):
        return [replace(node, name=name) for name in members(node.name)]
    parts = [expand(child) for child in children(node)]
    if all(len(part) == 1 for part in parts):
        return [_with_children(node, [part[0] for part in parts])]
    if isinstance(node, Call) and node.function in FUNCTIONS:
        count = len(node.arguments)
        spread = [own for part in parts[:count] for own in part]
        options = parts[count:]
        if all(len(part) == 1 for part in options):
            if len(spread) > count and len(spread) in FUNCTIONS[node.function].counts:
                keywords = tuple((key, own[0]) for (key, _), own in zip(node.keywords, options))
                return [replace(node, arguments=tuple(spread), keywords=keywords)]
            if node.function in _OVER_PHASES and count == 1:
                if _is_waveform(node.arguments[0]):
                    spread = _each_phase(node, parts)
                elif node.function == "peak":
                    spread = [Call("abs", (own,), column=node.column) for own in spread]
                return [Call(_OVER_PHASES[node.function], tuple(spread), column=node.column)]
    return _each_phase(node, parts)


def _each_phase(node: Node, parts: list[list[Node]]) -> list[Node]:
    return [_with_children(node, [part[k % len(part)] for part in parts]) for k in range(3)]


def _with_children(node: Node, new: list[Node]) -> Node:
    if isinstance(node, Call):
        count = len(node.arguments)
        keywords = tuple((key, own) for (key, _), own in zip(node.keywords, new[count:]))
        return replace(node, arguments=tuple(new[:count]), keywords=keywords)
    if isinstance(node, Binary):
        return replace(node, left=new[0], right=new[1])
    return replace(node, operand=new[0]) if isinstance(node, Unary) else node


def _is_waveform(node: Node) -> bool:
    if isinstance(node, Call) and node.function in FUNCTIONS:
        is_pointwise = node.function in ("max", "min") and len(node.arguments) > 1
        if not is_pointwise:
            return FUNCTIONS[node.function].gives == "waveform"
    return isinstance(node, Name) or any(map(_is_waveform, children(node)))
