"""The dynamic devices that a block of seeds draws from.

Each combination of a machine and its controls is one kernel per mode and nominal frequency, and
compiling it takes longer than running a case. So a block of seeds shares one frequency and a few
builds, and successive blocks deal out the rest of the catalogue.
"""

from dataclasses import dataclass
from functools import cache

from ..support import standard_units as standard
from ..support.microgrids import ENGINE

BLOCK = 100  # seeds

MACHINES = [standard.keys(record) | {"ra": 0.004} for record in standard.MACHINES]
EXCITERS = [standard.keys(record) for record in standard.EXCITERS]
GOVERNORS = [standard.keys(record) for record in standard.GOVERNORS]
# Records for a transfer function have no working limits; a plant's stabiliser gives 0.05 pu.
_CEILINGS, _FLOORS = ("lsmax", "vstmax", "hlim"), ("lsmin", "vstmin")
STABILISERS = [
    table | {k: 0.05 for k in _CEILINGS if k in table} | {k: -0.05 for k in _FLOORS if k in table}
    for table in map(standard.keys, standard.STABILISERS)
]
# Water turbines are too slow to hold a small island. DEGOV has no droop, so it must run alone.
_HOLD_AN_ISLAND = ("TGOV1", "GAST", "DEGOV1", "GGOV1", "IEEEG1", "IEESGO", "DEGOV")
ISLAND_GOVERNORS = [table for table in GOVERNORS if table["model"] in _HOLD_AN_ISLAND]
GRID_GOVERNORS = [table for table in GOVERNORS if table["model"] != "DEGOV"]
COMPENSATIONS = [{"model": "IEEEVC", "xc": 0.05}, {"model": "COMP", "xe": -0.05}]
LIMITERS = [
    {"model": "Overexcitation", "ifd_max": 3.5},
    {"model": "Underexcitation", "q_min": -0.4},
    {"model": "PowerFactor", "pf_control": True},
]
_EXCITER_MASS = {"h": [0.1], "k": [2.0], "d": [2.0]}
_UNCONTROLLED = {key: ENGINE[key] for key in ENGINE if key not in ("governor", "exciter")}
PLAIN_MACHINES = [
    _UNCONTROLLED,
    {"model": "GENCLS", "h": 4, "d": 20, "xd1": 0.3, "ra": 0.01},
    _UNCONTROLLED
    | {
        "shaft": {
            "h": [2.0],
            "k": [40.0],
            "share": [1.0],
            "d": [20.0],
            "exciter_side": _EXCITER_MASS,
        }
    },
    _UNCONTROLLED | {"mechanical": "torque"},
]
_REGCA1 = standard.keys(standard.REGCA1)
_DERA1 = standard.keys(standard.DERA1) | {"ftripflag": 0, "vtripflag": 0}
CONVERTERS = [
    _REGCA1
    | {"electrical": standard.keys(standard.REECA1), "plant": standard.keys(standard.REPCA1)},
    _DERA1,
    _REGCA1 | {"electrical": standard.keys(standard.REECB1)},
    _REGCA1,
    _REGCA1 | {"electrical": standard.keys(standard.REECC1)},
]
COMPENSATOR = standard.keys(standard.CSVGN1)
RELAYS = [
    "Undervoltage",
    "Underfrequency",
    "LoadShedding",
    "Overvoltage",
    "ROCOF",
    "ReversePower",
    "Overfrequency",
    "OutOfStep",
]


@dataclass(frozen=True)
class Stock:
    frequency_hz: float
    engine: dict  # the default machine, with the island controls
    island_machine: dict
    grid_machine: dict  # with a control of every family
    plain_machine: dict
    cross_compound: bool
    forming: str
    battery: bool
    following_source: str | None
    following_keys: dict
    converter: dict
    wind: str
    standby_relay: str
    feeder_relay: str
    closing_relay: str


@cache
def stock_of(block):
    def dealt(choices, skip=0):
        return choices[(block + skip) % len(choices)]

    return Stock(
        frequency_hz=dealt([60, 50]),
        engine=ENGINE | {"h": 2.5},
        island_machine=dealt(MACHINES)
        | {"exciter": dealt(EXCITERS), "governor": dealt(ISLAND_GOVERNORS)},
        grid_machine=dealt(MACHINES, 2)
        | {
            "exciter": dealt(EXCITERS, len(EXCITERS) // 2),
            "governor": dealt(GRID_GOVERNORS, 3),
            "stabiliser": dealt(STABILISERS),
            "compensation": dealt(COMPENSATIONS),
            "limiters": [dealt(LIMITERS)],
        },
        plain_machine=dealt(PLAIN_MACHINES),
        cross_compound=block % 7 == 6,
        forming=dealt(["Droop", "VSM", "VSM", "Droop"]),
        battery=dealt([False, True, False]),
        following_source=dealt(["PV", None, "WindTurbine"]),
        following_keys=dealt(
            [{}, {"pf": 0.95}, {"trips": {"category": "III"}}, {"volt_var": True}, {"droop": 0.05}]
        ),
        converter=dealt(CONVERTERS),
        wind=dealt(["Pitch", "VariableSpeed", "Stall"]),
        standby_relay=dealt(RELAYS),
        feeder_relay=dealt(["Overcurrent", "Recloser", "Overcurrent"]),
        closing_relay=dealt(["SyncCheck", "Synchroniser", "SyncCheck"]),
    )
