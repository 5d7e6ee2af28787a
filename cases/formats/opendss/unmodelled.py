"""The classes that have no model: skipped if they only record, and otherwise refused by name."""

from __future__ import annotations

from typing import TYPE_CHECKING

from . import syntax
from .objects import DssObject, Element, Terminal
from .syntax import Pairs

if TYPE_CHECKING:
    from .assembly import Assembly

_RECORDS = "monitor sensor tcc_curve priceshape growthshape dynamicexp fmonitor"
_CONTROLS = "invcontrol expcontrol storagecontroller gendispatcher upfccontrol espvlcontrol"
_DEVICES = "vccs upfc gicsource gicline gictransformer vsconverter windgen generic5"


class Skipped(DssObject):
    def edit(self, pairs: Pairs) -> None:
        """Nothing in it bears on the answer."""


class EnergyMeter(DssObject):
    kind = "energymeter"

    def edit(self, pairs: Pairs) -> None:
        for name, text in pairs:
            if name and "action".startswith(name) and syntax.bare(text)[:1] in ("a", "r"):
                remedy = "Run the script in OpenDSS, use Save Circuit, and read what that writes."
                raise ValueError(f"allocating loads and reducing are not supported\n{remedy}")


class Unsupported(Element):
    def edit(self, pairs: Pairs) -> None:
        for name, text in pairs:
            if len(name) > 1 and "enabled".startswith(name):
                self.enabled = syntax.yes(text)

    def write(self, case: Assembly, ends: list[Terminal]) -> None:
        if self.kind in _DEVICES.split() or self.study.controls_on:
            raise ValueError(
                f"the class {self.kind} is not supported, and it would change the answer\n"
                f"To go on without it, end the script with: Disable {self.kind}.*"
            )


for _kinds, _base in ((_RECORDS, Skipped), (f"{_CONTROLS} {_DEVICES}", Unsupported)):
    for _kind in _kinds.split():
        type(_kind, (_base,), {"kind": _kind})
