"""IEC 60909: the equivalent source c Un / sqrt(3), corrected impedances, and the peak current.

feeder       ZQ = c Un^2 / Sk
transformer  KT = 0.95 cmax / (1 + 0.6 xT), at its rated ratio; 1 for minimum currents
generator    KG = (Un / Ur) cmax / (1 + xd'' sin(phi))
peak         kappa = 1.02 + 0.98 exp(-3 R/X), with R/X taken at 0.4 of the frequency (method C)
thermal      Ith = Ik'' sqrt(m + 1),  m = (exp(4 f Tk L) - 1) / (2 f Tk L),  L = ln(kappa - 1)
"""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from ...cases.case import Case
from ...cases.tables.short_circuit import ShortCircuit
from ...errors import InputError, listing, suggest, warn
from ...models.core.network import Network
from ...models.sources.generator import Generator
from ..linear import Linear
from .prefault import Prefault, flat, to_earth, unloaded_network

METHOD_C = 0.4  # 20 Hz of 50, or 24 Hz of 60
_OHM_PER_KELVIN = 0.004  # of the resistance at 20 C
_SYNCHRONOUS = ("generator", "machine")
_MOTORS = ("induction", "wind")
_CONVERTERS = ("converter", "injection")
_CONTROL_AND_CORE = dict.fromkeys(["regulator", "g_pu", "b_pu"])


