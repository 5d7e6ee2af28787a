"""A solved power flow in words."""

from collections.abc import Iterator
from typing import Any

from ...errors import listing
from ...models.core.parameters import letter
from .accounts import LOSSES
from .flow import Flow, NodeVoltage

_WORST = 3
_MOST_LISTED = 12


def report(flow: Flow) -> str:
    sections = (_heading, _powers, _voltages, _elements, _remarks)
    return "\n\n".join(filter(None, ("\n".join(section(flow)) for section in sections)))


def _heading(flow: Flow) -> Iterator[str]:
    if flow.case.title:
        yield flow.case.title
    buses = len(flow.case.bus_names)
    size = f"{buses} bus{'es' * (buses != 1)}, "
    size += "balanced" if flow.balanced else f"{len(flow.nodes)} nodes"
    aids = f", with {listing(flow.aids)}" if flow.aids else ""
    yield f"Solved in {flow.iterations} iteration{'s' * (flow.iterations != 1)}{aids}: {size}"


def _powers(flow: Flow) -> Iterator[str]:
    balance = flow.balance
    scale, prefix = (1.0, "M") if max(map(abs, balance.values())) >= 10 else (1e3, "k")
    lost = sum(balance[key] for key in LOSSES)
    rows = [(key.capitalize(), value) for key, value in balance.items() if key not in LOSSES]
    rows += [("Losses", lost), *((f"  {key}", balance[key]) for key in LOSSES)]
    given = balance["sources"].real + balance["generation"].real
    yield f"{'':<16}{prefix + 'W':>12}{prefix + 'var':>12}"
    for label, value in rows:
        if abs(value) * scale >= 5e-4 or label in ("Sources", "Losses"):
            p, q = (round(part * scale, 3) + 0.0 for part in (value.real, value.imag))
            share = (
                f"   {100 * lost.real / given:.2f} %" if label == "Losses" and given > 1e-9 else ""
            )
            yield f"{label:<16}{p:>12.3f}{q:>12.3f}{share}"


def _voltages(flow: Flow) -> Iterator[str]:
    def at(node: NodeVoltage) -> str:
        return node.bus if flow.balanced else f"{node.bus}.{letter(node.node)}"

    def line(label: str, items: list[str]) -> Iterator[str]:
        if items:
            yield f"{label:<18}{', '.join(items[:_WORST])}"

    phases = sorted((n for n in flow.nodes if n.node <= 3 and n.v_pu > 0), key=lambda n: n.v_pu)
    for label, nodes in (("Lowest voltage", phases), ("Highest voltage", phases[::-1])):
        yield from line(label, [f"{n.v_pu:.4f} pu at {at(n)}" for n in nodes[:_WORST]])
    unbalance = sorted(flow.unbalance_pct.items(), key=lambda item: -item[1])[:_WORST]
    yield from line("Unbalance V2/V1", [f"{pct:.2f} % at {bus}" for bus, pct in unbalance])
    neutrals = sorted(flow.neutrals, key=lambda n: -n.v_volts)[:_WORST]
    yield from line("Neutral to earth", [f"{n.v_volts:.1f} V at {at(n)}" for n in neutrals])
    limits = ((n, flow.case[n.bus]) for n in phases)
    outside = [n.bus for n, b in limits if not (b.v_min_pu or 0) <= n.v_pu <= (b.v_max_pu or 1e9)]
    if outside:
        yield f"{'Outside limits':<18}{listing(dict.fromkeys(outside))}"


def _described(flow: Flow, name: str, own: dict[str, Any]) -> Iterator[str]:
    if "taps" in own:
        step = flow.case[name].regulator.step_pu
        taps = own["taps"][:1] if len(set(own["taps"])) == 1 else own["taps"]
        counts = [f" ({round((tap - 1) / step):+d})" if step else "" for tap in taps]
        yield "tap " + ", ".join(f"{tap:.5f}{count}" for tap, count in zip(taps, counts))
    if "steps_on" in own:
        yield f"{own['steps_on']:.0f} of {flow.case[name].steps} steps on"
    if "b_mvar" in own:
        yield f"{own['b_mvar']:.5g} Mvar at rated voltage"
    for key, unit in (("p_mw", "MW"), ("q_mvar", "Mvar")):
        if key in own:
            yield f"{round(own[key], 9) + 0.0:.6g} {unit}"
    if "slip" in own:
        yield f"slip {100 * own['slip']:.4g} %"
    if own.get("at_limit"):
        yield f"at its {'upper' if own['at_limit'] > 0 else 'lower'} reactive limit"
    if own.get("out_of_range"):
        yield "at the end of its range"
    if own.get("hunting"):
        yield "hunting"


def _elements(flow: Flow) -> Iterator[str]:
    def calm(name: str) -> bool:
        return not any(flow.results[name].get(k) for k in ("at_limit", "out_of_range", "hunting"))

    names = [name for name in flow.results if flow.case[name].closed is not False]
    if len(names) > _MOST_LISTED:
        names.sort(key=calm)
    width = max([16, *map(len, names[:_MOST_LISTED])]) + 2
    for name in names[:_MOST_LISTED]:
        yield f"{name:<{width}}{', '.join(_described(flow, name, flow.results[name]))}"
    if len(names) > _MOST_LISTED:
        yield f"and {len(names) - _MOST_LISTED} more, which --json lists"


def _remarks(flow: Flow) -> Iterator[str]:
    if dead := flow.dead_buses:
        yield f"Dead, with no source: {listing(dead)}."
    if unearthed := flow.unearthed_buses:
        yield f"Not earthed: {listing(unearthed)}. Only voltages between conductors count there."
    if not flow.solution.network.conditions.option("q_limits"):
        units = ((name, flow.case[name], own) for name, own in flow.results.items())
        beyond = [name for name, unit, own in units if _past_limits(unit, own)]
        if beyond:
            yield f"Past their reactive limits: {listing(beyond)}. --q-limits holds them to those."


def _past_limits(unit: Any, own: dict[str, Any]) -> bool:
    if getattr(unit, "is_reference", True) or unit.q_mvar is not None or unit.closed is False:
        return False
    q, low, high = own.get("q_mvar", 0.0), unit.q_min_mvar, unit.q_max_mvar
    return (low is not None and q < low - 1e-6) or (high is not None and q > high + 1e-6)
