"""What the reader makes of a script, what it says of a bad one, and what it never does."""

import contextlib
import random
import re
import tracemalloc
import warnings
from pathlib import Path

import pytest

import tieline
from tieline.cases.formats.opendss import syntax
from tieline.errors import InputError, SolutionError, TielineWarning

HERE = Path(__file__).parent
FEEDER = (HERE / "feeder.dss").read_text()
VARIANTS = [b.partition("\n")[2] for b in (HERE / "variants.txt").read_text().split("\n# ")]
NEXT_LINE = FEEDER.count("\n") + 1
REGULATOR = """
New Transformer.reg buses=[c d] kvs=[11 11] xhl=0.1
New RegControl.reg transformer=reg winding=2 vreg=124 band=2 ptratio=53
"""


@pytest.fixture
def load(tmp_path):
    def load(more="", start=FEEDER):
        (tmp_path / "master.dss").write_text(start + more, encoding="utf-8")
        return tieline.load(tmp_path / "master.dss")

    return load


def test_elements_are_named_by_class_and_buses_get_their_levels(load):
    case = load(
        "New Transformer.t phases=1 windings=3 buses=[c.1 house.1.0 house.0.2] kvs=[6.35 .12 .12]\n"
        "New Line.x house.1.2 line_x.1.2 phases=2\nNew Line.y c far\nSetkVBase far kvln=6.6"
    )
    assert case.title == "village"
    assert case["Line_AB"].length_km == pytest.approx(2.5)
    assert case["load_mill"].imported
    assert [case[bus].kv for bus in ("sourcebus", "c", "house")] == [33, 11, 0.2078]
    assert case["far"].kv == pytest.approx(6.6 * 3**0.5)
    assert (case["line_x"].kind, case["line_x_"].kind) == ("bus", "line")
    assert "master.dss, line 9" in case.place("line_ab")


def test_an_imported_case_can_be_saved_and_extended(load, tmp_path):
    case = load(REGULATOR + "New Line.tie a c switch=y enabled=no")
    case.save(tmp_path / "saved.toml")
    assert tieline.load(tmp_path / "saved.toml") == case
    (tmp_path / "more.toml").write_text('network = "master.dss"\n[line.line_tie]\nclosed = true')
    tied, radial = (tieline.power_flow(c) for c in (tmp_path / "more.toml", case))
    assert abs(tied.voltages("a")[1] - tied.voltages("c")[1]) < 1e-3
    assert abs(radial.voltages("a")[1] - radial.voltages("c")[1]) > 0.1


@pytest.mark.parametrize(
    ("text", "value"),
    [("(8 1000 /)", 0.008), ("{3 sqr 4 sqr + sqrt}", 5), ("'30 sin'", 0.5), ("[2, 8 swap -]", 6)],
)
def test_brackets_hold_reverse_polish_arithmetic(text, value):
    assert syntax.number(text) == pytest.approx(value)


