"""Typical data for every standard control, each beside its textbook transfer function.

The data keep each model linear: no saturation, rectifier loading or limit comes into play.
"""

import numpy as np

from tieline.models.core.record import Record, record_models


def keys(text):
    """The table for a record such as "SEXS 0.1 10 100 0.1 0 5"."""
    name, *values = text.split()
    record = Record("1", "1", values, lambda bus, _: bus, None)
    return record_models()[name].from_record(record)[0].keys


def lag(s, *times):
    return 1 / np.prod([1 + s * t for t in times], axis=0)


def lead_lag(s, lead, behind):
    return (1 + s * lead) / (1 + s * behind)


def closed(forward, back):
    return forward / (1 + forward * back)


def response(transfer, time, signal):
    """A linear system's response to `signal`'s change, by the numerical Laplace transform."""
    count, step = 8 * len(time), time[1] - time[0]
    damping = 2.0 / time[-1]
    s = damping + 2j * np.pi * np.fft.rfftfreq(count, step)
    padded = np.full(count, signal[-1] - signal[0])
    padded[: len(time)] = signal - signal[0]
    window = np.exp(-damping * step * np.arange(count))
    return (np.fft.irfft(np.fft.rfft(padded * window) * transfer(s), count) / window)[: len(time)]


MACHINES = [
    "GENROU 6 0.04 0.6 0.06 4 0 1.8 1.7 0.3 0.5 0.22 0.15 0.1 0.4",
    "GENROE 6 0.04 0.6 0.06 4 0 1.8 1.7 0.3 0.5 0.22 0.15 0.1 0.4",
    "GENSAL 6 0.04 0.08 4 0 1.1 0.7 0.3 0.22 0.15 0.1 0.4",
    "GENSAE 6 0.04 0.08 4 0 1.1 0.7 0.3 0.22 0.15 0.1 0.4",
    "GENTPJ1 6 0.04 0.6 0.06 4 0 1.8 1.7 0.3 0.5 0.22 0.25 0.15 0.1 0.4 0.05",
    "GENTPJ1 6 0.04 0 0.08 4 0 1.1 0.7 0.3 0.7 0.22 0.25 0.15 0.1 0.4 0",
]


def dc(s, reduction=1.0):
    return closed(40 * reduction * lag(s, 0.05) / (1 + 0.5 * s), 0.05 * s * lag(s, 1))


def dc_fed_back_from_the_regulator(s, reduction=1.0, lead=0.0):
    back = 0.02 * s * lag(s, 1, 0.4) * (1 + lead * s)
    return closed(40 * reduction * lag(s, 0.05), back) / (1 + 0.5 * s)


def ac(s, exciter):
    return closed(200 * lead_lag(s, 1, 2) * lag(s, 0.05) * exciter, 0.03 * s * lag(s, 1))


def pid(s):
    return 20 + 10 / s + 2 * s * lag(s, 0.05)


NONE = "0 0 0 0"  # saturation
DC = f"0.02 40 0.05 2 1 9 -9 1 0.5 0.05 1 0 {NONE}"
AC2 = "0.02 2 1 200 0.05 99 -99 4 99 -99 0.8"

