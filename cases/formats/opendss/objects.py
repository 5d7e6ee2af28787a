"""What every OpenDSS object does: take properties by name, abbreviation or position.

A class lists its `properties` in OpenDSS's order. One with a `set_NAME` method is given to it.
One with an attribute of its name is parsed as the type of that attribute's default, and then
`after_NAME` is called if there is one. The rest cannot change an answer, unless `refused`.
In these names "%" is spelled "pct_".
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from ....errors import suggest
from . import syntax
from .syntax import Pairs

if TYPE_CHECKING:
    from .assembly import Assembly
    from .study import Study

Terminal = tuple[str, tuple[int, ...]]
SERIES_PROPERTIES = " normamps emergamps faultrate pctperm repair basefreq enabled like"
SHUNT_PROPERTIES = " spectrum basefreq enabled like"
_EMPTY = {"", '""', "''", "()", "[]", "{}", '"', "'", "(", "[", "{"}
_PARSERS: dict[type, Callable[[str], Any]] = {
    float: syntax.number,
    int: syntax.integer,
    bool: syntax.yes,
    str: syntax.bare,
    tuple: syntax.numbers,
}


class Property(NamedTuple):
    position: int
    name: str
    attribute: str
    parse: Callable[[str], Any] | None
    setter: Callable[[Any, str], None] | None
    after: Callable[[Any], None] | None


class DssObject:
    kind: ClassVar[str] = ""
    classes: ClassVar[dict[str, type[DssObject]]] = {}
    properties: ClassVar[str] = ""
    refused: ClassVar[str] = ""
    positive: ClassVar[str] = ""  # numbers that must be above zero
    not_copied: ClassVar[str] = ""  # attributes that `like` leaves alone
    former_names: ClassVar[dict[str, str]] = {}
    _ordered: ClassVar[list[Property]]
    _named: ClassVar[dict[str, Property]]

    def __init_subclass__(cls) -> None:
        if not vars(cls).get("kind"):
            return
        DssObject.classes[cls.kind] = cls
        cls._ordered = [cls._property(k, name) for k, name in enumerate(cls.properties.split())]
        cls._named = {}
        for entry in reversed(cls._ordered):  # an abbreviation means the first that it fits
            cls._named |= {entry.name[:size]: entry for size in range(1, len(entry.name))}
        cls._named |= {entry.name: entry for entry in cls._ordered}
        cls._named |= {old: cls._named[new] for old, new in cls.former_names.items()}

    @classmethod
    def _property(cls, position: int, name: str) -> Property:
        attribute = name.replace("%", "pct_").replace("-", "_")
        setter = (
            cls._refuse if name in cls.refused.split() else getattr(cls, f"set_{attribute}", None)
        )
        parse = None if setter else _PARSERS.get(type(getattr(cls, attribute, None)))
        if name in cls.positive.split() or (parse and name == "basefreq"):
            parse = syntax.positive
        if parse and name in ("phases", "nphases", "nconds"):
            parse = syntax.count
        after = getattr(cls, f"after_{attribute}", None)
        return Property(position, name, attribute, parse, setter, after)

    def __init__(self, name: str, study: Study) -> None:
        self.name, self.study, self.origin = name, study, study.origin

    def __str__(self) -> str:
        return f"{self.kind}.{self.name}"

    def edit(self, pairs: Pairs) -> None:
        """Take the properties of one command, in order."""
        position, named = -1, self._named
        for word, text in pairs:
            entry = named.get(word) or self._unnamed(word, text, position)
            position, name, attribute, parse, setter, after = entry
            if text in _EMPTY:
                if pairs[-1] != (word, text):
                    self.note("an empty value ends its command, as in OpenDSS")
                break
            try:
                if parse:
                    setattr(self, attribute, parse(text))
                elif setter:
                    setter(self, text)
                if after:
                    after(self)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        self.finish()

    def _unnamed(self, word: str, text: str, position: int) -> Property:
        if word:
            hint = suggest(word, self.properties.split())
            raise ValueError(f"there is no property {syntax.shown(word)}\n{hint}")
        if position + 1 == len(self._ordered):
            raise ValueError(f"{syntax.shown(text)} follows the last property\nName its property.")
        return self._ordered[position + 1]

    def finish(self) -> None:
        """Bring derived values up to date, at the end of a command."""

    def _refuse(self, text: str) -> None:
        if syntax.bare(text) != "none":
            raise ValueError("this property is not supported\nRemove it, if the study allows.")

    def note(self, doubt: str) -> None:
        self.study.note(doubt, str(self), self.origin)

    def set_like(self, text: str) -> None:
        self.copy(self.study.find(self.kind, text))

    def copy(self, other: Self) -> None:
        own = {
            "name",
            "label",
            "origin",
            "enabled",
            "opened",
            "bus1",
            "bus2",
            *self.not_copied.split(),
        }
        values = {k: v.copy() if type(v) in (list, dict) else v for k, v in vars(other).items()}
        for key in vars(self).keys() - own - values.keys():
            delattr(self, key)
        vars(self).update({key: value for key, value in values.items() if key not in own})


class Element(DssObject):
    """An object that is part of the circuit."""

    enabled = True
    phases = 3
    basefreq = 60.0
    bus1 = ""
    bus2 = ""
    is_switch = False
    opened: frozenset[tuple[int, int]] = frozenset()  # (terminal, conductor), from 0

    def __init__(self, name: str, study: Study) -> None:
        self.name, self.study, self.origin = name, study, study.origin
        self.basefreq, self.label = study.base_hz, f"{self.kind}_{name}"

    def bus(self, text: str, number: int = 1) -> str:
        """A terminal as written, or the bus of its own that OpenDSS gives one left out."""
        return text or f"{self.name.replace('.', '_')}_{number}"

    def terminals(self) -> list[Terminal]:
        return []

    def rated_kv(self) -> float:
        """The rated line voltage at the first terminal, or 0 if it has none."""
        return 0.0

    def ratios(self, ends: list[Terminal]) -> list[float] | None:
        """The rated line voltage at each terminal, if it changes the voltage level."""
        return None

    def switch(self, terminal: int, conductor: int | None, closed: bool) -> None:
        """Work one phase conductor of a terminal, or all of them."""
        if not 0 <= terminal < len(terminals := self.terminals()):
            raise ValueError(f"it has no terminal {terminal + 1}\nCorrect the number.")
        if conductor is not None and not 0 <= conductor < len(terminals[terminal][1]):
            raise ValueError(f"it has no conductor {conductor + 1}\nCorrect the number.")
        poles = {(terminal, k) for k in (range(self.phases) if conductor is None else [conductor])}
        self.opened = self.opened - poles if closed else self.opened | poles

    def write(self, case: Assembly, ends: list[Terminal]) -> None:
        """Add the element's tables to the case."""