def test_comment_marks_in_brackets_are_not_comments():
    pairs = syntax.parameters('a = 4/0, "x!y//z"\tb=[1 | 2 3]!c=1')
    assert pairs == [("a", "4/0"), ("", '"x!y//z"'), ("b", "[1 | 2 3]")]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("Nwe Load.x", "no command 'nwe'"),
        ("New Laod.x", "Did you mean load?"),
        ("New Load.x bus1=c kvr=3", "Did you mean kvar?"),
        ("New Load.x bus1=c kw=1.5.2", "load.x: kw: '1.5.2' is not a number"),
        ("New Load.x bus1=c kw=nan", "not a finite number"),
        ("New Load.x bus1=c kw=(1e300 sqr)", "not a finite number"),
        ("New Load.x bus1=c kw=(1 0 /)", "cannot be worked out"),
        ("New Load.x bus1=c.a", "not a list of nodes"),
        ("New Load.x bus1=c phases=1e9", "from 1 to 99"),
        ("New Load.x bus1=c model=9", "model 9"),
        ("New Load.x bus1=c vminpu=1.2", "v_min_pu is above v_max_pu"),
        ("New Line.x c d linecode=mian", "Did you mean main?"),
        ("New Line.x c d rmatrix=[1 | 2 3]", "too few values for 3 conductors"),
        ("New Line.x c d units=furlong", "is no unit"),
        ("Open Line.AB 3", "no terminal 3"),
        ("Set lodmult=2", "Did you mean loadmult?"),
        ("BatchEdit Load.(a+)+$ kw=1", "repeats too much"),
        ("Redirect nowhere.dss", "'nowhere.dss' was not found"),
        ("Redirect MASTER.DSS", "includes itself"),
        ("New InvControl.x mode=voltvar", "Disable invcontrol.*"),
        ("New UPFC.x bus1=c", "class upfc is not supported"),
        ("New Generator.x bus1=c usermodel=evil.dll", "usermodel: this property is not supported"),
        ("AllocateLoads", "allocateloads is not supported"),
        ("New EnergyMeter.m Line.AB action=allocate", "not supported"),
        ("Set longlinecorrection=yes", "not supported"),
    ],
)
def test_a_fault_is_reported_with_its_line_cause_and_remedy(load, line, words):
    with pytest.raises(InputError) as caught:
        load(line)
    assert words in str(caught.value)
    assert f"master.dss, line {NEXT_LINE}" in caught.value.place
    assert caught.value.remedy


def test_a_fragment_asks_for_the_master_file(load):
    with pytest.raises(InputError, match="defines no circuit"):
        load("New Linecode.x r1=1", start="")
    with pytest.raises(InputError, match="no circuit yet"):
        load("New Line.x a b", start="")


def test_an_unsupported_control_that_is_off_changes_nothing(load):
    assert load("New InvControl.x mode=voltvar\nDisable InvControl.*") == load()
    assert load("New InvControl.x mode=voltvar\nSet controlmode=off") == load()


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("New Load.x bus1=island", "load.x: no source reaches it"),
        ("New Load.Mill kw=5", "defined twice"),
        ("Edit Load.Mil kw=5", "load.mil: it does not exist"),
        ('New Load.x bus1=c yearly="" kw=5', "an empty value ends its command"),
        ("New Relay.r monitoredobj=Line.AB", "never trips"),
        ("Solve mode=daily", "at hour 24"),
        ("Solve mode=faultstudy", "mode=faultstudy is not run"),
    ],
)
def test_a_doubt_is_named_in_a_warning(load, more, words):
    with pytest.warns(TielineWarning, match=f"line {NEXT_LINE}: .*{words}"):
        load(more)


def test_taps_that_a_solve_has_moved_stay_moved(load):
    def volts(more):
        return abs(tieline.power_flow(load(REGULATOR + more)).voltages("d")[1]) * 1000 / 53

    assert volts("Set controlmode=off") < 120
    with pytest.warns(TielineWarning, match="earlier Solve"):
        assert 123 <= volts("Solve\nSet controlmode=off") <= 125
    assert volts("Solve\nTransformer.reg.taps=[1 1]\nSet controlmode=off") < 120


@pytest.mark.parametrize(
    ("control", "closed"),
    [
        ("type=kvar on=400 off=-400", True),
        ("type=kvar on=900 off=-400", False),
        ("type=kvar on=900 off=-400 voltoverride=y ptratio=50 vmin=128 vmax=140", True),
        ("type=voltage ptratio=50 on=128 off=140", True),
        ("type=voltage ptratio=50 on=110 off=140", False),
        ("type=current ctratio=10 on=6 off=2", True),
        ("type=current ctratio=10 on=9 off=2", False),
    ],
)
def test_a_capacitor_control_reads_its_meter(load, control, closed):
    # With the bank off, line BC takes 600 kvar and 73 A at 6.3 kV.
    case = load(
        "New Capacitor.k c kv=11 kvar=500 states=[0]\n"
        f"New CapControl.k element=Line.BC terminal=1 capacitor=k {control}"
    )
    assert (tieline.power_flow(case).power("capacitor_k").imag < -0.4) == closed


