"""The circuits of ../shared/reference/emt/benchmarks.md as cases."""

from typing import Any

from tieline import Case

KUNDUR_555 = {
    **{"mva": 555, "h": 3.7, "ra": 0.003, "xl": 0.15, "xad": 1.6599, "xaq": 1.61},
    **{"rfd": 0.0006, "xfd": 0.1648, "r1d": 0.0284, "x1d": 0.1713},
    **{"r1q": 0.0062, "x1q": 0.7252, "r2q": 0.0237, "x2q": 0.125},
}


def smib() -> Case:
    line = {"r_ohm": 0.02, "l_mh": 0.5, "c_uf": 1.0, "g_us": 1.0}
    machine = {"bus": "plant", "p_mw": 300, "v_pu": 1.0, "mechanical": "torque"}
    return Case(
        {
            "bus": {"plant": {"kv": 24}, "grid": {"kv": 24}},
            "source": {"Source": {"bus": "grid", "angle_deg": -90}},
            "machine": {"G": KUNDUR_555 | machine},
            "impedance": {"Load": {"from": "plant", "r_ohm": 1.92}},
            "line": {"Line": {"from": "plant", "to": "grid", **line}},
            "event": [
                {"at_s": 0.1, "fault": "plant", "phases": "abcg", "r_ohm": 0.001}
                | {"duration_s": 0.1, "force": True}
            ],
            "simulation": {"t_end_s": 5.0},
        }
    )


def ladder(buses: int, steps: int) -> Case:
    section = {"r_ohm": 0.05, "l_mh": 1.0, "c_uf": 0.01, "g_us": 1.0}
    later = range(2, buses + 1)
    return Case(
        {
            "bus": {str(k): {"kv": 230} for k in range(1, buses + 1)},
            "source": {"Source": {"bus": 1}},
            "line": {f"line_{k}": {"from": k - 1, "to": k, **section} for k in later},
            "impedance": {f"load_{k}": {"from": k, "r_ohm": 529.0 * buses} for k in later},
            "simulation": {"t_end_s": steps * 50e-6, "start": "zero"},
        }
    )


def wscc9() -> Case:
    keys = "h xd xq xl xd1 xq1 xd2 xq2 td10 tq10 td20 tq20".split()  # noqa: SIM905
    machines: list[tuple[dict[str, Any], list[float]]] = [
        (
            {"v_pu": 1.04, "angle_deg": 0},
            [23.64, 0.146, 0.0969, 0.03, 0.0608, 0.09, 0.045, 0.045, 8.96, 0.31, 0.04, 0.06],
        ),
        (
            {"v_pu": 1.025, "p_mw": 163},
            [6.4, 0.8958, 0.8645, 0.05, 0.1198, 0.1969, 0.09, 0.09, 6.0, 0.535, 0.03, 0.07],
        ),
        (
            {"v_pu": 1.025, "p_mw": 85},
            [3.01, 1.3125, 1.2578, 0.07, 0.1813, 0.25, 0.13, 0.13, 5.89, 0.6, 0.03, 0.07],
        ),
    ]
    lines = [(4, 5, 0.01, 0.085, 0.176), (4, 6, 0.017, 0.092, 0.158), (5, 7, 0.032, 0.161, 0.306)]
    lines += [(6, 9, 0.039, 0.17, 0.358), (7, 8, 0.0085, 0.072, 0.149)]
    lines += [(8, 9, 0.0119, 0.1008, 0.209)]
    return Case(
        {
            "bus": {k + 1: {"kv": kv} for k, kv in enumerate([16.5, 18, 13.8, *[230] * 6])},
            "machine": {
                f"G{k}": {"bus": k, "mva": 100, **role, **dict(zip(keys, data))}
                for k, (role, data) in enumerate(machines, 1)
            },
            "line": {
                f"line_{a}{b}": {"from": a, "to": b}
                | {"r_ohm": r * 529, "x_ohm": x * 529, "b_us": charging / 529e-6}
                for a, b, r, x, charging in lines
            },
            "transformer": {
                f"T{a}": {"from": a, "to": b, "mva": 100, "x_pu": x}
                for a, b, x in [(1, 4, 0.0576), (2, 7, 0.0625), (3, 9, 0.0586)]
            },
            "load": {
                f"load_{bus}": {"bus": bus, "p_mw": p, "q_mvar": q}
                | {"imported": True, "parallel": True}
                for bus, p, q in [(5, 125, 50), (6, 90, 30), (8, 100, 35)]
            },
            "simulation": {"t_end_s": 0.5},
        }
    )
