"""Transformers and their codes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from . import syntax
from .objects import SERIES_PROPERTIES, DssObject, Element, Terminal
from .sources import ROOT3

if TYPE_CHECKING:
    from .assembly import Assembly, Table
    from .controls import RegControl

_MOST_WINDINGS = 12


class Winding(NamedTuple):
    delta: bool = False
    kv: float = 12.47
    kva: float = 1000.0
    tap: float = 1.0
    pct_r: float = 0.2
    rneut: float = -1.0
    xneut: float = 0.0
    maxtap: float = 1.1
    mintap: float = 0.9
    numtaps: int = 32

    @property
    def tap_step(self) -> float:
        return (self.maxtap - self.mintap) / self.numtaps if self.numtaps > 0 else 0.0


def _of_active(field: str, parse: Callable[[str], Any]) -> Callable[[Core, str], None]:
    return lambda core, text: core.change(core.active, **{field: parse(text)})


def _of_each(field: str, parse: Callable[[str], Any]) -> Callable[[Core, str], None]:
    def set_each(core: Core, text: str) -> None:
        for k, word in enumerate(syntax.words(text)[: len(core.coils)]):
            core.change(k, **{field: parse(word)})
        core.active = len(core.coils) - 1

    return set_each


def _auto_delta(text: str) -> bool:
    return not syntax.bare(text).startswith("s") and syntax.is_delta(text)


class Core(DssObject):
    """What a transformer shares with a code."""

    phases = 3
    coils: tuple[Winding, ...] = (Winding(), Winding())
    active = 0
    xhl, xht, xlt = 7.0, 35.0, 30.0
    xscarray: tuple[float, ...] = ()
    pct_noloadloss, pct_imag, ppm_antifloat = 0.0, 0.0, 1.0

    def change(self, k: int, **values: Any) -> None:
        self.coils = (*self.coils[:k], self.coils[k]._replace(**values), *self.coils[k + 1 :])

    def set_windings(self, text: str) -> None:
        if (count := syntax.count(text, _MOST_WINDINGS)) < 2:
            raise ValueError("one winding is too few\nGive two or more.")
        self.coils, self.active = (Winding(),) * count, min(self.active, count - 1)

    def set_wdg(self, text: str) -> None:
        self.active = syntax.count(text, len(self.coils)) - 1

    set_conn, set_conns = _of_active("delta", syntax.is_delta), _of_each("delta", syntax.is_delta)
    set_kv, set_kvs = _of_active("kv", syntax.positive), _of_each("kv", syntax.positive)
    set_tap, set_taps = _of_active("tap", syntax.positive), _of_each("tap", syntax.positive)
    set_pct_r, set_pct_rs = _of_active("pct_r", syntax.number), _of_each("pct_r", syntax.number)
    set_kvas = _of_each("kva", syntax.positive)
    set_rneut, set_xneut = _of_active("rneut", syntax.number), _of_active("xneut", syntax.number)
    set_maxtap, set_mintap = (
        _of_active("maxtap", syntax.number),
        _of_active("mintap", syntax.number),
    )
    set_numtaps = _of_active("numtaps", syntax.integer)

    def set_kva(self, text: str) -> None:
        shared = self.active == 0 or len(self.coils) == 2
        for k in range(len(self.coils)) if shared else [self.active]:
            self.change(k, kva=syntax.positive(text))

    def set_pct_loadloss(self, text: str) -> None:
        for k in (0, 1):
            self.change(k, pct_r=syntax.number(text) / 2)

    def set_x12(self, text: str) -> None:
        self.xhl = syntax.number(text)

    def set_x13(self, text: str) -> None:
        self.xht = syntax.number(text)

    def set_x23(self, text: str) -> None:
        self.xlt = syntax.number(text)

    def after_xscarray(self) -> None:
        if len(self.coils) < 4:
            old = (self.xhl, self.xht, self.xlt)
            self.xhl, self.xht, self.xlt = (*self.xscarray, *old[len(self.xscarray) :])[:3]

    def reactances(self) -> list[float]:
        """In percent, between each pair of windings."""
        count = len(self.coils) * (len(self.coils) - 1) // 2
        if count <= 3:
            return [self.xhl, self.xht, self.xlt][:count]
        if len(self.xscarray) < count:
            raise ValueError(f"its windings need {count} values in xscarray\nGive one per pair.")
        return list(self.xscarray[:count])


class XfmrCode(Core):
    kind = "xfmrcode"
    properties = (
        "phases windings wdg conn kv kva tap %r rneut xneut conns kvs kvas taps xhl xht xlt"
        " xscarray thermal n m flrise hsrise %loadloss %noloadloss normhkva emerghkva maxtap mintap"
        " numtaps %imag ppm_antifloat %rs x12 x13 x23 rdcohms seasons ratings like"
    )


class Transformer(Core, Element):
    kind = "transformer"
    properties = (
        "phases windings wdg bus conn kv kva tap %r rneut xneut buses conns kvs kvas taps xhl xht"
        " xlt xscarray thermal n m flrise hsrise %loadloss %noloadloss normhkva emerghkva sub"
        " maxtap mintap numtaps subname %imag ppm_antifloat %rs bank xfmrcode xrconst x12 x13 x23"
        f" leadlag wdgcurrents core rdcohms seasons ratings{SERIES_PROPERTIES}"
    )
    not_copied = "places active control moved pct_imag ppm_antifloat leads"

    places: tuple[str, ...] = ()
    leads = xrconst = False
    control: RegControl | None = None
    moved = False  # by its control, in a Solve of the script

    def set_bus(self, text: str) -> None:
        places = [*self.places, *[""] * (self.active + 1 - len(self.places))]
        places[self.active] = syntax.bare(text)
        self.places = tuple(places)

    def set_buses(self, text: str) -> None:
        places = tuple(map(syntax.bare, syntax.words(text)))
        self.places, self.active = places + self.places[len(places) :], len(self.coils) - 1

    def copy(self, other: Self) -> None:
        super().copy(other)
        self.active = min(self.active, len(self.coils) - 1)

    def after_tap(self) -> None:
        self.moved = False

    after_taps = after_tap

    def set_leadlag(self, text: str) -> None:
        self.leads = syntax.choice(text, ("lag", "lead", "ansi", "euro")) in ("lead", "euro")

    def set_xfmrcode(self, text: str) -> None:
        code: XfmrCode = self.study.find("xfmrcode", text)
        self.phases, self.coils = code.phases, code.coils
        self.active = min(self.active, len(code.coils) - 1)
        self.xhl, self.xht, self.xlt, self.xscarray = code.xhl, code.xht, code.xlt, code.xscarray
        self.pct_noloadloss, self.pct_imag = code.pct_noloadloss, code.pct_imag
        self.ppm_antifloat = code.ppm_antifloat

    def terminals(self) -> list[Terminal]:
        size, places = self.phases, self.places + ("",) * len(self.coils)
        return [
            syntax.terminal(places[k] or self.bus("", k + 1), size, size + 1)
            for k in range(len(self.coils))
        ]

    def winding_kv(self, coil: Winding) -> float:
        return coil.kv / ROOT3 if self.phases in (2, 3) and not coil.delta else coil.kv

    def ratios(self, ends: list[Terminal]) -> list[float]:
        """A lone winding is rated for a line voltage if it lies between two phases."""
        if self.phases > 1:
            return [coil.kv for coil in self.coils]
        between = [min(nodes) > 0 and max(nodes) < 4 for _, nodes in ends]
        return [coil.kv * (1 if line else ROOT3) for coil, line in zip(self.coils, between)]

    def rated_kv(self) -> float:
        return self.ratios(self.terminals())[0]

    def _delta_step(self) -> int:
        """Whether a delta's windings go to the next phase or the one before.

        The low-voltage side of a star and a delta lags, unless `leadlag` says otherwise.
        """
        first, second = self.coils[:2]
        high = first if first.kv >= second.kv else second
        return 1 if first.delta == second.delta or high.delta == self.leads else -1

    def _winding(self, coil: Winding, end: Terminal, order: float) -> Table:
        (bus, nodes), size = end, self.phases
        table: Table = {"bus": bus, "phases": nodes[:size], "returns": nodes[size:]}
        if coil.delta and size > 1:
            step = self._delta_step()
            table["returns"] = tuple(nodes[(k + step) % max(size, 3)] for k in range(size))
        elif coil.delta and all(nodes) and nodes[0] != nodes[1]:
            table = {"bus": bus, "phases": nodes, "connection": "delta"}
        elif coil.rneut >= 0 and nodes[size] and not coil.delta:
            table["neutral_r_ohm"], table["neutral_x_ohm"] = coil.rneut, coil.xneut * order
        table["winding_kv"], table["r_pu"] = self.winding_kv(coil), coil.pct_r / 100
        table["tap_pu"] = coil.tap
        return table

    def table(self, ends: list[Terminal], order: float) -> Table:
        return {
            "mva": self.coils[0].kva / 1000,
            "x_pu": [x / 100 * order for x in self.reactances()],
            "windings": [self._winding(coil, end, order) for coil, end in zip(self.coils, ends)],
        }

    def write(self, case: Assembly, ends: list[Terminal]) -> None:
        order = case.frequency_hz / self.basefreq
        table = self.table(ends, order)
        if self.pct_noloadloss:
            table["g_pu"], table["magnetising_winding"] = self.pct_noloadloss / 100, 2
        if self.pct_imag:
            table["b_pu"], table["magnetising_winding"] = self.pct_imag / 100 / order, 2
        if self.ppm_antifloat:
            table["anchor_ppm"] = self.ppm_antifloat
        if 0 in self.reactances():
            self.note("a reactance of 0 is taken as written; OpenDSS would replace it")
        if self.xrconst:
            self.note("xrconst is left out of harmonic studies: R does not vary with frequency")
        if self.control and (regulator := self.control.table(case)):
            table["regulator"] = regulator
        case.add("multiwinding", self, table)


class AutoTransformer(Transformer):
    """Winding 1 is in series between the first two buses, and winding 2 is common to both."""

    kind = "autotrans"
    properties = (
        "phases windings wdg bus conn kv kva tap %r rdcohms core buses conns kvs kvas taps xhx xht"
        " xxt xscarray thermal n m flrise hsrise %loadloss %noloadloss normhkva emerghkva sub"
        " maxtap mintap numtaps subname %imag ppm_antifloat %rs bank xrconst leadlag wdgcurrents"
        + SERIES_PROPERTIES
    )

    coils = (Winding(kv=115.0), Winding())
    xhl = 10.0

    set_xhx, set_xxt = Core.set_x12, Core.set_x23
    set_conn, set_conns = _of_active("delta", _auto_delta), _of_each("delta", _auto_delta)

    def _delta_step(self) -> int:
        return 1

    def table(self, ends: list[Terminal], order: float) -> Table:
        """The data between the terminals become data between the windings, as in Dommel's book."""
        table, high, low = super().table(ends, order), self.coils[0], self.coils[1]
        if high.kv <= low.kv or high.delta or low.delta or len(ends) > 3:
            raise ValueError(
                "it needs a series winding, a wye of lower kv, and at most a tertiary\n"
                "Give conns=[series wye] and the higher kv first."
            )
        series = table["windings"][0]
        series["returns_bus"], series["returns"] = ends[1][0], ends[1][1][: self.phases]
        series["winding_kv"] -= self.winding_kv(low)
        over, under, x = high.kv / (high.kv - low.kv), low.kv / (high.kv - low.kv), table["x_pu"]
        if len(ends) == 3:
            x[1] = x[0] * over * under + x[1] * over - x[2] * under
        x[0] *= over**2
        more = (high.pct_r + low.pct_r) / 100 * (over**2 - 1)
        return table | {"r_pu": [more, 0.0, 0.0][: len(x)]}
