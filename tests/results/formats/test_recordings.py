"""COMTRADE against the `comtrade` package, waveforms from CSV, and the other exports."""

import csv
import random
import struct
import warnings

import comtrade
import numpy as np
import pytest
from made_results import TORQUE, closing_run, closing_sweep, cosine, make_run
from scipy.io import loadmat

import tieline
from tieline import InputError, TielineWarning

RECORDS = [
    "1991-ascii-sel.cfg",
    "1999-ascii-pq.cfg",
    "recorder_2013_binary32.cfg",
    "relay_1999_timestamps.cfg",
    "sample_ascii.cff",
    "sample_ascii.cfg",
    "sample_bin.cfg",
    "sample_float32.cff",
    "sample_iso8859-1_bin.cfg",
]
FORMS = [
    ("r.cfg", {}),
    ("R.CFG", {"data": "binary"}),
    ("r.cfg", {"data": "ascii", "revision": 2013}),
    ("r.cfg", {"data": "binary32"}),
    ("r.cff", {"data": "float32"}),
    ("r.cff", {}),
]


def peer(path, encoding="utf-8"):
    options = {"use_double_precision": True, "ignore_warnings": True}
    return comtrade.load(str(path), encoding=encoding, **options)


def assert_same_record(run, record):
    assert run.time == pytest.approx(np.array(record.time), abs=1e-12)
    assert run.frequency_hz == record.frequency
    assert len(run.signals) == record.analog_count + record.status_count
    ids = record.analog_channel_ids + record.status_channel_ids
    for name, theirs, values in zip(run.signals, ids, [*record.analog, *record.status]):
        assert name.startswith(theirs)
        np.testing.assert_allclose(run[name], values, rtol=1e-14)


@pytest.mark.parametrize("name", RECORDS)
def test_field_records_read_as_the_comtrade_package_reads_them(reference, tmp_path, name):
    path = reference / "comtrade" / name
    run, record = tieline.open(path), peer(path, "latin-1")
    assert_same_record(run, record)
    assert run.settings["station"] == record.station_name
    again = peer(run.export(tmp_path / "again.cfg", data="binary32"))
    assert again.status_count == record.status_count
    assert np.array(again.time) == pytest.approx(run.time - run.time[0], abs=1e-9)


@pytest.mark.parametrize("name, options", FORMS)
def test_exports_read_back_to_within_half_a_count(tmp_path, name, options):
    run = closing_run(step=1 / 7000)
    path = run.export(tmp_path / name, **options)
    record = peer(path)
    assert record.analog_channel_ids == run.signals[:-1]
    assert record.status_channel_ids == ["DJ1.closed"]
    assert list(record.status[0]) == run["DJ1.closed"].tolist()
    assert np.array(record.time) == pytest.approx(run.time, abs=1e-12)
    assert record.trigger_time == pytest.approx(0.05)
    for channel, values in zip(record.cfg.analog_channels, record.analog):
        true = run[channel.name]
        count = 2**-23 * abs(true).max() if record.ft == "FLOAT32" else channel.a
        assert abs(np.array(values) - true).max() <= 0.5001 * count
        assert count <= max(np.ptp(true) / 65533, 1e-6 * abs(true).max())
        assert channel.uu == (run.units[channel.name] or "none")
    assert_same_record(tieline.open(path), record)


def test_names_stay_in_their_fields_and_lines_end_in_cr_lf(tmp_path):
    names = ["a,b\nç.va_kv", "x" * 70 + "1.v_pu", "x" * 70 + "2.v_pu"]
    run = make_run(dict.fromkeys(names, [0.0, 2.0]), title="São, 1\r\n--- file type: DAT ---")
    path = run.export(tmp_path / "r.cfg")
    record = peer(path, "ascii")
    assert record.analog_channel_ids == ["a;b c.va_kv", "x" * 64, "x" * 62 + "_2"]
    assert (record.rev_year, record.analog_phases[0]) == ("1999", "A")
    for content in (path.read_bytes(), path.with_suffix(".dat").read_bytes()):
        assert content.count(b"\n") == content.count(b"\r\n") > 0
    assert tieline.open(run.export(tmp_path / "r.cff")).title.startswith("São; 1")


def test_resampling_keeps_the_fundamental_and_stops_aliases(tmp_path):
    time = np.arange(6001) * 50e-6
    run = make_run({"b.va_kv": cosine(time, 8, 60) + cosine(time, 1, 4740)})
    back = tieline.open(run.export(tmp_path / "r.cfg", rate_hz=4800))
    assert back.samples == 1441
    assert abs(back["b.va_kv"] - cosine(back.time, 8, 60))[30:-30].max() < 1e-3


CONFIG = """Subestação,relay,1999
3,2A,1D
1,IA,A,,A,0.5,1,0,-32767,32767,600,5,S
2,ia,B,,KV,2,0,0,-32767,32767,1,1,P
1,Trip,,,0
50
2
1000,2
100,4
31/12/2020,23:59:59.995000
01/01/2021,00:00:00.005000
ASCII
1
"""
DATA = "1,0,10,1,0\n2,1000,-20,2,0\n3,11000,30,3,1\n4,21000,40,4,1\n"


