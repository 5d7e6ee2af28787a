"""Data that are not passive are named, and EMT runs flat and bounded on their nearest form."""

import re

import numpy as np
import pytest

import tieline
from tieline import InputError, TielineWarning
from tieline.models.lines.passivity import positive_part

SERVICE = """New Circuit.Town basekv=12.47 mvasc3=200 mvasc1=180
New Line.Trunk sourcebus site r1=0.2 x1=0.4 r0=0.5 x0=1.2 c1=10 c0=5 length=3 units=km
New Load.Town bus1=site kv=12.47 kw=2000 pf=0.95
New Transformer.Step buses=[site lv] conns=[delta wye] kvs=[12.47 0.48] kvas=[1000 1000] xhl=5.75
New Linecode.Service nphases=3 units=kft rmatrix=[0.2 | 0.02 0.2 | 0.02 0.02 0.2]
~ xmatrix=[0.29 | 0.25 0.29 | 0.25 0.25 0.29] cmatrix=[14 | -11 14 | -11 -11 14]
New Line.Drop lv shop linecode=Service length=0.1
New Load.Shop bus1=shop kv=0.48 kw=20 pf=0.92
"""
HEAD = "New Circuit.c basekv=12.47 mvasc3=200 mvasc1=180\n"
LOADS = """
New Load.Three bus1=far kv=12.47 kw=2000 pf=1 model=2
New Load.One bus1=far.1 phases=1 kv=7.2 kw=300 pf=1 model=2
"""
LINE = "New Line.Bad sourcebus far "
KICK = {"at_s": 0.02, "fault": "far", "phases": "ag", "r_ohm": 20, "duration_s": 0.01}


def read(tmp_path, script):
    (tmp_path / "feeder.dss").write_text(script)
    return tieline.load(tmp_path / "feeder.dss")


def test_a_cable_with_a_negative_zero_sequence_capacitance_runs_flat(tmp_path):
    case = read(tmp_path, SERVICE)
    with pytest.warns(TielineWarning, match=r"feeder.dss, line 7: line.line_drop: its capacitance"):
        run = tieline.simulate(case, mode="emt", t_end=0.5, record="shop.va_rms_kv")
    assert run["shop.va_rms_kv"] * 1000 == pytest.approx(271.157, abs=1e-3)  # by OpenDSS


@pytest.mark.filterwarnings("error::tieline.TielineWarning")
def test_the_power_flow_and_phasor_mode_take_the_data_as_they_are(tmp_path):
    case = read(tmp_path, HEAD + LINE + "r1=-2 r0=-2 x1=1 x0=1 c1=0 c0=0" + LOADS)
    assert tieline.power_flow(case).loss_mw < -0.04
    run = tieline.simulate(case, mode="phasor", t_end=0.05, record=["far.v_pu", "sourcebus.v_pu"])
    assert run["far.v_pu"][-1] > run["sourcebus.v_pu"][-1] + 0.02


# The element, what is wrong with it, and how far its passive form may be from the power flow
FEEDERS = [
    (LINE + "rmatrix=[1|0 1|0 0 1] xmatrix=[-2|0 -2|0 0 -2]", "inductance", 1e-6),
    (LINE + "rmatrix=[1|0 1|0 0 1] xmatrix=[1|2 1|.5 .3 1]", "inductance", 1e-6),
    (LINE + "r1=1 r0=1 x1=1 x0=-3", "inductance", 1e-6),
    (LINE + "r1=0.5 r0=-0.3 x1=1 x0=3", "resistance", 1e-3),
    (LINE + "r1=1 r0=1 x1=1 x0=3 c1=100 c0=-50", "capacitance", 1e-4),
    (LINE + "r1=1 r0=1 x1=1 x0=3 c1=-5000 c0=-3000", "capacitance", 1e-6),
    ("New Reactor.Bad sourcebus far z1=[0.1 1] z0=[0.1 -2]", "inductance", 1e-6),
    ("New Reactor.Bad sourcebus far rmatrix=[.1|.2 .1|0 0 .1] xmatrix=[1|0 1|0 0 1]", "res", 3e-3),
    ("New Vsource.Bad bus1=far basekv=12.47 r1=1 x1=10 r0=1 x0=-300", "inductance", 1e-6),
    (
        "New Transformer.Bad windings=3 buses=[sourcebus far t] kvs=[12.47 12.47 4.16]"
        " kvas=[9000 9000 9000] xhl=4 xht=4 xlt=17",
        "no real transformer",
        1e-3,
    ),
    (
        "New Transformer.Bad windings=3 buses=[sourcebus far t] kvs=[12.47 12.47 4.16]"
        " kvas=[9000 9000 9000] xhl=4 xht=4 xlt=4 %rs=[-0.3 0.4 0.4]",
        "resistance",
        1e-3,
    ),
]


@pytest.mark.parametrize(("element", "cause", "tolerance"), FEEDERS)
def test_an_imported_element_is_named_starts_flat_and_settles_again(
    tmp_path, recwarn, element, cause, tolerance
):
    case = read(tmp_path, HEAD + element + LOADS)
    expected = abs(tieline.power_flow(case).voltages("far")[1])
    run = tieline.simulate(case, mode="emt", t_end=0.4, events=[KICK], record="far.va_rms_kv")
    said = "\n".join(str(warning.message) for warning in recwarn)
    assert re.search(rf"feeder.dss, line 2: \w+\.\w+_bad: (its )?{cause}", said)
    voltage = run["far.va_rms_kv"]
    assert np.ptp(voltage[run.time < 0.02]) < 1e-7 * expected
    assert voltage[0] == pytest.approx(expected, rel=tolerance)
    assert voltage[-1] == pytest.approx(voltage[0], rel=1e-3)


