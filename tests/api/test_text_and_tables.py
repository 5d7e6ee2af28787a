import csv

import pytest

from tieline import InputError, TielineWarning
from tieline.output import replacing
from tieline.table import read_table, write_table
from tieline.text import find_file, read_text

TEXT = 'title = "Subestação São João – 13,8 kV"\nkv = 13.8\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_reads_the_same_in_any_encoding(tmp_path, encoding, line_end):
    (tmp_path / "f").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "f") == TEXT


def test_another_code_page_is_warned_of_and_can_be_named(tmp_path, monkeypatch):
    (tmp_path / "f").write_bytes("Подстанция".encode("cp1251"))
    with pytest.warns(TielineWarning, match="TIELINE_ENCODING"):
        read_text(tmp_path / "f")
    monkeypatch.setenv("TIELINE_ENCODING", "cp1251")
    assert read_text(tmp_path / "f") == "Подстанция"


@pytest.mark.parametrize(
    "name, cause",
    [
        ("cse.toml", "Did you mean case.toml"),
        (".", "folder"),
        ("case.toml", "binary"),
        ("b", "ZIP"),
    ],
)
def test_what_is_not_a_text_file_is_named(tmp_path, name, cause):
    (tmp_path / "case.toml").write_bytes(bytes(range(256)))
    (tmp_path / "b").write_bytes(b"PK\x03\x04 workbook")
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name)


def test_a_limit_says_how_to_raise_it(tmp_path, monkeypatch):
    (tmp_path / "f").write_text("x" * 11)
    monkeypatch.setenv("TIELINE_MAX_FILE_BYTES", "10")
    with pytest.raises(InputError, match="(?s)11 bytes.*TIELINE_MAX_FILE_BYTES"):
        read_text(tmp_path / "f")
    monkeypatch.setenv("TIELINE_MAX_FILE_BYTES", "1e3")
    assert len(read_text(tmp_path / "f")) == 11


def test_a_file_is_found_as_windows_would_find_it(tmp_path):
    (tmp_path / "Feeders").mkdir()
    (tmp_path / "Feeders" / "Lines.DSS").write_text("found")
    assert read_text(find_file(tmp_path, r".\feeders\LINES.dss")) == "found"


def table_of(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    return read_table(tmp_path / "t.csv")


@pytest.mark.parametrize(
    "text",
    [
        "z_ohm,on,name\n2.5,true,a b\n1200,false,c\n",
        "z_ohm;on;name\n2,5;TRUE;a b\n1200;FALSE;c\n",
        "Closings;;\n;;\nZ_OHM;on;name;\n2,5;true;a b;\n\n1.200,0;false;c;\n;;\n",
        'Closings, March\n\nz_ohm, on, name\n"2,5", true, "a b"\n1200, false, c\n',
        "sep=;\nz_ohm;on;name\n2.5;true;a b\n1.2E3;false;c\n",
        "\tz_ohm\ton\tname\n\t2,5\ttrue\ta b\n\t1200\tfalse\tc",
        'z_ohm,on,name\n2.5,true,a b\n"1,200",false,c\n',
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text):
    table = table_of(tmp_path, text)
    assert [name.lower() for name in table.header] == ["z_ohm", "on", "name"]
    assert [table.values(k) for k in range(3)] == [[2.5, 1200], [True, False], ["a b", "c"]]


def test_one_column_may_have_a_title_and_decimal_commas(tmp_path):
    assert table_of(tmp_path, "Closings\nz_ohm\n2,5\n3\n4,25\n").numbers("z_ohm") == [2.5, 3, 4.25]


@pytest.mark.parametrize(
    "text, cause",
    [
        ("a;b\n1.200;2,5\n", "line 2, column a: 1.200 may be a fraction or thousands"),
        ('a,b\n"1,200",2\n', "may be a fraction or thousands"),
        ("a,b\n1,2\nnan,2\n", "line 3, column a: 'nan' is not a finite"),
        ("a,b\n1,2\n,2\n", "line 3, column a: the cell is empty"),
        ("a,b\n1,2\n1,5,2\n3,4\n", "line 3: the row has 3 cells"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "line 2: the row has 4 cells"),
        ("a,A\n1,2\n", "2 columns are named a"),
        ("1,2\n3,4\n", "no header"),
        ("a,b\n", "no rows"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        table_of(tmp_path, text).values(0)


def test_text_written_to_csv_stays_text(tmp_path):
    write_table(tmp_path / "t.csv", ["=1+1", 'a,"b'], [["@SUM(A1)", -0.1], ["-5", True]])
    with open(tmp_path / "t.csv", newline="") as file:
        assert list(csv.reader(file)) == [["'=1+1", 'a,"b'], ["'@SUM(A1)", "-0.1"], ["-5", "true"]]
    assert read_table(tmp_path / "t.csv").values("=1+1") == ["@SUM(A1)", -5]


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    (tmp_path / "out").write_text("earlier")
    with pytest.raises(InputError, match="disk is full"), replacing(tmp_path / "out") as partial:
        partial.write_text("half")
        raise OSError(28, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