class Iec:
    """The maximum or the minimum currents of one case."""

    def __init__(self, case: Case, maximum: bool, conductors: bool) -> None:
        self.case, self.maximum, self.conductors = case, maximum, conductors
        self.settings: ShortCircuit = case.tables.get(
            "short_circuit"
        ) or ShortCircuit.model_validate({})
        self._lowest_mva = self._by_name("sc_min_mva", ("source",))
        self._temperatures = self._by_name("end_temperature_c", ("line",))
        self._power_factors = self._by_name("rated_pf", _SYNCHRONOUS)
        self._warn_of_omissions()

    def _by_name(self, key: str, kinds: tuple[str, ...]) -> dict[str, float]:
        """A setting for each element of some kinds, where it has one."""
        given, default = getattr(self.settings, key), ShortCircuit.model_fields[key].default
        names = [name for name, element in self.case.items() if element.kind in kinds]
        if not isinstance(given, Mapping):
            return dict.fromkeys(names, given)
        for name in given:
            if name not in self.case or self.case[name].kind not in kinds:
                cause = f"{key} names {name}, which is no {kinds[0]} of this case"
                raise InputError(cause, suggest(name, names), "short_circuit")
        defaults = {} if isinstance(default, Mapping) else dict.fromkeys(names, default)
        return defaults | {self.case.name(name): value for name, value in given.items()}

    def _warn_of_omissions(self) -> None:
        names = [name for name, element in self.case.items() if element.kind in _CONVERTERS]
        if names and self.maximum:
            warn(f"IEC 60909: no fault current is counted from {listing(names)}")

    def c(self, kv: Any, maximum: bool) -> Any:
        """The voltage factor at a nominal line voltage."""
        tight = self.settings.lv_tolerance_pct == 6
        if maximum:
            return np.where((kv <= 1) & tight, 1.05, 1.10)
        return np.where(kv <= 1, 0.95 if tight else 0.90, 1.0)

    def _k_t(self, x_pu: float, *buses: str) -> float:
        c_max = self.c(min(self.case[bus].kv for bus in buses), True)
        return float(0.95 * c_max / (1 + 0.6 * abs(x_pu))) if self.maximum else 1.0

    def _by_pairs(self, transformer: Any) -> dict[str, Any]:
        """Each pair of windings has a factor of its own."""
        between = transformer.r_pu or [0.0] * len(transformer.x_pu)
        r_pu, x_pu = [], []
        for (one, other), r, x in zip(
            combinations(transformer.windings, 2), between, transformer.x_pu
        ):
            k = self._k_t(x, one.bus, other.bus)
            r_pu.append(k * (r + one.r_pu + other.r_pu))
            x_pu.append(k * x)
        windings = [w.to_table() | {"r_pu": 0.0, "tap_pu": 1.0} for w in transformer.windings]
        return {"r_pu": r_pu, "x_pu": x_pu, "windings": windings}

    def _corrections(self, name: str, element: Any, for_peak: bool) -> dict[str, Any]:
        """The keys that change. An impedance in per unit is scaled through its rating."""
        case = self.case
        if element.kind == "source" and element.sc_mva is not None:
            level = element.sc_mva if self.maximum else self._lowest_mva.get(name, element.sc_mva)
            scale = level / element.sc_mva / self.c(case[element.bus].kv, self.maximum)
            return {k: getattr(element, k) * scale for k in element.given("sc_mva", "sc1_mva")}
        if element.kind == "source" and name in self._lowest_mva:
            cause = f"sc_min_mva names {name}, which is given by its impedance"
            raise InputError(cause, "Give that source an sc_mva instead.", "short_circuit")
        if element.kind == "transformer":
            k = self._k_t(element.x_pu, element.from_bus, element.to_bus)
            return {"mva": element.mva / k, "tap_pu": 1.0, "to_tap_pu": 1.0, **_CONTROL_AND_CORE}
        if element.kind == "multiwinding":
            return self._by_pairs(element) | _CONTROL_AND_CORE
        if element.kind not in _SYNCHRONOUS:
            return {}
        bus_kv, xd2 = case[element.bus].kv, _subtransient(element, case.frequency_hz)
        sine = math.sqrt(1 - self._power_factors[name] ** 2)
        k = bus_kv / (element.kv or bus_kv) * self.c(bus_kv, True) / (1 + xd2 * sine)
        changes = {"mva": element.mva / k}
        if for_peak:  # the fictitious resistance, which also stands for the decay in half a cycle
            ratio = 0.15 if bus_kv <= 1 else 0.05 if element.mva >= 100 else 0.07
            changes["ra" if "ra" in type(element).model_fields else "r_source_pu"] = ratio * xd2
        return changes

    def _network(self, for_peak: bool) -> Network:
        changes = {
            f"{name}.{key}": value
            for name, element in self.case.items()
            for key, value in self._corrections(name, element, for_peak).items()
        }
        without = () if self.maximum else _MOTORS
        network = unloaded_network(self.case.set(changes), self.conductors, without)
        for part in () if self.maximum else network.parts:
            if part.group.members[0].kind == "line":
                heat = np.array([[self._temperatures[name] - 20] for name in part.group.names])
                for block in part.blocks:
                    if block.kind == "series" and not to_earth(network, block):
                        factor = 1 + _OHM_PER_KELVIN * heat
                        block.resistive = {k: r * factor for k, r in block.resistive.items()}
        return network

    def prefault(self) -> Prefault:
        network = self._network(for_peak=False)
        line_kv = np.round(network.node_kv * math.sqrt(3), 9)
        return flat(self.case, network, self.c(line_kv, self.maximum))

    def slowed(self) -> Linear:
        """The same nodes at the equivalent frequency of method C."""
        network = self._network(for_peak=True)
        return Linear.of(network, network.admittance(METHOD_C * network.conditions.omega))

    def factors(self, slowed_ohm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The peak and the thermal current over the initial one, from `slowed` impedances."""
        with np.errstate(all="ignore"):
            ratio = np.where(slowed_ohm.imag > 0, slowed_ohm.real / slowed_ohm.imag, np.inf)
        kappa = 1.02 + 0.98 * np.exp(-3 * METHOD_C * np.maximum(ratio, 0))
        decay = 2 * self.case.frequency_hz * self.settings.duration_s * np.log(kappa - 1)
        decay = np.minimum(decay, -1e-12)
        return kappa * math.sqrt(2), np.sqrt(np.expm1(2 * decay) / decay + 1)


def _subtransient(unit: Generator, frequency_hz: float) -> float:
    if hasattr(unit, "stator"):
        return float(unit.stator().xd2)
    return float(np.imag(unit.sequence_impedances(math.tau * frequency_hz).positive))
