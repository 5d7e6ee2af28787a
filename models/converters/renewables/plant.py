"""Plant controllers: they turn what is measured at the point of connection into power orders."""

from typing import Annotated, Any, ClassVar, Literal

from ....kernels.equations.blocks import deadband, lag, lead_lag, setpoint
from ....kernels.equations.complex_signal import Complex
from ....kernels.equations.graph import Real, clip, maximum, minimum
from ...controls import Terminal
from ...controls.regulators import decided, freezing_pi
from ...core.circuit import Circuit
from ...core.parameters import BusName, ElementName, PerUnit, Seconds
from ...core.record import (
    Attachment,
    Lead,
    NotInRecord,
    Rate,
    Record,
    Recorded,
    Switch,
    means,
    whole_number,
)


class PlantControl(Recorded):
    """Write `reactive` and `active`, whose results are the electrical control's references."""

    family: ClassVar[str] = "plant control"
    slot = "plant"

    def meters(self, net: Circuit) -> None:
        """Add what it measures on other elements."""

    def reactive(self, unit: Terminal, guess: Real) -> Real:
        raise NotImplementedError

    def active(self, unit: Terminal) -> Real:
        """None leaves the reference to the electrical control."""
        raise NotImplementedError


class REPCA1(PlantControl):
    """WECC REPC_A: voltage or reactive power control, and frequency droop. On the unit's base."""

    aliases = ("REPCAU1",)

    bus: BusName | None = means("the regulated bus; default: its own", None)
    branch: Annotated[ElementName | None, NotInRecord()] = means(
        "the branch whose flow it measures; default: the unit's output", None
    )
    end: Annotated[Literal["from", "to"], NotInRecord()] = means(
        "the end where the plant's power enters that branch", "from"
    )
    vcflag: Switch = means("0: reactive droop; 1: line-drop compensation", 0)
    refflag: Switch = means("it holds 0: reactive power; 1: voltage", 0)
    fflag: Switch = means("1: it controls active power and frequency", 0)
    tfltr: Seconds = means("voltage and reactive power transducer")
    kp: PerUnit = means("reactive proportional gain")
    ki: Rate = means("reactive integral gain")
    tft: Lead = means("lead of the reactive order")
    tfv: Seconds = means("lag of the reactive order")
    vfrz: PerUnit = means("voltage below which the reactive integrator stops")
    rc: PerUnit = means("line-drop compensation's resistance", 0.0)
    xc: PerUnit = means("line-drop compensation's reactance", 0.0)
    kc: PerUnit = means("reactive droop", 0.0)
    emax: PerUnit = means("ceiling of the reactive error")
    emin: PerUnit = means("floor of the reactive error")
    dbd1: PerUnit = means("lower edge of its deadband", 0.0)
    dbd2: PerUnit = means("upper edge of its deadband", 0.0)
    qmax: PerUnit = means("ceiling of the reactive order")
    qmin: PerUnit = means("floor of the reactive order")
    kpg: PerUnit = means("active proportional gain")
    kig: Rate = means("active integral gain")
    tp: Seconds = means("active power transducer")
    fdbd1: PerUnit = means("lower edge of the frequency deadband", 0.0)
    fdbd2: PerUnit = means("upper edge of the frequency deadband", 0.0)
    femax: PerUnit = means("ceiling of the active error")
    femin: PerUnit = means("floor of the active error")
    pmax: PerUnit = means("ceiling of the active order")
    pmin: PerUnit = means("floor of the active order")
    tg: Seconds = means("lag of the active order")
    ddn: PerUnit = means("1 / droop, for high frequency", 0.0)
    dup: PerUnit = means("1 / droop, for low frequency", 0.0)

    @classmethod
    def record_fields(cls) -> tuple[str, ...]:
        bus, *rest = super().record_fields()
        return (bus, "from", "to", "circuit", *rest)

    @classmethod
    def from_record(cls, record: Record) -> list[Attachment]:
        (own,) = super().from_record(record)
        near, far = whole_number(record, 1, "from"), whole_number(record, 2, "to")
        if near and far:
            found = record.branch(str(abs(near)), str(abs(far)), record.values[3].strip())
            own.keys["branch"], own.keys["end"] = found
        return [own]

    def meters(self, net: Circuit) -> None:
        if self.branch is not None:
            net.meter("plant.branch", self.branch, "" if self.end == "from" else "to")

    def flow(self, unit: Terminal) -> Any:
        """The complex power that it measures."""
        if self.branch is None:
            return Complex(unit.p, unit.q)
        port = unit.device.port("plant.branch", 1.0, unit.mva)  # the voltage base cancels
        return port.voltage * port.current.conjugate()

    def reactive(self, unit: Terminal, guess: Real) -> Real:
        flow, v = self.flow(unit), unit.v if self.bus is None else abs(unit.voltage_at(self.bus))
        if not self.refflag:
            error = setpoint("qref", flow.imag) - lag(flow.imag, self.tfltr)
        else:
            held = v + self.kc * flow.imag
            if self.vcflag:
                held = abs(v - Complex(self.rc, self.xc) * flow.conjugate() / maximum(v, 0.1))
            error = setpoint("vref", held) - lag(held, self.tfltr)
        banded = clip(deadband(error, -abs(self.dbd1), self.dbd2), self.emin, self.emax)
        order = freezing_pi(
            *(banded, self.kp, self.ki, (self.qmin, self.qmax)),
            name="q_order",
            guess=guess,
            frozen=decided(v < self.vfrz),
            steady=error,
        )
        return lead_lag(order, lead=self.tft, lag=self.tfv)

    def active(self, unit: Terminal) -> Real:
        if not self.fflag:
            return None
        droop = frequency_droop(
            unit.frequency_error(self.bus), (self.fdbd1, self.fdbd2), self.ddn, self.dup
        )
        power = self.flow(unit).real
        error = setpoint("pref", power) - lag(power, self.tp) + droop
        order = freezing_pi(
            *(clip(error, self.femin, self.femax), self.kpg, self.kig, (self.pmin, self.pmax)),
            name="p_order",
            guess=unit.p,
            steady=error,
        )
        return lag(order, self.tg)


def frequency_droop(excess: Real, band: tuple[Real, Real], down: Real, up: Real) -> Real:
    """The change of power that a frequency `excess` calls for."""
    short = deadband(-excess, -abs(band[0]), abs(band[1]))
    return down * minimum(short, 0.0) + up * maximum(short, 0.0)
