"""The generic converter of wind and solar plants."""

from typing import Annotated, Self

from pydantic import model_validator

from ....kernels.equations.blocks import lag, limit, setpoint, table
from ....kernels.equations.graph import Real, is_zero, maximum, where
from ....kernels.equations.system import System
from ...controls import Terminal
from ...controls.regulators import UNLIMITED, growth_limited_lag, rate_limited_lag
from ...core.circuit import Circuit
from ...core.parameters import PerUnit, Seconds, one_of
from ...core.record import NotInRecord, Rate, Switch, means
from .converter import Converter, Currents
from .current_limits import LEAST_VOLTAGE_PU
from .electrical import ElectricalControl
from .plant import PlantControl


class REGCA1(Converter):
    """WECC REGC_A: lags on the two currents, and their management at low and high voltage.

    With no electrical control the orders are the set-points `ipcmd` and `iqcmd`.
    """

    aliases = ("REGCAU1",)

    lvplsw: Switch = means("1: the low-voltage power logic limits the active current", 1)
    tg: Seconds = means("lag of the currents")
    rrpwr: Rate = means("fastest growth of the active current; 0 means no limit")
    brkpt: PerUnit = means("voltage below which that logic acts")
    zerox: PerUnit = means("voltage at which it allows no current")
    lvpl1: PerUnit = means("current that it allows at brkpt")
    volim: PerUnit = means("voltage above which reactive current is drawn")
    lvpnt1: PerUnit = means("voltage below which the active current is scaled down")
    lvpnt0: PerUnit = means("voltage at which it is scaled to zero")
    iolim: PerUnit = means("floor of the reactive current, negative")
    tfltr: Seconds = means("voltage filter of the low-voltage power logic")
    khv: PerUnit = means("reactive current drawn per unit of voltage above volim")
    iqrmax: Rate = means("fastest rise of reactive current if it starts positive; 0: any", 0.0)
    iqrmin: Rate = means("fastest fall of reactive current if it starts negative; 0: any", 0.0)
    accel: float = means("not used: it tunes another program's network iteration", 0.7)
    electrical: Annotated[ElectricalControl | None, one_of(ElectricalControl), NotInRecord()] = None
    plant: Annotated[PlantControl | None, one_of(PlantControl), NotInRecord()] = None

    @model_validator(mode="after")
    def _plant_has_a_listener(self) -> Self:
        if self.plant is not None and self.electrical is None:
            raise ValueError("its plant control has nothing to command\nAdd REECA1 or REECB1.")
        return self

    def meters(self, net: Circuit) -> None:
        if self.plant is not None:
            self.plant.meters(net)

    def orders(self, unit: Terminal) -> Currents:
        if self.electrical is None:
            v = maximum(unit.v, LEAST_VOLTAGE_PU)
            return Currents(setpoint("ipcmd", unit.p / v), setpoint("iqcmd", unit.q / v))
        p_reference = q_reference = None
        if self.plant is not None:
            with System.current().within("plant"):
                p_reference = self.plant.active(unit)
                if (guess := self.electrical.reactive_guess(unit)) is not None:
                    q_reference = self.plant.reactive(unit, guess)
        with System.current().within("electrical"):
            return self.electrical.control(unit, p_reference, q_reference)

    def currents(self, unit: Terminal) -> Currents:
        order, limits = self.orders(unit), None
        if self.lvplsw:
            v = lag(unit.v, self.tfltr)
            sloping = table(v, (self.zerox, self.brkpt), (0.0, self.lvpl1))
            limits = -UNLIMITED, where(v < self.brkpt, sloping, UNLIMITED)
        active = growth_limited_lag(order.active, self.tg, _or_unlimited(self.rrpwr), limits)
        active = active * table(unit.v, (self.lvpnt0, self.lvpnt1), (0.0, 1.0))

        start = unit.device.given("q_mvar")
        rates = -_or_unlimited(self.iqrmin * (start < 0)), _or_unlimited(self.iqrmax * (start > 0))
        reactive = rate_limited_lag(order.reactive, self.tg, rates, name="iq")
        if not is_zero(self.khv):
            reactive = reactive - self.khv * maximum(unit.v - self.volim, 0.0)
        return Currents(active, limit(reactive, -abs(self.iolim), UNLIMITED, "iq_out"))


def _or_unlimited(rate: Real) -> Real:
    return where(rate == 0, UNLIMITED, abs(rate))
