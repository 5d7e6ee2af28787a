import pickle
import random
import re

import pytest

import tieline
from tieline.cases.loading import bundled

TEXT = bundled()["island"].read_text(encoding="utf-8")


def written(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "plant.toml"
    path.write_bytes(text.encode(encoding))
    return path


def line_of(words):
    return next(k for k, line in enumerate(TEXT.splitlines(), 1) if line.startswith(words))


def test_the_published_example_is_the_bundled_island(reference):
    assert tieline.load(reference.parent / "examples/island.toml") == tieline.load("island")


@pytest.mark.parametrize(
    ("old", "new", "where", "message"),
    [
        (
            "z_ohm =",
            "z_ohms =",
            "z_ohm =",
            "impedance.Zs: unknown key z_ohms\n  Did you mean z_ohm",
        ),
        (
            'to = "tie"',
            'to = "tei"',
            'to = "tie"',
            "breaker.DJ1: to = 'tei' is no bus.*\n.*mean tie",
        ),
        ("xd2 = 0.213", "xd2 = 0.313", "[machine.G1]", "machine.G1: xd2 = 0.313 is above xd1"),
        ("step_s = 50e-6", "step_s = 0", "step_s", "simulation: step_s = 0 is not allowed"),
        ("ka = 400", "ka = nan", "ka =", "machine.G1.exciter: ka = nan is not allowed"),
        ("ka = 400", "kaa = 400", "ka =", "machine.G1.exciter: unknown key kaa"),
        ("ka = 400", "ka = true", "ka =", "machine.G1.exciter: ka = True is not allowed"),
        ('"IEEET1"', '"IEET1"', "[machine.G1.exciter]", "machine.G1: .*\n  Did you mean IEEET1"),
        ("[load.Plant]", "[lode.Plant]", "[load.Plant]", "unknown key lode\n  Did you mean load"),
        ("[load.Plant]", "[load.zs]", "[load.Plant]", "load.zs: the name is taken by impedance.Zs"),
        ('close = "DJ1"', 'close = "DJ7"', "close =", "event.Closing: close = 'DJ7' is no element"),
        ("h = 2.0", "h = 2,0", "h = 2.0", "this is not valid TOML"),
        ("td20 = 0.068\n", "", "[machine.G1]", "machine.G1: td20 is missing"),
    ],
)
def test_an_error_gives_the_line_the_cause_and_the_remedy(tmp_path, old, new, where, message):
    with pytest.raises(tieline.InputError, match=f"plant.toml, line {line_of(where)}: {message}"):
        tieline.load(written(tmp_path, TEXT.replace(old, new)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encoding_line_ends_and_letter_case_make_no_difference(tmp_path, encoding):
    text = TEXT.replace("A 10 MVA", "São João's").replace("z_ohm", "Z_Ohm").replace("\n", "\r\n")
    text = text.replace("[machine.", "[Machine.").replace('"impedance"', '"Impedance"')
    clean = tieline.load("island")
    expected = clean.set({"title": clean.title.replace("A 10 MVA", "São João's")})
    assert tieline.load(written(tmp_path, text, encoding)) == expected


def test_a_file_extends_the_network_that_it_names(tmp_path):
    text = 'network = "island"\n[impedance.zs]\nz_ohm = 30\n[machine.G1.exciter]\nka = 100\n'
    case = tieline.load(written(tmp_path, text + '[[event]]\nat_s = 1\nclose = "DJ2"'))
    assert (case["Zs"].z_ohm, case["Zs"].x_over_r) == (30, 7.9285)
    assert (case["g1"].exciter.ka, case["g1"].exciter.te) == (100, 1.2)
    assert [event.close for event in case.events.values()] == ["DJ1", "DJ2"]


def test_a_file_that_includes_itself_is_refused(tmp_path):
    with pytest.raises(tieline.InputError, match="includes itself"):
        tieline.load(written(tmp_path, 'network = "plant.toml"'))


def test_a_newer_format_is_refused():
    with pytest.raises(tieline.InputError, match="format 2"):
        tieline.Case({"format": 2, "something_new": 1})


def test_set_leaves_the_original_as_it_was_and_a_case_survives_pickling():
    case = tieline.load("island")
    changed = case.set({"zs.Z_OHM": 30, "machine.G1.exciter.ka": 50})
    assert (case["Zs"].z_ohm, changed["Zs"].z_ohm, changed["G1"].exciter.ka) == (5, 30, 50)
    assert pickle.loads(pickle.dumps(changed)) == changed != case


def test_an_island_with_no_source_is_bad_input():
    with pytest.raises(tieline.InputError, match="no source"):
        tieline.simulate(tieline.load("island").without("G1", "Closing"))


@pytest.mark.filterwarnings("ignore::tieline.TielineWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_file_gives_a_result_or_a_clear_error(tmp_path, seed):
    rng = random.Random(seed)
    values = ['"x"', "-1", "0", "1e300", "1e-300", "[]", "[1, 2]", "{}", "true", "1979-05-27", '""']
    refused = 0
    for _ in range(40):
        lines = TEXT.splitlines()
        a, b = rng.sample(range(len(lines)), 2)
        damage = rng.choice(["cut", "swap", "repeat", "retype", "retype", "retype"])
        if damage == "cut":
            del lines[a]
        elif damage == "swap":
            lines[a], lines[b] = lines[b], lines[a]
        elif damage == "repeat":
            lines.insert(b, lines[a])
        else:
            lines[a] = re.sub("=.*", f"= {rng.choice(values)}", lines[a])
        try:
            case = tieline.load(written(tmp_path, "\n".join(lines)))
            tieline.simulate(case, t_end=0.001, record="G1.torque_pu")
        except tieline.TielineError as error:
            assert error.cause and error.remedy
            refused += 1
    assert 0 < refused < 40