def record_of(folder, config=CONFIG, data=DATA, encoding="utf-8", **options):
    (folder / "r.cfg").write_text(config, encoding=encoding)
    (folder / "R.DAT").write_bytes(data if isinstance(data, bytes) else data.encode(encoding))
    return tieline.open(folder / "r.cfg", **options)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_record_with_two_rates_and_secondary_values(tmp_path, encoding):
    run = record_of(tmp_path, encoding=encoding)
    assert run.units == {"IA": "A", "ia_2": "kV", "Trip": ""} and run.title == "Subestação, relay"
    assert run.time == pytest.approx([0, 0.001, 0.011, 0.021]) and run.step_s is None
    assert run["IA"].tolist() == [6, -9, 16, 21] and run["trip"].tolist() == [0, 0, 1, 1]
    assert run.events[0].time_s == pytest.approx(0.01)
    assert record_of(tmp_path, primary=True)["IA"][0] == 720


def test_a_record_of_1991_in_binary(tmp_path):
    config = "S,1\n2,1A,1D\n1,V,,,V,2,0,0,-99,99\n1,T,0\n60\n1\n960,2\n"
    config += "02/12/91,00:00:00.0\n" * 2 + "binary\n"
    run = record_of(tmp_path, config, struct.pack("<IIhHIIhH", 1, 0, -1, 0, 2, 1042, 7, 1))
    assert (run["V"].tolist(), run["T"].tolist()) == ([-2, 14], [0, 1])
    assert run.settings["start"].startswith("1991-02-12")


@pytest.mark.parametrize("mark", ["", "99999"])
def test_a_missing_value_is_nan_and_is_warned_of(tmp_path, mark):
    with pytest.warns(TielineWarning, match="missing"):
        run = record_of(tmp_path, data=DATA.replace("-20", mark))
    assert np.isnan(run["IA"]).tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    "config, data, cause",
    [
        (CONFIG, DATA[:26], "truncated: there are 2 of 4"),
        (CONFIG[:120], DATA, "truncated"),
        (CONFIG.replace("1999", "2031"), DATA, "newer"),
        ("[section]\nkey = 1\n", DATA, "foreign"),
        (CONFIG.replace("0.5", "half"), DATA, "line 3: field 6"),
        (CONFIG.replace("0.5", "0,5"), DATA, "line 3: there are 14 fields"),
        (CONFIG.replace("2A,1D", "1A,2D"), DATA, "line 4"),
        (CONFIG, DATA.replace("30", "inf"), "line 3: field 3"),
        (CONFIG, DATA.replace("3,1", "3,1,1"), "line 3: the sample has"),
        (CONFIG.replace("ASCII", "BINARY"), DATA + "junk", "not BINARY"),
    ],
)
def test_a_faulty_record_is_refused_with_its_place(tmp_path, config, data, cause):
    with pytest.raises(InputError, match=cause):
        record_of(tmp_path, config, data)


def waveforms_of(folder, text):
    (folder / "w.csv").write_text(text, encoding="utf-8")
    return tieline.open(folder / "w.csv")


@pytest.mark.parametrize(
    "text, name, unit",
    [
        ("time,b.va_kv\n-0.001,1.5\n0,2\n0.001,-3\n", "b.va_kv", "kV"),
        ("Test 4;\n\nZeit [ms];U1 [kV]\n-1;1,5\n0;2\n;\n1;-3\n", "U1", "kV"),
        ("Time\tChannel A\n(µs)\t(mV)\n\n-1000\t1,5\n0\t2\n1000\t-3\n", "Channel A", "mV"),
        ("x-axis,1\nsecond,Volt\n-1E-03,+1.5E+00\n0,2\n1e-3,-3\n", "ch1", "V"),
        ("Model,X\nPoints,3\nVertical Units,A\n,\nTIME,CH2\n-1e-3,1.5\n0,2\n1e-3,-3\n", "CH2", "A"),
        ("X,CH1,Start,Increment,\nSequence,Volt,-1e-3,1e-3\n0,1.5,\n1,2,\n2,-3,\n", "CH1", "V"),
        ("Source,CH3,,-0.001,1.5,\nVertical Units,V,,0,2,\n,,,0.001,-3,\n", "CH3", "V"),
        ("-0.001,1.5\n0,2\n0.001,-3\n", "ch1", ""),
        ("Ia (A),t/ms\n1.5,-1\n2,0\n-3,1\n", "Ia", "A"),
    ],
)
def test_waveforms_read_as_instruments_and_spreadsheets_save_them(tmp_path, text, name, unit):
    run = waveforms_of(tmp_path, text)
    assert run.units == {name: unit} and run[name].tolist() == [1.5, 2, -3]
    assert run.time == pytest.approx([-0.001, 0, 0.001], abs=1e-15)


