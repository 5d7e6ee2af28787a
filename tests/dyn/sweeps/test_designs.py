import json

import numpy as np
import pytest
from circuits import series_circuit
from scipy import stats

import tieline
from tieline.cli.app import run
from tieline.dyn.sweeps.distributions import drawn

PEAK = "peak(CB.ia_ka)"
CREST_KV = 10 * np.sqrt(2 / 3)


def closing(**options):
    event = {"name": "Close", "at_s": 0.0, "close": "CB"}
    return series_circuit(**options, event=[event], simulation={"t_end_s": 0.04})


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("uniform(2, 5)", stats.uniform(2, 3)),
        ("Normal(1, 0.5)", stats.norm(1, 0.5)),
        ("normal(1, sigma=0.5, cut=1.5)", stats.truncnorm(-1.5, 1.5, 1, 0.5)),
        ("lognormal(3, 0.4)", stats.lognorm(0.4, scale=3)),
        ("triangular(0, 1, 4)", stats.triang(0.25, 0, 4)),
        ("weibull(8, 2)", stats.weibull_min(2, scale=8)),
    ],
)
def test_draws_follow_their_distribution(text, truth):
    values = drawn(text, "A.b", 4000, 1)
    assert stats.kstest(values, truth.cdf).pvalue > 0.01
    assert values == pytest.approx(drawn(truth, "A.b", 4000, 1), rel=1e-9)


def test_draws_depend_on_the_seed_and_the_key_alone():
    first = drawn("uniform(0, 1)", "A.b", 2000, 7)
    assert (drawn("uniform(0, 1)", "a.B", 10, 7) == first[:10]).all()
    for key, seed in (("A.c", 7), ("A.b", 8)):
        assert abs(np.corrcoef(first, drawn("uniform(0, 1)", key, 2000, seed))[0, 1]) < 0.08


def test_closing_an_inductor_at_random_gives_the_percentiles_of_the_closed_form():
    """With no resistance the peak is 1 + |sin| of the closing angle, times the steady one."""
    vary = {"Close.at_s": f"uniform(0, {1 / 60})"}
    result = tieline.sweep(closing(r_ohm=0.0), vary, PEAK, draws=1500, seed=3)
    steady = CREST_KV / (120 * np.pi * 0.01)
    exact = 1 + abs(np.sin(120 * np.pi * result["Close.at_s"]))
    assert result[PEAK] / steady == pytest.approx(exact, rel=2e-4)
    levels = np.array([2, 50, 98])
    expected = 1 + np.sin(levels / 100 * np.pi / 2)
    assert result.percentile(PEAK, levels) / steady == pytest.approx(expected, abs=0.04)


def test_each_listed_value_meets_the_same_draws_and_is_reported_apart(capsys):
    command = ["sweep", "line_energisation", "--measure", "peak(far.va_pu)", "--t-end", "0.05"]
    command += ["--vary", "Energise.at_s=uniform(0.01,0.03)", "--vary", "Grid.sc_mva=8000,9000"]
    command += ["--vary", "CB.close_delay_s.1=normal(0.003, 0.001, 3)", "--draws", "8"]
    assert run([*command, "--json"]) == 0
    said = json.loads(capsys.readouterr().out)
    assert said["axes"]["Energise.at_s"][:8] == said["axes"]["Energise.at_s"][8:]
    peaks = said["measures"]["peak(far.va_pu)"]
    assert said["statistics"]["peak(far.va_pu)"]["p98"] == pytest.approx(np.percentile(peaks, 98))
    case = tieline.load("line_energisation").set({k: v[11] for k, v in said["axes"].items()})
    assert abs(tieline.simulate(case, t_end=0.05)["far.va_pu"]).max() == pytest.approx(peaks[11])
    assert run(command) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert [row[1] for row in rows] == ["8000", "9000"]
    assert float(rows[1][4]) == pytest.approx(np.median(peaks[8:]), rel=1e-4)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Name,Z.r_ohm,Close.enabled\nlow,2.5,true\nhigh,10,TRUE\noff,1,false\n", "utf-8"),
        (
            "Cenários\r\n\r\nname;z.R_OHM;Close.enabled\r\nlow;2,5;true\r\n;;\r\nhigh;10;true\r\n"
            "off;1;false\r\n",
            "cp1252",
        ),
        ("NAME\tZ.r_ohm\tClose.enabled\nlow\t2.5\ttrue\nhigh\t10\ttrue\noff\t1\tfalse", "utf-16"),
    ],
)
def test_each_row_of_a_table_is_a_scenario(text, encoding, tmp_path):
    (tmp_path / "rows.csv").write_bytes(text.encode(encoding))
    case, out = closing(l_mh=1e-6), tmp_path / "rows.h5"
    result = tieline.sweep(case, scenarios=tmp_path / "rows.csv", measure=PEAK, out=out)
    assert result[PEAK] == pytest.approx([CREST_KV / 2.5, CREST_KV / 10, 0], rel=1e-4, abs=1e-9)
    assert result["name"].tolist() == ["low", "high", "off"]


def test_rows_from_python_meet_each_listed_value():
    rows = [{"Z.r_ohm": 2}, {"Z.r_ohm": 4.0}]
    result = tieline.sweep(closing(l_mh=1e-6), {"Grid.v_pu": [1, 0.5]}, PEAK, scenarios=rows)
    assert result[PEAK] / CREST_KV == pytest.approx([1 / 2, 1 / 4, 1 / 4, 1 / 8], rel=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Z.r_ohm,Z.l_mh\n1,2\n\n-1,2\n", r"line 4: impedance.Z: r_ohm = -1"),
        ("Z.r_ohm,Z.l_mh\n1,2\n,2\n", r"line 3, column Z.r_ohm: the cell is empty"),
        ("Z.r_ohm,Z.l_mh\n1,nan\n", r"line 2, column Z.l_mh: 'nan' is not a finite"),
        ("Z.r_ohms,Z.l_mh\n1,2\n", r"Did you mean r_ohm"),
        ("Z.r_ohm,Zed.l_mh\n1,2\n", r"column 2: the case has no Zed"),
        ("name,note\na,b\n", r"only labels"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(text, message, tmp_path):
    (tmp_path / "rows.csv").write_text(text)
    with pytest.raises(tieline.InputError, match=message):
        tieline.sweep(closing(), scenarios=tmp_path / "rows.csv", measure=PEAK)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ("gauss(0, 1)", {}, "no distribution gauss"),
        ("uniform(1)", {}, r"uniform\(low, high\)"),
        ("uniform(2, 1)", {}, "low is above high"),
        ("uniform(0, inf)", {}, "not finite"),
        ("normal(0, 1)", {}, r"scenario \d+: event.Close: at_s = -"),
        ("uniform(0, 1)", {"draws": 0}, "draws cannot be 0"),
        ("uniform(0, 1)", {"draws": 10**12}, "past the limit"),
        ("uniform(0, 1)", {"seed": -1}, "seed cannot be -1"),
        ([0.0], {"seed": 1}, "nothing to draw"),
    ],
)
def test_bad_draws_are_refused(values, options, message):
    with pytest.raises(tieline.InputError, match=message):
        tieline.sweep(closing(), {"Close.at_s": values}, PEAK, **options)
