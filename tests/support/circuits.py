"""Small cases, and the comparison with the EMT references, that several test files use."""

import numpy as np

import tieline

KUNDUR_555 = {
    **{"mva": 555, "h": 3.7, "ra": 0.003, "xl": 0.15, "xad": 1.6599, "xaq": 1.61},
    **{"rfd": 0.0006, "xfd": 0.1648, "r1d": 0.0284, "x1d": 0.1713, "r1q": 0.0062, "x1q": 0.7252},
}
SECOND_Q_DAMPER = {"r2q": 0.0237, "x2q": 0.125}


def island(**changes):
    """The bundled island; write G1__h for the key G1.h."""
    return tieline.load("island").set({key.replace("__", "."): v for key, v in changes.items()})


def quiet_island(**changes):
    return island(Closing__enabled=False, **changes)


def series_circuit(r_ohm=1.0, l_mh=10.0, **more):
    """An ideal 10 kV source, an open breaker, and R and L to earth."""
    return tieline.Case(
        {
            "bus": {"a": {"kv": 10}, "b": {"kv": 10}},
            "source": {"Grid": {"bus": "a"}},
            "breaker": {"CB": {"from": "a", "to": "b", "closed": False}},
            "impedance": {"Z": {"from": "b", "r_ohm": r_ohm, "l_mh": l_mh}},
        }
    ).add(more)


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def errors(run, expected, column, signal, scale=1.0, skip=()):
    """Errors against a reference column, over its largest value, outside the `skip` spans."""
    time = expected["time"]
    keep = time > 0
    for first, last in skip:
        keep &= ~((time > first - 1e-9) & (time < last + 1e-9))
    values = run[signal] if isinstance(signal, str) else signal
    own = scale * np.interp(time, run.time, values)
    return ((own - expected[column]) / abs(expected[column]).max())[keep]


LINE = {"from": "plant", "to": "grid", "x_ohm": 0.3}


def classical(clear_s):
    """A classical machine on an infinite bus, at 1 ohm per unit, with a terminal fault."""
    return tieline.Case(
        {
            "bus": {"plant": {"kv": 10}, "grid": {"kv": 10}},
            "source": {"Source": {"bus": "grid"}},
            "line": {"Tie": LINE},
            "machine": {
                "G": {"bus": "plant", "mva": 100, "p_mw": 80, "h": 4, "xd1": 0.25}
                | {"mechanical": "torque"}
            },
            "event": [{"name": "Short", "at_s": 0.1, "fault": "plant", "duration_s": clear_s}],
            "simulation": {"mode": "phasor", "t_end_s": 3},
        }
    )


_TERMINAL = np.exp(1j * np.arcsin(0.8 * 0.3))
CLASSICAL_START = _TERMINAL + 0.25 * (_TERMINAL - 1) / 0.3  # the emf of `classical`


def equal_area_time():
    start = np.angle(CLASSICAL_START)
    critical = np.arccos((np.pi - 2 * start) * np.sin(start) - np.cos(start))
    return np.sqrt(4 * 4 * (critical - start) / (120 * np.pi * 0.8))