def test_a_script_runs_no_program_and_writes_no_file(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = """DOScmd echo hello > made.txt
        Export voltages made.csv
        Save circuit dir=made
        Show voltages
        Dump debug
        New Loadshape.s npts=1 mult=[1] action=dblsave
        Set editor=made.exe
        FileEdit master.dss"""
    with pytest.warns(TielineWarning, match="runs no program"):
        assert load(commands) == load()
    assert [path.name for path in tmp_path.iterdir()] == ["master.dss"]


def test_includes_are_found_as_on_windows(load, tmp_path):
    folder = tmp_path / "Zoné A"
    folder.mkdir()
    (folder / "Loads.DSS").write_text("Redirect more\nNew Load.x bus1=c daily=s")
    (folder / "more.dss").write_text("New Loadshape.s mult=(file=DAY.csv, col=2, header=yes)")
    (folder / "day.csv").write_text("hour,factor\n1,0.5\n2,0.25\n")
    (tmp_path / "more.dss").write_text("Set mode=daily number=1 hour=1")
    case = load('Redirect "zoné a\\loads.dss"\nRedirect more.dss')
    assert case["load_x"].p_mw == pytest.approx(0.0025)
    with pytest.raises(InputError, match="not found"):  # Compile stays in its file's folder
        load("Compile (Zoné A/more.dss)\nRedirect master.dss")


def test_includes_have_limits(load, tmp_path, monkeypatch):
    for k in range(40):
        (tmp_path / f"{k}.dss").write_text(f"Redirect {k + 1}.dss\n" * 2 * (k < 39))
    with pytest.raises(InputError, match="TIELINE_MAX_INCLUDE_DEPTH"):
        load("Redirect 0.dss")
    monkeypatch.setenv("TIELINE_MAX_INCLUDED_FILES", "200")
    with pytest.raises(InputError, match="TIELINE_MAX_INCLUDED_FILES"):
        load("Redirect 15.dss")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encoding_case_and_spacing_do_not_matter(load, tmp_path, encoding, end):
    text = FEEDER + "New Load.Bäckerei bus1=c kv=11 kw=50\n"
    saved = text.upper().replace("=", " =\t").replace("\n", f"  {end}")
    (tmp_path / "saved.DSS").write_bytes(saved.encode(encoding))
    assert tieline.load(tmp_path / "saved.DSS") == load(start=text)


def damaged(text, rng):
    parts = re.split(r"([\s=.\[\]|]+)", text)
    odd = [
        "0",
        "-1",
        "1e99",
        "1e-99",
        "nan",
        "",
        "x",
        "(",
        '"',
        "|",
        "~",
        "none",
        "99",
        "2",
        "=",
        "é",
    ]
    for _ in range(rng.randint(1, 3)):
        k, j = (
            rng.randrange(len(parts) // 2 if rng.random() < 0.7 else 0, len(parts)) for _ in "kj"
        )
        match rng.randrange(6):
            case 0:
                parts[k], parts[j] = parts[j], parts[k]
            case 1:
                parts[k:k] = parts[j : j + rng.randint(1, 30)]
            case 2:
                del parts[max(k, 1) : k + rng.choice([1, 2, 1000])]
            case _:
                parts[k - k % 2] = rng.choice(odd)
    return "".join(parts)


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_script_gives_a_result_or_a_clear_error(load, seed):
    rng, read = random.Random(seed), 0
    for count in range(200):
        text = damaged(FEEDER + rng.choice([*VARIANTS, REGULATOR]), rng)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", TielineWarning)
            try:
                case = load(start=text)
            except InputError as error:
                assert "master.dss" in error.place and error.remedy, text
                continue
            read += 1
            if count % 4 == 0:
                with contextlib.suppress(InputError, SolutionError):
                    assert tieline.power_flow(case).v_max_pu < float("inf"), text
    assert 10 < read < 190


def test_memory_grows_in_proportion_to_the_feeder(load):
    def peak(count):
        chain = "".join(
            f"New Line.l{k} n{k // 2} n{k} main 0.01\nNew Load.l{k} bus1=n{k} kv=11 kw=1\n"
            for k in range(1, count)
        )
        tracemalloc.start()
        try:
            tieline.power_flow(load("New Line.l0 c n0 main\n" + chain))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)
    assert peak(600) < 15 * peak(60)
