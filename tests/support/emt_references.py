"""The circuits of ../shared/reference/emt that have no machine."""

import numpy as np

import tieline

OMEGA = 120 * np.pi
LINE_ENDS = {"v_send": "send.va_kv", "v_recv": "recv.va_kv", "i_send": "L.ia_ka"}
RAMP = {"bus": "send", "v_kv": 100, "rise_s": 20e-6}


def one_phase(kv, buses, **kinds):
    """A case whose elements are all on phase a, unless they say otherwise."""
    data = {"bus": {name: {"kv": kv} for name in buses.split()}}
    for kind, own in kinds.items():
        plain = kind in ("event", "simulation")
        data[kind] = own if plain else {name: {"phases": "a"} | keys for name, keys in own.items()}
    return tieline.Case(data)


def sine(bus, r_ohm=0.0, l_mh=0.0, **more):
    return {
        "S": {"bus": bus, "angle_deg": -90, "r_ohm": r_ohm, "x_ohm": l_mh * 1e-3 * OMEGA} | more
    }


def between(near, far=None, **keys):
    return {"from": near, **({"to": far} if far else {}), **keys}


def two_banks():
    banks = {1: 80, 2: 60}
    return one_phase(
        13.8,
        "bus c1 c2",
        source=sine("bus", 0.05, 2),
        impedance={"Load": between("bus", r_ohm=40)}
        | {f"B{k}": between("bus", f"c{k}", r_ohm=0.03, l_mh=0.05, closed=False) for k in banks},
        capacitor={f"K{k}": {"bus": f"c{k}", "c_uf": c} for k, c in banks.items()},
        event=[{"at_s": 0.004, "close": "B1"}, {"at_s": 0.021, "close": "B2"}],
    )


def interrupted_fault():
    return one_phase(
        138,
        "bus feeder",
        source=sine("bus", 0.4, 15),
        impedance={
            "Stray": between("bus", r_ohm=30, c_uf=0.25),
            "Load": between("feeder", r_ohm=200),
        },
        breaker={"CB": between("bus", "feeder", r_ohm=0.001)},
        event=[
            {"at_s": 0.008, "fault": "feeder", "phases": "ag", "r_ohm": 0.1},
            {"at_s": 0.047, "open": "CB"},
        ],
    )


def bridge(l_mh=1.0):
    return one_phase(
        4.16,
        "ac plus minus",
        source=sine("ac", 0.02, l_mh, phases="abc"),
        diode={
            "Upper": between("ac", "plus", phases="abc", to_phases="a", r_ohm=0.001),
            "Lower": between("minus", "ac", to_phases="abc", r_ohm=0.001),
        },
        impedance={"Load": between("plus", "minus", r_ohm=10, l_mh=20)},
        simulation={"start": "zero"},
    )


def lossless_line():
    return one_phase(
        100,
        "send recv",
        waveform={"S": RAMP | {"r_ohm": 40}},
        line={"L": between("send", "recv", model="bergeron", l_mh=134.92, c_uf=0.84325)},
        impedance={"Load": between("recv", r_ohm=4000)},
    )


def energised_line():
    per_km = {"length_km": 200, "r_ohm": 0.05, "l_mh": 1, "c_uf": 0.0115}
    return one_phase(
        230,
        "grid send recv",
        source=sine("grid"),
        impedance={"Feed": between("grid", "send", r_ohm=2, l_mh=50, closed=False)},
        line={"L": between("send", "recv", model="bergeron", **per_km)},
        event=[{"at_s": 0.004, "close": "Feed"}],
    )


def three_phase_line():
    modes = {"l_mh": 147.494, "c_uf": 1.753793, "l0_mh": 461.696, "c0_uf": 1.127188}
    return one_phase(
        100,
        "send recv",
        waveform={"S": RAMP | {"r_ohm": 100}},
        line={"L": between("send", "recv", phases="abc", model="bergeron", **modes)},
        impedance={
            "Near": between("send", phases="bc", r_ohm=100),
            "Far": between("recv", phases="abc", r_ohm=2000),
        },
    )


def struck(**arrester):
    impulse = {"v_kv": 2000, "front_s": 0.405e-6, "tail_s": 68.2e-6}
    return one_phase(
        345,
        "bus",
        waveform={"S": {"bus": "bus", "r_ohm": 350, **impulse}},
        capacitor={"C": {"bus": "bus", "c_uf": 0.004}},
        arrester={"A": between("bus", **(arrester or {"v_kv": 500}))},
    )


def delta_wye_fault():
    base = 13.8**2 / 10
    return tieline.Case(
        {
            "bus": {"hv": {"kv": 138}, "lv": {"kv": 13.8}},
            "source": sine("hv", 1, 25),
            "transformer": {
                "T": between("hv", "lv", connection="Dyn1", to_neutral_r_ohm=0.5)
                | {"mva": 10, "r_pu": 0.03 / base, "x_pu": 1.7e-3 * OMEGA / base}
            },
            "impedance": {"Load": between("lv", r_ohm=10)},
            "event": [{"at_s": 0.018, "fault": "lv", "phases": "ag", "r_ohm": 0.05}],
        }
    )