@pytest.mark.parametrize(
    "head",
    ["t,Va,Trip,T\nms,kV,-,N m\n", "t（ms）,Va（kV）,Trip,T [N m]\n", "t/ms,Va,Trip,T\n-,kV,-,-\n"],
)
def test_units_may_be_dashes_unknown_or_in_wide_brackets(tmp_path, head):
    (tmp_path / "w.csv").write_text(head + "0,1,0,5\n2,3,1,6\n", encoding="utf-8")
    run = tieline.open(tmp_path / "w.csv")
    assert run.units == {"Va": "kV", "Trip": "", "T": "N m" if "N m" in head else ""}
    assert run.time.tolist() == [0, 0.002]


def test_time_may_be_a_date_and_a_clock(tmp_path):
    text = "Timestamp,f_hz\n2024-02-29 23:59:59.98,50\n2024-03-01T00:00:00.00,49.9\n"
    assert waveforms_of(tmp_path, text).time.tolist() == [0, 0.02]


@pytest.mark.parametrize(
    "text, cause",
    [
        ("t,a\n0,1\n2,1\n1,1\n", "line 4, column t: time does not advance"),
        ("t,a\n0,1\n1,nan\n", "line 3, column a"),
        ("t,a\n0,oops\n1,1\n", "line 2, column a"),
        ("t,a\noops,1\n1,1\n2,1\n", "line 2, column t"),
        ("t,a,b\n0,1,1\n1,1\n", "line 3, column b: the cell is empty"),
        ("t,a\n0,0,1,5\n0,1,2,5\n", "decimal commas"),
        ("Sample,a\n1,5\n2,6\n", "counts samples"),
        ("just words\n", "no rows"),
    ],
)
def test_faulty_waveforms_are_refused_with_their_line(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        waveforms_of(tmp_path, text)


def test_a_run_survives_csv_exactly_and_shows_its_nominal_frequency(tmp_path):
    run = closing_run()
    back = tieline.open(run.export(tmp_path / "r.csv"))
    assert (tmp_path / "r.csv").read_text().startswith("time,island.va_kv,")
    assert back.units == run.units and back.frequency_hz == 60
    assert all((back[name] == run[name]).all() for name in run)


def test_a_sweep_exports_a_column_per_key_and_measure(tmp_path):
    with open(closing_sweep().export(tmp_path / "s.csv"), newline="") as file:
        rows = list(csv.reader(file))
    assert rows[:3] == [
        ["Zs.z_ohm", "Grid.angle_deg", TORQUE],
        ["0", "-180", "9.0"],
        ["0", "-150", "nan"],
    ]
    assert len(rows) == 37


def test_mat_files_hold_a_variable_per_signal(tmp_path):
    run = make_run({"101.v_pu": [1, 2], "a.b_kv": [3, 4], "a_b.kv": [5, 6]}, 0.5)
    found = loadmat(run.export(tmp_path / "r.mat"), simplify_cells=True)
    assert [found[k].tolist() for k in ("time", "x101_v_pu", "a_b_kv_2")] == [
        [0, 0.5],
        [1, 2],
        [5, 6],
    ]
    assert list(found["about"]["names"]) == ["time", *run.signals]
    grid = closing_sweep()
    found = loadmat(grid.export(tmp_path / "s.mat"))
    np.testing.assert_array_equal(found["peak_G1_torque_pu"], grid[TORQUE])


def damaged(content, chance):
    """The content cut, or with lines swapped or repeated, or a field retyped."""
    lines = content.split(b"\n")
    a, b = chance.randrange(len(lines)), chance.randrange(len(lines))
    way = chance.choice(["cut", "drop", "swap", "repeat", "retype", "retype", "retype"])
    if way == "cut":
        return content[: chance.randrange(len(content))]
    if way == "drop":
        del lines[a]
    elif way == "swap":
        lines[a], lines[b] = lines[b], lines[a]
    elif way == "repeat":
        lines.insert(a, lines[a])
    else:
        fields = lines[a].split(b",")
        wrong = [
            b"",
            b"x",
            b"-1",
            b"0",
            b"1e308",
            b"nan",
            b"9" * 30,
            b'"',
            b"\xff",
            b"1e-320",
            b"1:2",
        ]
        fields[chance.randrange(len(fields))] = chance.choice(wrong)
        lines[a] = b",".join(fields)
    return b"\n".join(lines)


@pytest.mark.filterwarnings("ignore:a step of")
@pytest.mark.parametrize("name, options", [("r.csv", {}), *FORMS])
def test_a_damaged_file_gives_a_result_or_a_clear_error(tmp_path, name, options):
    path = closing_run(step=0.03).export(tmp_path / name, **options)
    originals = {file: file.read_bytes() for file in sorted(tmp_path.iterdir())}
    chance = random.Random(name + str(options))
    refused = 0
    for _ in range(150):
        victim = chance.choice(list(originals))
        victim.write_bytes(damaged(originals[victim], chance))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                warnings.simplefilter("ignore", TielineWarning)
                run = tieline.open(path)
            assert np.isfinite(run.time).all() and (np.diff(run.time) >= 0).all()
            assert all(run[signal].shape == run.time.shape for signal in run)
        except InputError as error:
            assert error.place and error.remedy
            refused += 1
        victim.write_bytes(originals[victim])
    assert refused > 20
