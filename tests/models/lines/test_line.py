"""Lines from geometry, against published constants and closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import tieline
from tieline.errors import InputError
from tieline.models.lines.line import Line

OMEGA, MILE, FOOT, INCH = 120 * math.pi, 1.609344, 0.3048, 25.4
MU0, EPSILON0 = 4e-7 * math.pi, 8.8541878e-12


def wire(x_ft, height_ft, ohm_per_mile, gmr_ft, diameter_in, **more):
    place = {"x_m": x_ft * FOOT, "height_m": height_ft * FOOT}
    size = {"gmr_mm": gmr_ft * FOOT * 1000, "radius_mm": diameter_in * INCH / 2}
    return place | size | {"r_ohm": ohm_per_mile / MILE} | more


def line(**keys):
    return Line.model_validate({"from": "A", "to": "B", "length_km": 1.0} | keys)


def solved(keys, load=(), **more):
    return tieline.power_flow(
        {
            "bus": {"A": {"kv": 12.47}, "B": {"kv": 12.47}},
            "source": {"S": {"bus": "A"}},
            "line": {"L": {"from": "A", "to": "B", "length_km": 3.0} | keys},
            "load": {"D": {"bus": "B", "phases": "a", "p_mw": 0.8, "q_mvar": 0.3} | dict(load)},
        }
        | more
    )


# The pole of the IEEE 4-node feeder
PHASES = [wire(x, 28, 0.306, 0.0244, 0.721) for x in (-4, -1.5, 3)]
NEUTRAL = wire(0, 24, 0.592, 0.00814, 0.563)
REDUCED = [*PHASES, NEUTRAL | {"earthed": True}]


def test_the_4_node_feeder_s_pole_has_its_published_impedances():
    z = line(wires=REDUCED).impedance_per_km(OMEGA, OMEGA) * MILE
    published = [0.4576 + 1.078j, 0.1559 + 0.5017j, 0.4666 + 1.0482j]
    published += [0.1535 + 0.3849j, 0.158 + 0.4236j, 0.4615 + 1.0651j]
    assert abs(z[np.tril_indices(3)] - published).max() < 1.5e-4  # four decimals, in R and X


def test_the_13_node_feeder_s_concentric_neutral_cable_has_its_published_impedances():
    screen = {"radius_mm": (1.29 - 0.0641) / 2 * INCH, "r_ohm": 14.8722 / 13 / MILE, "strands": 13}
    screen |= {"strand_gmr_mm": 0.00208 * FOOT * 1000, "insulation_radius_mm": 13, "earthed": True}
    cables = [wire(x, -4, 0.41, 0.0171, 0.567, screen=screen) for x in (-0.5, 0, 0.5)]
    z = line(wires=cables).impedance_per_km(OMEGA, OMEGA) * MILE
    published = [0.7982 + 0.4463j, 0.3192 + 0.0328j, 0.7891 + 0.4041j, 0.2849 - 0.0143j]
    assert abs(z[np.tril_indices(3)][:4] - published).max() < 3e-4


@pytest.mark.parametrize(("model", "within"), [("carson_series", 1e-5), ("deri", 0.02)])
def test_the_earth_return_agrees_with_carson_s_integral(model, within):
    omega, rho, heights, across = 10 * OMEGA, 30.0, 56 * FOOT, 7 * FOOT

    def integrand(k):
        root = np.sqrt(k * k + 1j * omega * MU0 / rho)
        return np.exp(-heights * k) * math.cos(across * k) / (k + root)

    earth = 2 * quad(integrand, 0, 3, complex_func=True, points=[0.01, 0.1])[0]
    exact = (
        1000j * omega * MU0 / math.tau * (math.log(math.hypot(heights, across) / across) + earth)
    )
    z = line(wires=PHASES, earth_model=model, earth_ohm_m=rho).impedance_per_km(OMEGA, omega)
    assert z[0, 2] == pytest.approx(exact, rel=within)


def test_capacitances_are_those_of_a_wire_over_a_plane_and_of_a_coaxial_cable():
    bare = {"x_m": 0, "height_m": 10, "r_ohm": 0.1, "radius_mm": 10}
    per_log = 1000 * math.tau * EPSILON0
    assert line(wires=[bare], phases="a").per_km(OMEGA).c[0][0] == pytest.approx(
        per_log / math.acosh(1000), rel=1e-6, abs=0
    )
    screen = {"radius_mm": 21, "r_ohm": 0.5, "insulation_radius_mm": 20, "permittivity": 2.5}
    c = line(wires=[bare | {"screen": screen}], phases="an").per_km(OMEGA).c
    assert np.array(c) / (2.5 * per_log / math.log(2)) == pytest.approx(
        np.array([[1, -1], [-1, 1]])
    )


def test_an_earthed_wire_is_the_same_as_one_joined_to_the_earth_at_both_ends():
    carried = solved({"wires": [*PHASES, NEUTRAL], "phases": "abcg"}).voltages("B")
    assert solved({"wires": REDUCED}).voltages("B") == pytest.approx(carried, rel=1e-10)


def test_an_explicit_earth_gives_the_same_voltages_over_the_local_earth():
    wires, load = [*PHASES, NEUTRAL], {"neutral": "n"}
    rod = {"from": "B", "phases": "n", "r_ohm": 5}
    keys = {"wires": wires, "phases": "abcg", "to_phases": "abcn"}
    implicit = solved(keys, load, impedance={"Rod": rod}).voltages("B")
    keys |= {"explicit_earth": True, "phases": "abcgg", "to_phases": "abcn5"}
    explicit = solved(keys, load, impedance={"Rod": rod | {"to_phases": [5]}}).voltages("B")
    assert abs(explicit[5]) > 0.01 and abs(implicit[4]) > 0.01
    assert {k: explicit[k] - explicit[5] for k in implicit} == pytest.approx(implicit, rel=1e-9)


def test_given_earth_parts_vary_with_frequency_as_carson_s_first_terms_do():
    pole = line(wires=PHASES)
    z = pole.impedance_per_km(OMEGA, OMEGA)
    earth_x = 1000 * OMEGA * MU0 / math.tau * math.log(658.5 * math.sqrt(100 / 60))
    earth = {"earth_r_ohm": 1000 * OMEGA * MU0 / 8, "earth_x_ohm": earth_x}
    given = line(r_ohm=z.real.tolist(), x_ohm=z.imag.tolist(), **earth)
    wanted = pole.impedance_per_km(OMEGA, 7 * OMEGA)
    assert given.impedance_per_km(OMEGA, 7 * OMEGA) == pytest.approx(wanted, rel=1e-12)


def test_an_end_shunt_draws_its_power_at_nominal_voltage():
    flow = solved({"x_ohm": 1e-6, "to_shunt_mva": [0.2, 3.0]}, {"p_mw": 0.0, "q_mvar": 0.0})
    assert flow.power("L") == pytest.approx(0.2 + 3j, rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"wires": [*PHASES, NEUTRAL]}, "4 wires and screens, and phases connects 3"),
        ({"wires": PHASES, "x_ohm": 1.0}, "say the same thing"),
        ({"wires": PHASES[:1] * 3}, "overlap"),
        ({"wires": [NEUTRAL | {"height_m": -1}], "phases": "a"}, "not above the ground"),
        ({"r_ohm": np.eye(3).tolist(), "r0_ohm": 1.0}, "cannot go with a matrix"),
        ({"r_ohm": np.eye(2).tolist()}, "not 3 by 3"),
    ],
)
def test_data_that_do_not_fit_together_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        solved(keys)
