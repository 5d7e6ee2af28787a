"""Scripted events: a trigger and an action."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ..errors import InputError
from ..expression import parse
from ..models.core.circuit import Circuit
from ..models.core.device import Device
from ..models.core.parameters import (
    PHASES,
    BusName,
    Conductors,
    ElementName,
    Flag,
    Seconds,
    either,
    letter,
)
from ..models.switches.fault import FaultPath
from .condition import margin

TRIGGERS, ACTIONS = ("at_s", "when", "after"), ("close", "open", "fault", "set")
_GOES_WITH = {
    "for_s": ("when",),
    "force": ("open", "fault"),
    "phases": ("close", "open", "fault"),
    "ramp_s": ("set",),
    **dict.fromkeys(("r_ohm", "x_ohm", "r_pu", "x_pu", "duration_s"), ("fault",)),
}


def flattened(table: Any, prefix: str = "") -> Any:
    """TOML reads the bare key G1.exciter.vref as nested tables; join them again."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        name = f"{prefix}{key}"
        flat.update(flattened(value, f"{name}.") if isinstance(value, dict) else {name: value})
    return flat


class Event(FaultPath):
    """A scripted switching, fault or change: one trigger and one action. It fires at most once."""

    kind = "event"

    enabled: Flag = True
    at_s: Seconds | None = Field(None, description="trigger: a time")
    when: str | None = Field(None, description='trigger: a condition, as "G1.speed_pu > 1.02"')
    for_s: Seconds | None = Field(None, description="how long `when` must hold")
    after: ElementName | None = Field(None, description="trigger: another event")
    delay_s: Seconds | None = Field(None, description="from the trigger to the action")
    close: ElementName | None = Field(None, description="action: close any element")
    open: ElementName | None = Field(None, description="action: open any element")
    fault: BusName | None = Field(None, description="action: a fault on a bus")
    set: Annotated[dict[str, float] | None, BeforeValidator(flattened)] = Field(
        None, description="action: new values of parameters or set-points"
    )
    phases: Conductors | None = Field(None, description='default: all; for a fault, "abc"')
    force: bool | None = Field(None, description="in EMT, open without waiting for a current zero")
    duration_s: Seconds | None = Field(None, description="after which a fault opens")
    ramp_s: Seconds | None = Field(None, description="over which `set` moves")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for role, keys in (("trigger", TRIGGERS), ("action", ACTIONS)):
            if len(found := self.given(*keys)) != 1:
                cause = f"it has both {found[0]} and {found[1]}" if found else f"it has no {role}"
                raise ValueError(f"{cause}\nGive one {role}: {', '.join(keys)}.")
        for key, partners in _GOES_WITH.items():
            if self.given(key) and not self.given(*partners):
                raise ValueError(f"{key} has no effect here\nIt goes with {' or '.join(partners)}.")
        if self.closed is not True:
            raise ValueError("an event has no key closed\nUse enabled = false to leave it out.")
        if self.fault is not None:
            self.check_phases(self.phases or PHASES)
        if self.when is not None:
            try:
                parse(self.when, "when")
            except InputError as error:
                raise ValueError(f"when: {error.cause}\n{error.remedy}") from None
        return self

    @property
    def balanced(self) -> bool:
        return self.symmetrical(self.phases or PHASES)

    def circuit(self, net: Circuit) -> None:
        if self.fault is not None:
            self.add_fault(net, self.fault, self.phases or PHASES, closed=False)

    def dynamics(self, device: Device) -> None:
        if self.when is not None:
            holds = margin(parse(self.when, "when"), lambda signal: device.read(signal, ""))
            device.command("trigger", None, holds, after_s=either(self.for_s, 0.0))

    def describe(self) -> str:
        """The action, for the log."""
        if self.set is not None:
            return "set " + ", ".join(f"{key} = {value:g}" for key, value in self.set.items())
        (action,) = self.given(*ACTIONS)
        letters = "".join(letter(c) if c < 5 else f" {c}" for c in self.phases or ())
        return f"{action} {getattr(self, action)}" + (f" ({letters.strip()})" if letters else "")