def test_a_capacitor_matrix_that_needs_negative_capacitors_keeps_its_susceptance(tmp_path):
    bank = "New Capacitor.Bad far cmatrix=[14 | -11 14 | -11 -11 14]\n"
    with pytest.warns(TielineWarning, match="line 2.*not passive"):
        case = read(tmp_path, HEAD + bank + LINE + "r1=1 r0=1 x1=0 x0=0 c1=0 c0=0")
    flow = tieline.power_flow(case)
    mvar = 3 * abs(flow.voltages("far")[1]) ** 2 * 120 * np.pi * 25e-6
    assert flow.source_mvar == pytest.approx(-mvar, rel=1e-6)


TYPED = """[bus]
near = {{ kv = 20 }}
far = {{ kv = 20 }}
[source.Grid]
bus = "near"
sc_mva = 300
[impedance.Load]
from = "far"
r_ohm = 80
[{kind}.Bad]
from = "near"
to = "far"
{keys}
"""


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("line", "r_ohm = 1\nx_ohm = 2\nx0_ohm = -1"),
        ("line", "r_ohm = 1\nx_ohm = -2\nr0_ohm = 3"),
        ("line", "r_ohm = 1\nx_ohm = 2\nb_us = 50\nb0_us = -10"),
        ("line", "r_ohm = 1\nx_ohm = 2\nb_us = -50"),
        ("line", "r_ohm = 1\nx_ohm = 2\nto_shunt_mva = [-8, 0]"),
        ("line", 'r_ohm = 1\nx_ohm = 20\nb_us = 200\nr0_ohm = -5\nmodel = "bergeron"'),
        ("transformer", "mva = 10\nr_pu = -0.01\nx_pu = 0.1\ng_pu = 0.001"),
        ("transformer", "mva = 10\nr_pu = 0.01\nx_pu = -0.1\nx0_pu = 0.1"),
    ],
)
def test_typed_data_are_named_with_their_line_and_run_bounded(tmp_path, recwarn, kind, keys):
    (tmp_path / "case.toml").write_text(TYPED.format(kind=kind, keys=keys))
    run = tieline.simulate(tmp_path / "case.toml", t_end=0.4, events=[KICK], record="far.va_rms_pu")
    said = "\n".join(str(warning.message) for warning in recwarn)
    assert re.search(rf"case.toml, line 10: {kind}.Bad: its .* not passive", said)
    voltage = run["far.va_rms_pu"]
    assert np.ptp(voltage[run.time < 0.02]) < 1e-7
    assert voltage[-1] == pytest.approx(voltage[0], abs=1e-3)


def test_a_travelling_wave_line_without_capacitance_is_refused_with_its_line(tmp_path):
    keys = 'x_ohm = 2\nb_us = 50\nb0_us = -10\nmodel = "bergeron"'
    (tmp_path / "case.toml").write_text(TYPED.format(kind="line", keys=keys))
    with pytest.raises(InputError, match=r"case.toml, line 10: line.Bad: a travelling wave"):
        tieline.simulate(tmp_path / "case.toml", t_end=0.01, events=[KICK])


def test_the_nearest_passive_matrix_keeps_the_positive_sequence():
    matrix = 25 * np.eye(3) - 11
    assert positive_part(matrix) == pytest.approx(25 * (np.eye(3) - 1 / 3))


@pytest.mark.filterwarnings("ignore::tieline.TielineWarning")
def test_the_neutral_to_earth_test_feeder_runs_flat(reference):
    case = tieline.load(reference / "opendss" / "nev" / "NEVMASTER.DSS")
    run = tieline.simulate(case, mode="emt", t_end=0.3, record="*.v?_rms_pu")
    assert max(np.ptp(run[name]) for name in run.signals) < 1e-6


def test_a_negative_shunt_conductance_is_named(tmp_path):
    text = TYPED.format(kind="line", keys='x_ohm = 2\n[shunt.Odd]\nbus = "far"\ng_mw = -8')
    (tmp_path / "case.toml").write_text(text)
    with pytest.warns(TielineWarning, match="line 14: shunt.Odd: its conductance is negative"):
        tieline.simulate(tmp_path / "case.toml", t_end=0.001)


def test_end_shunts_that_nearly_cancel_keep_their_sum(tmp_path):
    keys = "x_ohm = 0.5\nfrom_shunt_mva = [2.1, 0]\nto_shunt_mva = [-2, 0]"
    (tmp_path / "case.toml").write_text(TYPED.format(kind="line", keys=keys))
    with pytest.warns(TielineWarning, match="shunt conductance is negative"):
        run = tieline.simulate(tmp_path / "case.toml", t_end=0.02, record="Grid.p_mw")
    summed = {"Bad.from_shunt_mva": [0.1, 0], "Bad.to_shunt_mva": None}
    expected = tieline.power_flow(tieline.load(tmp_path / "case.toml").set(summed)).source_mw
    assert run["Grid.p_mw"] == pytest.approx(expected, rel=1e-6)
