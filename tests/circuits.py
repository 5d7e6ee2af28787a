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
