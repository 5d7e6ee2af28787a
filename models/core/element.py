"""The base of everything that a case can hold."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple

from pydantic import Field

from .parameters import PHASES, BusName, Conductors, Parameters, Positive, Remark

if TYPE_CHECKING:
    from .circuit import Circuit
    from .device import Device
    from .law import Law


class Impossible(NamedTuple):
    """A value that no real plant has."""

    key: str
    cause: str
    rule: str


class Element(Parameters):
    """A subclass that sets `kind` is declared in a case as `[kind.Name]`.

    It describes itself in up to three methods. `circuit` is its linear part, and runs on stacked
    parameters; `steady` and `dynamics` are what is not linear, and run on traced ones.
    """

    kind: ClassVar[str] = ""
    generates: ClassVar[bool] = False  # whether its current and power signals flow out of it
    kinds: ClassVar[dict[str, type[Element]]] = {}

    closed: bool | tuple[bool, ...] = Field(True, description="in service; or one per conductor")

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if vars(cls).get("kind"):
            Element.kinds[cls.kind] = cls

    @property
    def balanced(self) -> bool:
        """Whether one conductor can stand for three. This must depend on structure alone."""
        wiring = (getattr(self, key, None) or PHASES for key in ("phases", "to_phases"))
        return isinstance(self.closed, bool) and all(phases == PHASES for phases in wiring)

    def restated(self, key: str, nominal_hz: float) -> dict[str, float | None]:
        """Keys that say the same with `key`, now absent, given: so that it can be changed."""
        return {}

    def impossible(self) -> list[Impossible]:
        """Data on which the equations still run: refused if typed, and a warning if imported."""
        return []

    def circuit(self, net: Circuit) -> None:
        """Add the element's branches and ports."""

    def steady(self, law: Law) -> None:
        """Give the currents that the ports draw in a power flow."""

    def dynamics(self, device: Device) -> None:
        """Give the equations that drive the ports in time."""


class Bus(Element):
    """A place where conductors meet. It has those that its elements use."""

    kind = "bus"

    kv: Positive = Field(description="nominal line-to-line voltage")
    v_min_pu: float | None = Field(None, description="lowest voltage that planning allows")
    v_max_pu: float | None = Field(None, description="highest voltage that planning allows")
    start_pu: Positive | None = Field(None, description="a known voltage, to start a hard case")
    start_deg: float | None = Field(None, description="its angle")
    label: Annotated[str | None, Remark()] = Field(
        None, description="a name for people, where the bus has a number"
    )


class Shunt(Element):
    """An element on one bus."""

    bus: BusName
    phases: Conductors = Field(PHASES, description="the conductors that it joins")


class Branch(Element):
    """An element between two buses."""

    from_bus: BusName = Field(alias="from")
    to_bus: BusName = Field(alias="to")
    phases: Conductors = Field(PHASES, description="the conductors at the `from` end")
    to_phases: Conductors | None = Field(None, description="those at the `to` end, if they differ")
    rating_mva: Positive | None = Field(None, description="thermal limit")
    angle_min_deg: float | None = Field(None, description="across it, for planning")
    angle_max_deg: float | None = Field(None, description="across it, for planning")
