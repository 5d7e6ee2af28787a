import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline import InputError
from tieline.expression import Binary, Call, Name, Number, names, parse, quote
from tieline.results.measures.measures import Formula


@pytest.mark.parametrize(
    "text, name",
    [
        ("101.v_pu", "101.v_pu"),
        ("1e3.v_pu", "1e3.v_pu"),
        ("G1.exciter.vref", "G1.exciter.vref"),
        ("`Bus A-1`.v_pu", "Bus A-1.v_pu"),
        ("`Bus A-1.v_pu`", "Bus A-1.v_pu"),
        ("São_João.v_pu", "São_João.v_pu"),
        ("order.v_pu", "order.v_pu"),
        ("time", "time"),
    ],
)
def test_names_may_start_with_digits_or_be_quoted(text, name):
    assert parse(text) == Name(name)


@pytest.mark.parametrize(
    "text, bracketed",
    [
        ("a or b and not c > 1", "a or (b and (not (c > 1)))"),
        ("1 - 2 - 3 * 4 / 5", "(1 - 2) - ((3 * 4) / 5)"),
        ("-2 ** 3 ^ -1", "-(2 ** (3 ** (-1)))"),
        ("0.9 < v <= 1.1", "(0.9 < v) and (v <= 1.1)"),
        ("1e-3-.5 AND 2.", "(0.001 - 0.5) and 2"),
    ],
)
def test_operators_bind_as_in_mathematics(text, bracketed):
    assert parse(text) == parse(bracketed)


def test_a_call_keeps_its_arguments_and_keywords():
    tree = parse("Peak(a.x - b.y, From_s=0.1) + a.x")
    difference = Binary("-", Name("a.x"), Name("b.y"))
    assert tree.left == Call("peak", (difference,), (("from_s", Number(0.1)),))
    assert names(tree) == ["a.x", "b.y"]


@pytest.mark.parametrize(
    "text, column",
    [("a + * b", 5), ("peak(a", 7), ("a = 1", 3), ("a && b", 3), ("`a", 1), ("1e999", 1), ("", 1)],
)
def test_an_error_points_at_its_column(text, column):
    with pytest.raises(InputError, match=f"column {column}:"):
        parse(text)


def test_python_is_not_run():
    with pytest.raises(InputError):
        parse("__import__('os').getcwd()")


@pytest.mark.parametrize(
    "text", ["(" * 5000 + "1" + ")" * 5000, "1+" * 5000 + "1", "(0<" * 40 + "1" + "<2)" * 40]
)
def test_a_vast_expression_is_refused_with_the_way_to_raise_the_limit(text):
    with pytest.raises(InputError, match="TIELINE_MAX_EXPRESSION"):
        parse(text)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.text(min_size=1))
def test_any_name_can_be_quoted(name):
    assert parse(quote(name)) == Name(name)


PIECES = [*"()+-*/<,=` ", "peak(", "rms(", "at(", "max(", "a.v_pu", "1", "0", "not ", "cycles="]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=10))
def test_any_text_gives_a_formula_or_a_clear_error(pieces):
    try:
        assert Formula("".join(pieces)).kind in ("value", "waveform", "table")
    except InputError as error:
        assert error.place and error.remedy
