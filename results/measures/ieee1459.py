"""Symmetrical components, and the power quantities of IEEE 1459 for three phases.

Values are RMS, voltages are to the local neutral, and currents flow into the load:

    Ie² = (Ia² + Ib² + Ic² + ρ In²)/3, with In = Ia + Ib + Ic
    Ve² = (3(Va² + Vb² + Vc²) + Vab² + Vbc² + Vca²)/18, or (Vab² + Vbc² + Vca²)/9 on three wires
    Se = 3 Ve Ie,  Se² = Se1² + SeN²,  SeN² = DeI² + DeV² + SeH²,  Se1² = |S1+|² + SU1²
"""

from typing import Any

import numpy as np

from ...errors import InputError

_ALPHA = np.exp(2j * np.pi / 3)

# name: (the kind of unit, meaning)
QUANTITIES = {
    "v_e": ("V", "effective voltage"),
    "v_e1": ("V", "fundamental effective voltage"),
    "v_eh": ("V", "non-fundamental effective voltage"),
    "i_e": ("A", "effective current"),
    "i_e1": ("A", "fundamental effective current"),
    "i_eh": ("A", "non-fundamental effective current"),
    "i_neutral": ("A", "RMS of the sum of the phase currents"),
    "p": ("W", "active power"),
    "p1": ("W", "fundamental active power"),
    "p_h": ("W", "non-fundamental active power"),
    "p1_pos": ("W", "fundamental positive-sequence active power"),
    "q1_pos": ("var", "fundamental positive-sequence reactive power"),
    "s1_pos": ("VA", "fundamental positive-sequence apparent power"),
    "s_e": ("VA", "effective apparent power"),
    "s_e1": ("VA", "fundamental effective apparent power"),
    "s_en": ("VA", "non-fundamental effective apparent power"),
    "s_eh": ("VA", "harmonic apparent power"),
    "s_u1": ("VA", "fundamental unbalance power"),
    "s_arithmetic": ("VA", "arithmetic apparent power of the fundamental"),
    "s_vector": ("VA", "vector apparent power of the fundamental"),
    "n": ("var", "non-active power"),
    "d_ei": ("var", "current distortion power"),
    "d_ev": ("var", "voltage distortion power"),
    "d_eh": ("var", "harmonic distortion power"),
    "pf_e": ("pu", "effective power factor"),
    "pf1_pos": ("pu", "fundamental positive-sequence power factor"),
    "thd_ev": ("pu", "effective voltage distortion"),
    "thd_ei": ("pu", "effective current distortion"),
    "vuf_pct": ("%", "negative-sequence over positive-sequence voltage"),
    "d_phase_only": ("VA", "unbalance power, leaving the neutral current out"),
    "pf_phase_only": ("pu", "effective power factor, leaving the neutral current out"),
}


def symmetrical_components(a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    """The zero, positive and negative sequence of three phasors."""
    return (
        (a + b + c) / 3,
        (a + _ALPHA * b + _ALPHA**2 * c) / 3,
        (a + _ALPHA**2 * b + _ALPHA * c) / 3,
    )


def _leg(hypotenuse: np.ndarray, side: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(hypotenuse**2 - side**2, 0))


def ieee1459(
    voltages: Any,
    currents: Any,
    harmonic_voltages: Any = None,
    harmonic_currents: Any = None,
    *,
    wires: int = 4,
    rho: float = 1.0,
) -> dict[str, Any]:
    """The IEEE 1459 quantities, by name, from complex RMS phasors.

    `voltages` and `currents` are the fundamental, shaped (..., 3) for phases a, b and c. The
    harmonics are shaped (..., orders, 3). `rho` is the neutral's resistance over a phase's.
    Results have the shape of the leading axes, in the units of the input.
    """
    v1, i1 = np.asarray(voltages, complex), np.asarray(currents, complex)
    vh, ih = np.broadcast_arrays(
        *(
            np.zeros((1, 3)) if given is None else np.atleast_2d(np.asarray(given, complex))
            for given in (harmonic_voltages, harmonic_currents)
        )
    )
    if {v1.shape[-1:], i1.shape[-1:], vh.shape[-1:]} != {(3,)}:
        raise InputError("IEEE 1459 needs three phases", "Put phases a, b and c on the last axis.")
    if wires not in (3, 4) or not rho >= 0:
        raise InputError(f"wires = {wires:g}, rho = {rho:g}", "Give 3 or 4 wires, and rho >= 0.")

    def voltage_squared(v: np.ndarray) -> np.ndarray:
        between = (abs(v - np.roll(v, 1, axis=-1)) ** 2).sum(-1)
        return between / 9 if wires == 3 else (3 * (abs(v) ** 2).sum(-1) + between) / 18

    neutral = 0.0 if wires == 3 else rho
    phase1, phase_h = (abs(i1) ** 2).sum(-1), (abs(ih) ** 2).sum((-1, -2))
    return1, return_h = abs(i1.sum(-1)) ** 2, (abs(ih.sum(-1)) ** 2).sum(-1)
    v_e1, v_eh = np.sqrt(voltage_squared(v1)), np.sqrt(voltage_squared(vh).sum(-1))
    i_e1, i_eh = (
        np.sqrt((phase1 + neutral * return1) / 3),
        np.sqrt((phase_h + neutral * return_h) / 3),
    )
    v_e, i_e = np.hypot(v_e1, v_eh), np.hypot(i_e1, i_eh)
    s_e, s_e1, s_eh = 3 * v_e * i_e, 3 * v_e1 * i_e1, 3 * v_eh * i_eh
    d_ei, d_ev = 3 * v_e1 * i_eh, 3 * v_eh * i_e1
    s1 = v1 * i1.conj()
    p1, p_h = s1.real.sum(-1), (vh * ih.conj()).real.sum((-1, -2))
    p = p1 + p_h
    _, v_pos, v_neg = symmetrical_components(*np.moveaxis(v1, -1, 0))
    s_pos = 3 * v_pos * symmetrical_components(*np.moveaxis(i1, -1, 0))[1].conj()
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {
            "v_e": v_e,
            "v_e1": v_e1,
            "v_eh": v_eh,
            "i_e": i_e,
            "i_e1": i_e1,
            "i_eh": i_eh,
            "i_neutral": np.sqrt(return1 + return_h),
            "p": p,
            "p1": p1,
            "p_h": p_h,
            "p1_pos": s_pos.real,
            "q1_pos": s_pos.imag,
            "s1_pos": abs(s_pos),
            "s_e": s_e,
            "s_e1": s_e1,
            "s_en": np.sqrt(d_ei**2 + d_ev**2 + s_eh**2),
            "s_eh": s_eh,
            "s_u1": _leg(s_e1, abs(s_pos)),
            "s_arithmetic": abs(s1).sum(-1),
            "s_vector": abs(s1.sum(-1)),
            "n": _leg(s_e, p),
            "d_ei": d_ei,
            "d_ev": d_ev,
            "d_eh": _leg(s_eh, p_h),
            "pf_e": p / s_e,
            "pf1_pos": s_pos.real / abs(s_pos),
            "thd_ev": v_eh / v_e1,
            "thd_ei": i_eh / i_e1,
            "vuf_pct": 100 * abs(v_neg) / abs(v_pos),
            "d_phase_only": _leg(v_e1 * np.sqrt(3 * phase1), abs(s_pos)),
            "pf_phase_only": p / (v_e * np.sqrt(3 * (phase1 + phase_h))),
        }
    shape = np.shape(p)
    return {k: np.broadcast_to(v, shape).copy() if shape else float(v) for k, v in found.items()}