# From the reference to the field voltage, with the terminal voltage held at 1.
EXCITERS = {
    "SEXS 0.2 5 100 0.1 -9 9": lambda s: 100 * lead_lag(s, 1, 5) * lag(s, 0.1),
    "SCRX 0.2 5 100 0.1 -9 9 0 10": lambda s: 100 * lead_lag(s, 1, 5) * lag(s, 0.1),
    "EXAC4 0.02 1 -1 1 5 100 0.1 9 -9 0.1": lambda s: 100 * lead_lag(s, 1, 5) * lag(s, 0.1),
    "ESAC4A 0.02 1 -1 1 5 100 0.1 9 -9 0.1": lambda s: 100 * lead_lag(s, 1, 5) * lag(s, 0.1),
    f"IEEET1 0.02 40 0.05 9 -9 1 0.5 0.05 1 0 {NONE}": dc,
    f"IEEET2 0.02 40 0.05 9 -9 1 0.5 0.02 1 0.4 {NONE}": dc_fed_back_from_the_regulator,
    f"IEEEX1 {DC}": lambda s: dc(s, lead_lag(s, 1, 2)),
    f"EXDC2 {DC}": lambda s: dc(s, lead_lag(s, 1, 2)),
    f"ESDC1A {DC}": lambda s: dc(s, lead_lag(s, 1, 2)),
    f"ESDC2A {DC}": lambda s: dc(s, lead_lag(s, 1, 2)),
    f"IEEEX2 0.02 40 0.05 2 1 9 -9 1 0.5 0.02 1 0.4 {NONE}": lambda s: (
        dc_fed_back_from_the_regulator(s, lead_lag(s, 1, 2))
    ),
    f"ESAC5A 0.02 40 0.05 9 -9 1 0.5 0.02 1 0.4 0.1 {NONE}": lambda s: (
        dc_fed_back_from_the_regulator(s, lead=0.1)
    ),
    f"ESAC8B 0.02 20 10 2 0.05 2 0.05 9 -9 0.5 1 {NONE}": lambda s: 2 * pid(s) * lag(s, 0.05, 0.5),
    f"EXAC1 0.02 2 1 200 0.05 9 -9 0.8 0.03 1 0 0 1 {NONE}": lambda s: ac(s, lag(s, 0.8)),
    f"ESAC1A 0.02 2 1 200 0.05 9 -9 0.8 0.03 1 0 0 1 {NONE} 8 -8": lambda s: ac(s, lag(s, 0.8)),
    f"EXAC2 {AC2} 4 0.5 0.03 1 0 0 1 20 {NONE}": lambda s: ac(s, closed(4 * lag(s, 0.8), 0.5)),
    f"ESAC2A {AC2} 20 0.5 0.03 1 0 0 1 {NONE}": lambda s: ac(s, closed(4 * lag(s, 0.8), 0.5)),
    f"ESAC6A 0.02 300 10 2 0.2 0.6 9 -9 9 -9 0.8 20 50 9 0.1 0.02 0 0 1 {NONE}": lambda s: (
        300 * lead_lag(s, 2, 10) * lead_lag(s, 0.6, 0.2) * lag(s, 0.8)
    ),
    f"AC7B 0.02 20 10 2 0.05 9 -9 3 6 9 -9 1 10 0.2 0.3 0.01 1 0 0 1 0.8 20 0 {NONE}": lambda s: (
        closed(pid(s) * closed((3 + 6 / s) * lag(s, 0.8), 0.5), 0.01 * s * lag(s, 1))
    ),
    f"AC8B 0.02 20 10 2 0.05 9 -9 2 0.05 9 -9 0 0 1 0.5 20 0 {NONE}": lambda s: (
        2 * pid(s) * lag(s, 0.05, 0.5)
    ),
    "EXST1 0.02 1 -1 1 5 100 0 9 -9 0.1 0.02 1": lambda s: closed(
        100 * lead_lag(s, 1, 5), 0.02 * s * lag(s, 1)
    ),
    "ESST1A 1 1 0.02 1 -1 1 5 0.2 0.1 100 0.05 9 -9 9 -9 0.1 0.02 1 4 5": lambda s: closed(
        100 * lead_lag(s, 1, 5) * lead_lag(s, 0.2, 0.1) * lag(s, 0.05), 0.02 * s * lag(s, 1)
    ),
    "ESST2A 0.02 40 0.05 9 -9 3 0 0 0.05 1 1 0.5 9": lambda s: closed(
        120 * lag(s, 0.05, 0.5), 0.05 * s * lag(s, 1)
    ),
    "ESST3A 0.02 1 -1 8 1 5 100 0 9 -9 1 4 0 9 0 0 9 20 0.8 1 0": lambda s: (
        100 * lead_lag(s, 1, 5) * closed(32 * lag(s, 0.8), 1)
    ),
    "ESST4B 0.02 10 5 9 -9 0.05 1 4 1 -1 0.5 6 0 9 0 0 0": lambda s: (
        (10 + 5 / s) * lag(s, 0.05) * closed(6 * (1 + 4 / s), 0.5)
    ),
    "ST6B 1 0.02 20 10 0 0 9 -9 1 1 1 17 4 9 -9 1 0.05": lambda s: (
        (20 + 10 / s) * 2 / (1 + lag(s, 0.05))
    ),
    f"EXPIC1 0.02 4 1 1 -1 0.2 0.1 0.05 1 -1 0.05 1 0.1 9 -9 1 0.3 {NONE} 6 0 0": lambda s: (
        closed(4 * (1 + s) / s * lead_lag(s, 0.1, 0.2) * lag(s, 0.05), 0.05 * s * lag(s, 1, 0.1))
        * (6 * lag(s, 0.3))
    ),
}


