"""The one-line diagram, and `show` for a case."""

import json
from itertools import combinations, pairwise

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.path import Path

import tieline
from tieline.cases.diagram.diagram_layout import Layout
from tieline.cases.outline import connections
from tieline.cli import app


def ring(names):
    buses = {name: {"kv": 11} for name in names}
    branches = {
        f"Z{k}": {"from": a, "to": b, "x_ohm": 1}
        for k, (a, b) in enumerate(pairwise([*names, names[0]]))
    }
    return tieline.load({"bus": buses, "impedance": branches, "source": {"S": {"bus": names[0]}}})


@pytest.mark.parametrize("name", ["island", "microgrid", "kundur", "ieee39"])
def test_each_branch_joins_its_bars_and_no_name_is_crossed(name):
    case = tieline.load(name)
    layout, placed = Layout(case), connections(case)
    assert {r.name for r in layout.routes} | {own[0] for own in layout.shunts} == set(placed)
    for route in layout.routes:
        touched = {
            bus
            for x, y in (route.points[0], route.points[-1])
            for bus, (first, last) in layout.span.items()
            if first - 0.38 < x < last + 0.38 and y == pytest.approx(layout.y(bus))
        }
        assert touched == set(placed[route.name])
    figure = case.diagram()
    FigureCanvasAgg(figure)
    figure.draw_without_rendering()
    (axes,) = figure.axes
    boxes = [(text.get_text(), text.get_window_extent()) for text in axes.texts]
    assert set(case.bus_names) <= {text for text, _ in boxes}
    lines = [Path(axes.transData.transform(route.points)) for route in layout.routes]
    assert not [t for t, box in boxes if any(p.intersects_bbox(box, False) for p in lines)]
    assert not [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)]


def test_names_stay_text(tmp_path):
    names = ["$\\frac$", "<b>&", "São João"]
    figure = ring(names).diagram(tmp_path / "d.svg")
    assert set(names) <= {text.get_text() for text in figure.axes[0].texts}
    assert "<b>" not in (tmp_path / "d.svg").read_text(encoding="utf-8")


def test_a_large_network_is_drawn_whole_on_one_sheet():
    figure = ring([f"b{k}" for k in range(3000)]).diagram()
    bars, branches = figure.axes[0].collections
    assert len(bars.get_segments()) == len(branches.get_segments()) == 3000
    assert max(figure.get_size_inches()) < 20


def test_show_lists_elements_islands_and_events(capsys, tmp_path):
    assert app.run(["show", "island", "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert shown["elements"]["DJ1"]["buses"] == ["utility", "tie"]
    assert shown["islands"] == [
        {"buses": ["tie", "island"], "references": ["G1"]},
        {"buses": ["utility"], "references": ["Grid"]},
    ]
    assert shown["events"]["Closing"]["action"] == "close DJ1"
    assert app.run(["show", "island", "--plot", str(tmp_path / "d.pdf")]) == 0
    assert "utility - tie" in capsys.readouterr().out
    assert (tmp_path / "d.pdf").read_bytes().startswith(b"%PDF")
