import shutil

import numpy as np
import pytest
from made_results import TORQUE, closing_run, closing_sweep, cosine, make_run, torque

import tieline
from tieline import InputError
from tieline.results.store.run import FiredEvent
from tieline.results.store.sweep_writer import SweepWriter

MARKUP = '</script><img src=x onerror="document.title=1"> $\\frac$ & <b>'


def curves(axes):
    return {line.get_label(): line for line in axes.lines}


def test_a_plot_has_panels_by_unit_with_events_named():
    figure = closing_run().plot("island.*", "G1.ia_ka", "rms(island.va_kv)", "G1.speed_pu")
    assert [a.get_ylabel() for a in figure.axes] == ["Voltage (kV)", "Current (kA)", "Speed (pu)"]
    assert len(figure.axes[0].lines) == 4
    assert [text.get_text() for text in figure.axes[0].texts] == ["Closing"]


def test_thinning_keeps_single_sample_peaks():
    values = np.sin(np.arange(1_500_001) / 50)
    values[[3, 777_777, -2]] = [4, -7, 5]
    (line,) = make_run({"a.v_pu": values}, 1.0).plot().axes[0].lines
    assert len(line.get_xdata()) < 50_000
    assert line.get_xdata()[abs(line.get_ydata()) > 1].tolist() == [3, 777_777, 1_499_999]


def test_overlaid_runs_are_told_apart_within_a_window():
    figure = closing_run().plot(
        "G1.torque_pu", overlay=closing_run(step=1e-3), labels=["fine", "coarse"], from_s=0.1
    )
    lines = curves(figure.axes[0])
    assert list(lines) == ["G1.torque_pu, fine", "G1.torque_pu, coarse"]
    assert lines["G1.torque_pu, coarse"].get_xdata()[0] == pytest.approx(0.1, abs=1.1e-3)


@pytest.mark.parametrize(
    "suffix, start", [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_plots_are_saved_by_extension_whatever_the_names(tmp_path, suffix, start):
    run = make_run({f"_{MARKUP}.v_pu": [0, 1]}, title=MARKUP, events=[FiredEvent(0, "$a^$")])
    run.plot(out=tmp_path / f"p.{suffix}")
    assert (tmp_path / f"p.{suffix}").read_bytes().startswith(start)


def test_a_spectrum_is_drawn_against_frequency():
    run = make_run({"b.va_kv": cosine(np.arange(2000) * 1e-4, 8, 60)}, 1e-4)
    for item in ("harmonics(b.va_kv)", "spectrum(b.va_kv)"):
        x, y = run.plot(item).axes[0].lines[0].get_data()
        assert (x[y.argmax()], y.max()) == pytest.approx((60, 8), rel=1e-6)


def test_a_sweep_is_drawn_as_lines_a_map_or_a_distribution():
    grid = closing_sweep()
    lines = curves(grid.plot(limit=4).axes[0])
    assert lines["Zs.z_ohm = 5 ohm"].get_ydata() == pytest.approx(grid[TORQUE][1])
    assert "limit" in lines
    (line,) = grid.plot(at={"grid.angle_deg": 90}).axes[0].lines
    assert line.get_ydata() == pytest.approx(torque(np.array([0, 5, 15]), 90))
    assert closing_sweep(ohms=range(13)).plot().axes[0].collections[0].get_array().shape == (13, 12)
    assert grid.plot(kind="distribution").axes[0].lines[0].get_xdata()[-1] == 9
    with pytest.raises(InputError, match="never is 7"):
        grid.plot(at={"Zs.z_ohm": 7})


def test_a_third_key_is_reduced_to_its_worst_value():
    axes = {"a.x": [3, 1, 2], "a.on": [True, False], "a.model": ["p", "q"]}
    writer = SweepWriter(None, axes=axes, measures=["min(a.v_pu)"], metadata={})
    writer.write(np.arange(12), np.arange(12.0)[None])
    panel = writer.finish().plot().axes[0]
    assert curves(panel)["a.model = q"].get_ydata().tolist() == [5, 9, 1]
    assert panel.get_title("left") == "least over a.on"


def test_results_display_themselves_in_a_notebook():
    for result in (closing_run(title=MARKUP), closing_sweep()):
        shown = result._repr_html_()
        assert "data:image/png" in shown and "</script>" not in shown


def test_a_comparison_gives_each_error_across_steps_units_and_clocks(tmp_path):
    time = np.arange(2001) * 1e-4
    run = make_run({"b.va_kv": 10 * time, "b.v_pu": 1 + 0 * time, "b.x": time}, 1e-4)
    (tmp_path / "r.csv").write_text("t,U (V),b.v_pu\n1,0,1\n1.1,1030,1\n1.2,2040,1\n1.3,0,0\n")
    error = run.compare(tmp_path / "r.csv", {"b.va_kv": "u"}, shift_s=-1).errors["b.va_kv"]
    expected = (0.04, 0.2, 0.05 / 3**0.5, 0.04 / 2.04)
    assert (error.max_error, error.at_s, error.rms_error, error.relative) == pytest.approx(expected)
    same = run.compare(tieline.open(tmp_path / "r.csv"), shift_s=-1)
    assert same.errors["b.v_pu"].max_error == 0 and same.unmatched == ["b.va_kv", "b.x"]
    assert len(same.plot().axes) == 2
    with pytest.raises(InputError, match="no time to compare over"):
        run.compare(tmp_path / "r.csv")
    with pytest.raises(InputError, match="in pu, but U is in V"):
        run.compare(tmp_path / "r.csv", {"b.v_pu": "U"}, shift_s=-1)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("google-chrome")
    if not path:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--disable-gpu"])


def visit(browser, path):
    """The page, opened offline, and whatever it fetched or complained of."""
    page = browser.new_context(offline=True).new_page()
    trouble = []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("request", lambda r: r.url.startswith("http") and trouble.append(r.url))
    page.goto(path.as_uri())
    return page, trouble


def test_the_report_of_a_run_zooms_offline_and_keeps_names_as_text(browser, tmp_path):
    time = np.arange(1001) * 1e-3
    signals = {f"{MARKUP}.va_kv": np.sin(30 * time), "G1.torque_pu": time}
    run = make_run(signals, 1e-3, title=MARKUP, events=[FiredEvent(0.5, MARKUP)])
    page, trouble = visit(browser, run.report(tmp_path / "r.html"))
    page.wait_for_selector(".chart .js-line")
    assert page.title() == page.inner_text("h1") == MARKUP and not page.query_selector("img")
    assert page.text_content(".legendtext") == f"{MARKUP}.va_kv"
    area = page.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(area["x"] + 0.2 * area["width"], area["y"] + 50)
    page.mouse.down()
    page.mouse.move(area["x"] + 0.4 * area["width"], area["y"] + 50, steps=3)
    page.mouse.up()
    second = page.locator(".chart").nth(1)
    for _ in range(100):
        if (shown := second.evaluate("chart => chart.layout.xaxis.range"))[1] < 0.9:
            break
        page.wait_for_timeout(100)
    assert shown == pytest.approx([0.2, 0.4], abs=0.01)
    assert not trouble


def test_the_report_of_a_sweep_has_its_map_and_its_failures(browser, tmp_path):
    page, trouble = visit(browser, closing_sweep(ohms=range(13)).report(tmp_path / "s.html"))
    page.wait_for_selector(".heatmaplayer image")
    text = page.inner_text("body")
    assert "Greatest: 9, at Zs.z_ohm = 0 ohm" in text and "G1 diverged" in text
    assert not trouble