def hygov(s, speed, _):
    gate = 0.6 / 1.2 + 0.08
    governor = closed((1 + 5 * s) / (0.4 * 5 * s) * lag(s, 0.05), 0.05) * lag(s, 0.3)
    turbine = 1.2 * (1 - (gate - 0.08) * 1.5 * s) / (1 + gate * 1.5 * s / 2)
    return -speed * (governor * turbine + 0.5 * gate)


def ggov1(s, speed, power):
    valve = (4 + 2 / s + s * lag(s, 0.5)) * (-speed - 0.04 * power * lag(s, 1)) * lag(s, 0.3)
    return 1.5 * (valve + 0.6 * speed) * lead_lag(s, 0.1, 0.4) * np.exp(-0.05 * s) - 0.5 * speed


def throttle(s):
    return (1 + 0.2 * s) / (1 + 0.1 * s + 0.005 * s**2) * 8 * (1 + s) / s * lag(s, 0.05, 0.1)


def pidgov(s, speed, power):
    error = -speed - 0.04 * power * lag(s, 0.5)
    gate = error * (2 + 0.5 / s + 0.5 * s) * lag(s, 0.05, 0.05, 0.2)
    return 1.25 * gate * lead_lag(s, -1, 0.5) - 0.3 * speed


# From the speed and the electrical power to the mechanical power, which starts at 0.6.
GOVERNORS = {
    "TGOV1 0.05 0.3 1 0 2 6 0.2": lambda s, w, _: -w * (20 * lag(s, 0.3) * lead_lag(s, 2, 6) + 0.2),
    "IEESGO 0.1 0.2 0.15 0.3 5 0.4 20 0.7 0.4 1 0": lambda s, w, _: (
        -20 * w * lead_lag(s, 0.2, 0.1) * lag(s, 0.15, 0.3)
        * (0.3 + 0.7 * lag(s, 5) * (0.6 + 0.4 * lag(s, 0.4)))
    ),
    "IEEEG1 0 0 20 0.2 0.1 0.15 9 -9 1 0 0.3 0.2 0 2 0.3 0 0.4 0.3 0 0.5 0.2 0": lambda s, w, _: (
        -20 * w * lead_lag(s, 0.1, 0.2) * lag(s, 0.15, 0.3)
        * (0.2 + lag(s, 2) * (0.3 + lag(s, 0.4) * (0.3 + 0.2 * lag(s, 0.5))))
    ),
    "HYGOV 0.05 0.4 5 0.05 0.3 9 1 0 1.5 1.2 0.5 0.08": hygov,
    "IEEEG2 20 30 3 0.5 1 0 1.2": lambda s, w, _: (
        -20 * w * lead_lag(s, 3, 30) * lag(s, 0.5) * lead_lag(s, -1.2, 0.6)
    ),
    "IEEEG3 0.2 0.05 9 -9 1 0 0.05 0.4 5 1.2 0.5 1 1.5 1": lambda s, w, _: (
        -w * closed(lag(s, 0.05) / (0.2 * s), 0.05 + 2 * s * lag(s, 5)) * lead_lag(s, -1.2, 0.6)
    ),
    "PIDGOV 0 0.04 0.5 2 0.5 0.5 0.05 0.2 0.3 0.1 0.4 0.3 0.8 0.8 1 1 0 1 1 9 -9": pidgov,
    "GAST 0.05 0.4 0.1 3 1 2 1 0 0.2": lambda s, w, _: -w * (20 * lag(s, 0.4, 0.1) + 0.2),
    "GGOV1 1 1 0.04 1 0.05 -0.05 4 2 1 0.5 1 0.1 0.3 1.5 0.2 0.4 0.1 0.05 3 2 0.7 1.1 0.5 9 -9 0"
    " 9 10 0.1 0 0 4 5 99 -99": ggov1,
    "DEGOV 0.1 0.05 0.2 8 1 0.05 0.1 0.04 1.1 0": lambda s, w, _: (
        w * (0.6 - throttle(s) * np.exp(-0.04 * s))
    ),
    "DEGOV1 0 0.1 0.05 0.2 8 1 0.05 0.1 0.04 1.1 0 0.05 0.1": lambda s, w, _: (
        w * (0.6 - closed(throttle(s), 0.05) * np.exp(-0.04 * s))
    ),
}  # fmt: skip


def two_inputs(s, speed, power):
    summed = 5 * speed * lag(s, 0.05) - 0.1 * power * lag(s, 0.1)
    return summed * 3 * s * lag(s, 3) * lead_lag(s, 0.2, 0.1) ** 2 * lead_lag(s, 0.1, 0.3)


