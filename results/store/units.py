"""Units, which a signal or a key carries at the end of its name."""

import re

# An RMS value of a wave that is in per unit of its rated peak: 0.707 at rated voltage
PU_OF_PEAK = "pu of peak"
_POINT_ON_WAVE = re.compile(
    r".+\.([vi]([abcn]|\d+)(_(to|w\d+))?(_return)?|flux_[a-h])_pu", re.IGNORECASE
)

_SUFFIXES = {
    "hz_per_s": "Hz/s",
    "hz_s": "Hz/s",
    "rad_s": "rad/s",
    **{unit.lower(): unit for unit in ["kV", "kA", "MW", "Mvar", "MVA", "kW", "kvar", "kVA"]},
    **{unit.lower(): unit for unit in ["pu", "deg", "rad", "Hz", "s", "ms", "us", "rpm", "ohm"]},
    **{unit.lower(): unit for unit in ["kJ", "MJ", "mH", "uF", "nF", "km"]},
    "volts": "V",
    "amps": "A",
    "pct": "%",
    "percent": "%",
}

# The active power of a voltage and a current. Its reactive and apparent kin follow from it.
_POWERS = {("kV", "kA"): "MW", ("kV", "A"): "kW", ("V", "kA"): "kW", ("V", "A"): "W"}
_PREFIXES = {"m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6}


def unit_of(name: str) -> str:
    """The unit that a name ends in: "kV" for `bus.va_kv`, and "" for `G1.exciter.vref`."""
    folded = name.lower()
    if folded == "time":
        return "s"
    return next((unit for end, unit in _SUFFIXES.items() if folded.endswith(f"_{end}")), "")


def is_per_unit_of_peak(name: str) -> bool:
    """True for `bus.va_pu` and `T1.ia_to_pu`, but not for `bus.v_pu` or `bus.va_rms_pu`."""
    return bool(_POINT_ON_WAVE.fullmatch(name))


def product_unit(first: str, second: str) -> str:
    if first == second:
        return first if first in ("", "pu") else f"{first}²"
    power = _POWERS.get((first, second)) or _POWERS.get((second, first))
    return power or (f"{first}·{second}" if first and second else "")


def power_unit(voltage: str, current: str, kind: str = "W") -> str:
    """The unit of a power; `kind` is "W", "var" or "VA"."""
    if voltage == current == "pu":
        return "pu²"  # a product of two values in per unit is not on the base of power
    unit = product_unit(voltage, current)
    return unit[:-1] + kind if unit in _POWERS.values() else unit


def conversion(unit: str, wanted: str) -> float | None:
    """The factor that turns `unit` into `wanted`, or None if they measure different things."""
    if unit == wanted or not unit or not wanted:
        return 1.0
    for base in ("va", "var", "v", "a", "w", "hz", "s"):
        if unit.lower().endswith(base) and wanted.lower().endswith(base):
            given, asked = unit[: -len(base)], wanted[: -len(base)]
            if given in _PREFIXES and asked in _PREFIXES:
                return _PREFIXES[given] / _PREFIXES[asked]
    return 1.0 if unit.lower() == wanted.lower() else None


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
