"""`tieline sync island` as it is typed, and all that it leaves behind."""

import contextlib
import io
import json
import shutil

import numpy as np
import pytest

import tieline
from tieline.cli.app import run

TITLE = '<img src=x onerror="alert(1)"> & $5'


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sync") / "new" / "study"
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = run(["sync", "island", "-o", str(folder), "--json", "--set", f"title={TITLE}"])
    assert code == 0, err.getvalue()
    return json.loads(out.getvalue()), err.getvalue(), folder


def test_the_design_of_the_test_system(done):
    answer, progress, _ = done
    assert answer["limit_torque_pu"] == pytest.approx(2.6597, rel=0.002)
    assert answer["limit_current_pu"] == pytest.approx(2.5246, rel=0.002)
    assert answer["stress_ohm"] == pytest.approx(32.9, abs=0.3)
    assert 1 < answer["first_guess_ohm"] / answer["stress_ohm"] < 1.5
    assert 80 <= answer["recommended_ohm"] <= 110 and answer["clean"] is False
    assert answer["blocked_angles_deg"] == [130, 140] and answer["blocked_bands_deg"] == [
        [120, 150]
    ]
    assert answer["bypass_passes"] and answer["bypass_steps_ohm"] == [0]
    assert [line[:11] for line in progress.splitlines() if line.startswith("Step")] == [
        f"Step {k} of 4" for k in (1, 2, 3, 4)
    ]


def test_both_findings_come_out(done):
    answer, _, folder = done
    text = " ".join(answer["verdict"] + answer["findings"])
    assert text.startswith("No impedance is clean")
    assert "near the unstable equilibrium, with the island at 130° to 140° ahead" in text
    assert "not monotonic" in text and "voltage control fights the grid" in text
    assert "climbs to 3.35 pu" in text and answer["mode_must_change"]
    sequence = tieline.open(folder / "sequence.h5")
    low_island_high_grid = sequence["later_swing_deg"][0, 0, -1, 18]
    assert low_island_high_grid == pytest.approx(215, abs=3)
    confirmed = tieline.open(folder / "confirmation.h5")
    assert "After 7 s, close DJ2" in text  # on which the angle across the bypass depends
    assert confirmed["bypass.G1.current_pu"].max() == pytest.approx(1.85, abs=0.03)


def test_the_sweeps_cover_what_the_method_asks(done):
    answer, _, folder = done
    stress, stability = (tieline.open(folder / f"{name}.h5") for name in ("stress", "stability"))
    assert stress.shape == (1, 13, 13, 36) and 0.995 < stress["share_of_limit"].max() <= 1
    ohms = stability["z_ohm"][stability["z_ohm"] >= answer["stress_ohm"]]
    assert (ohms[1:] / ohms[:-1]).max() <= 1.07 and ohms[-1] >= 5 * ohms[0]
    row = list(stability["z_ohm"]).index(answer["recommended_ohm"])
    pulls_in = stability["outcome"][row] == 0
    assert stability["settled_s"][row][pulls_in].max() < answer["bypass_after_s"] < 10


def test_the_saved_design_repeats_the_whole_sequence(done):
    answer, _, folder = done
    record = ["G1.current_pu", "DJ1.closed", "DJ2.closed", "Zs.i?_ka", "Zs.p_mw", "Zs.p_to_mw"]
    again = tieline.simulate(folder / "design.toml", record=record)
    stored = tieline.open(folder / "bypass.h5")
    assert again["G1.current_pu"] == pytest.approx(stored["G1.current_pu"], abs=1e-6)
    assert (again["DJ1.closed"][-1], again["DJ2.closed"][-1]) == (0, 1)
    # The stated heat is 3 R times the integral of I²; here it is what enters the impedance.
    before = again.time <= answer["bypass_after_s"]
    heat = (again["Zs.p_mw"] + again["Zs.p_to_mw"])[before].sum() * again.time[1]
    confirmed = tieline.open(folder / "confirmation.h5")
    assert abs(confirmed["heat_mj"] / heat - 1).min() < 0.002
    peak = max(abs(again[f"Zs.i{phase}_ka"]).max() for phase in "abc")
    assert 0.8 < peak / answer["ratings"]["peak_ka"] <= 1
    assert answer["ratings"]["energy_mj"] >= confirmed["heat_mj"].max()
    assert np.hypot(answer["ratings"]["r_ohm"], answer["ratings"]["x_ohm"]) == pytest.approx(
        answer["recommended_ohm"]
    )


def test_the_report_opens_by_itself_in_a_browser_with_its_verdict_first(done, tmp_path):
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if not program:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    answer, _, folder = done
    alone = shutil.copy(folder / "report.html", tmp_path / "alone.html")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=["--disable-gpu"])
        page, fetched = browser.new_context(offline=True).new_page(), []
        page.on("request", lambda request: fetched.append(request.url))
        page.goto(alone.as_uri())
        assert page.inner_text("h1").endswith(TITLE) and page.inner_text("h2") == "Verdict"
        assert page.inner_text("p") == answer["verdict"][0]
        widths = page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth)")
        assert len(widths) == len(list(folder.glob("*.png"))) == 5 and min(widths) > 1000
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert [url for url in fetched if not url.startswith("data:")] == [alone.as_uri()]