def accelerating_power(s, speed, power):
    washout = 2 * s * lag(s, 2)
    second = 0.25 * power * washout * lag(s, 2)
    tracked = (speed * washout**2 * lag(s, 0.02) + second) * (1 + 0.4 * s) * lag(s, 0.1) ** 4
    return 10 * (tracked - second) * lead_lag(s, 0.2, 0.05) * lead_lag(s, 0.15, 0.1)


TWO = "1 0 3 0 5 -0.1 0.05 0.1 3 3 0.2 0.1 0.2 0.1 0.1 0.3 1 -1 0 0"
PSS2 = "1 0 3 0 4 1 2 2 0.02 2 0 2 0.25 1 0.4 0.1 10 0.2 0.05 0.15 0.1"

# From the speed and the electrical power to the stabiliser's output.
STABILISERS = {
    "IEEEST 1 0 0.05 0.001 0.03 0 0.02 0.002 0.2 0.1 0.3 0.2 4 5 10 1 -1 1.2 0.8": lambda s, w, _: (
        w * (1 + 0.02 * s + 0.002 * s**2) / (1 + 0.05 * s + 0.001 * s**2) * lag(s, 0.03)
        * lead_lag(s, 0.2, 0.1) * lead_lag(s, 0.3, 0.2) * 40 * s * lag(s, 5)
    ),
    f"IEE2ST {TWO}": two_inputs,
    f"ST2CUT {TWO}": two_inputs,
    "STAB1 10 3 4 0.05 2 0.1 1": lambda s, w, _: (
        30 * w * s * lag(s, 3) * lead_lag(s, 0.2, 0.05) * lead_lag(s, 0.2, 0.1)
    ),
    "STAB2A 0.9 4 0.8 2 0.1 1.1 0.03 1": lambda s, _, p: (
        -p * (3.6 * s * lag(s, 4)) ** 3 * (0.8 * lag(s, 2) + 0.1) * (1.1 * lag(s, 0.03)) ** 2
    ),
    f"PSS2A {PSS2} 1 -1": accelerating_power,
    f"PSS2B {PSS2} 0.1 0.2 1 -1 2 -2 1 -1": lambda s, w, p: (
        accelerating_power(s, w, p) * lead_lag(s, 0.1, 0.2)
    ),
    f"PSS2C {PSS2} 0.1 0.2 1 -1 2 -2 1 -1 0.3 0.1 0.2 0.1 0 0": lambda s, w, p: (
        accelerating_power(s, w, p) * lead_lag(s, 0.1, 0.2) * lead_lag(s, 0.3, 0.1)
    ),
}  # fmt: skip

REGCA1 = "REGCA1 1 0.02 10 0.9 0.4 1.22 1.2 0.8 0.4 -1.3 0.02 0.7 0 0 0.7"
_DIP = "0.85 1.15 0.02 -0.05 0.05 2 1.1 -1.1 0"
_REGULATORS = "0.02 0.6 -0.6 1.2 0.8 0.5 5 1 40"
_ORDER = "0.02 9 -9 1 -1 1.1 0.02"
REECB1 = f"REECB1 0 0 1 0 0 {_DIP} {_REGULATORS} {_ORDER}"
REECA1 = f"REECA1 0 0 1 0 0 0 {_DIP} 0 0 0 {_REGULATORS} 0 {_ORDER}" + " 0" * 16
REECC1 = f"REECC1 0 0 1 0 0 {_DIP} {_REGULATORS} {_ORDER}" + " 0" * 16 + " 100 0.5 0.9 0.1"
REPCA1 = (
    "REPCA1 0 0 0 0 0 0 0 0.02 0.5 10 0 0.05 0.7 0 0 0 0.5 -0.5 0 0 0.6 -0.6 0.5 10 0.02"
    " -0.0005 0.0005 1 -1 1 0 0.05 20 10"
)
DERA1 = (
    "DERA1 0 0 0 1 1 1 0.02 0.02 -0.05 0.05 2 0 0.02 0.02 20 10 -0.0005 0.0005 1 -1 1 0 9 -9 0.02"
    " 0.1 10 1.2 0.4 0.6 1.25 1.15 0.5 0.1 0.5 0.1 0.7 58 62 0.1 0.1 0.02 10 0.02 0.7 1 -1"
)
CSVGN1 = "CSVGN1 20 0 0.1 0.5 0.2 0.01 0 1 0 50"
