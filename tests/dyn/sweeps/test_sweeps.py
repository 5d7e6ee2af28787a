import itertools

import numpy as np
import pytest
from circuits import island, table

import tieline

SIGNALS = ["G1.torque_pu", "G1.current_pu", "DJ1.ia_ka"]
MEASURES = [f"{reduction}({name})" for name in SIGNALS for reduction in ("peak", "final")]


def alone(case, changes, **options):
    run = tieline.simulate(case.set(changes), record=SIGNALS, **options)
    return [figure for name in SIGNALS for figure in (abs(run[name]).max(), run[name][-1])]


@pytest.mark.parametrize(("mode", "workers"), [("emt", 1), ("emt", 3), ("phasor", 2)])
def test_a_scenario_equals_the_same_run_alone(mode, workers):
    events = [
        {"name": "Trip", "at_s": 0.06, "open": "DJ1"},
        {"when": "G1.current_pu > 3", "set": {"G1.exciter.vref": 1.0}},
    ]
    case = island().add({"event": events})
    vary = {"Zs.z_ohm": [0, 5], "Grid.angle_deg": [-150, 0, 77], "Closing.at_s": [0.01, 0.01237]}
    options = {"mode": mode, "t_end": 0.1}
    grid = tieline.sweep(case, vary, MEASURES, workers=workers, **options)
    together = np.stack([grid[text].ravel() for text in MEASURES], axis=1)
    for row, values in zip(together, itertools.product(*vary.values())):
        assert row == pytest.approx(alone(case, dict(zip(vary, values)), **options), abs=1e-9)


def test_scenarios_of_different_structure_are_grouped():
    vary = {"G1.exciter.tr": [0, 0.02], "Plant.pf": [0.9, -0.9], "Closing.close": ["DJ1", "DJ2"]}
    grid = tieline.sweep(island(), vary, MEASURES, t_end=0.07)
    for place in [(0, 0, 0), (1, 1, 0), (0, 1, 1)]:
        changes = {key: values[k] for (key, values), k in zip(vary.items(), place)}
        own = [grid[text][place] for text in MEASURES]
        assert own == pytest.approx(alone(island(), changes, t_end=0.07), abs=1e-9)


@pytest.mark.parametrize("width", [1, 2, 4])
def test_results_do_not_depend_on_the_vector_width(width, monkeypatch):
    def peaks():
        vary = {"Grid.angle_deg": range(-180, 180, 40)}
        return tieline.sweep(island(), vary, MEASURES[0], t_end=0.07, workers=1)[MEASURES[0]]

    widest = peaks()
    monkeypatch.setenv("TIELINE_VECTOR_WIDTH", str(width))
    assert peaks() == pytest.approx(widest, abs=1e-12)


def test_a_long_sweep_gives_the_same_as_a_short_one():
    angles = np.linspace(-180, 180, 321)
    many, few = (
        tieline.sweep(island(), {"Grid.angle_deg": own}, MEASURES, t_end=0.1, workers=1)
        for own in (angles, angles[::40])
    )
    for text in MEASURES:
        assert many[text][::40] == pytest.approx(few[text], abs=1e-12)


def test_a_failed_scenario_is_marked_and_the_others_go_on():
    case = island(G1__exciter__te=0.1, G1__exciter__vrmin=-1000)
    with pytest.warns(tieline.TielineWarning, match="1 of 2 scenarios failed.*diverged"):
        grid = tieline.sweep(case, {"G1.exciter.ke": [-200, 1]}, MEASURES, t_end=0.5)
    assert np.isnan(grid[MEASURES[0]][0])
    own = [grid[text][1] for text in MEASURES]
    assert own == pytest.approx(alone(case, {}, t_end=0.5), abs=1e-9)


def test_peaks_match_the_reference_table(reference):
    rows = table(reference / "synchronisation/peaks.csv")
    case = island(G1__frequency_hz=60, Closing__at_s=0)
    columns = {"Zs.z_ohm": rows["ohm"], "G1.v_pu": rows["v_island_pu"]}
    columns |= {"Grid.v_pu": rows["v_grid_pu"], "Grid.angle_deg": -rows["lead_deg"]}
    axes = {key: np.unique(values, return_inverse=True) for key, values in columns.items()}
    vary = {key: values for key, (values, _) in axes.items()}
    grid = tieline.sweep(case, vary, MEASURES[0:4:2], t_end=0.1)
    places = tuple(place for _, place in axes.values())
    for text, column in zip(MEASURES[0:4:2], rows.dtype.names[-2:]):
        assert grid[text][places] == pytest.approx(rows[column], rel=0.003)


@pytest.mark.parametrize(
    ("vary", "measure", "message"),
    [
        ({"Zs.z_ohms": [1]}, MEASURES, "Did you mean z_ohm"),
        ({"Zs.z_ohm": [1, -1]}, MEASURES, "not allowed"),
        ({"Zs.z_ohm": []}, MEASURES, "no values"),
        ({"Zs.z_ohm": [1]}, "peak(G1.torq_pu)", "Did you mean G1.torque_pu"),
        ({"Zs.z_ohm": [1]}, [], "nothing to measure"),
    ],
)
def test_a_bad_sweep_is_refused(vary, measure, message):
    with pytest.raises(tieline.InputError, match=message):
        tieline.sweep(island(), vary, measure)
