"""Scripts give the voltages that OpenDSS gives for them."""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest

import tieline

HERE = Path(__file__).parent
BLOCKS = ("\n" + (HERE / "variants.txt").read_text()).split("\n# ")[1:]
VARIANTS = dict(block.split("\n", 1) for block in BLOCKS)
ANSWERS = json.loads((HERE / "answers.json").read_text())
FOUR_NODE = "yy-bal dy-bal grdyd-bal yd-bal oyod-bal oyod-unbal yyd"
FEEDERS = [
    *((f"ieee4-{name}", "") for name in FOUR_NODE.split()),
    *(("ieee13", variant) for variant in ("", "-ieee-taps")),
    *(("ieee34", variant) for variant in ("", "-mod2")),
    ("ieee123", ""),
    ("nev", ""),
    *(("european-lv", variant) for variant in ("", "-minute566")),
    ("ieee8500", ""),
    pytest.param("ieee8500", "-unbal", marks=pytest.mark.slow),
]

pytestmark = pytest.mark.filterwarnings("ignore::tieline.errors.TielineWarning")


def load_after(master, commands, folder):
    script = folder / "study.dss"
    script.write_text("\n".join([f'Redirect "{master}"', *commands]))
    return tieline.load(script)


def worst_error(flow, expected):
    """In per unit of each bus's nominal voltage; `expected` has volts by (bus, node)."""
    solution = flow.solution
    index = {name: k for k, name in enumerate(flow.case.bus_names)}
    errors = []
    for (bus, conductor), volts in expected.items():
        node = solution.network.bus_nodes[conductor][index[bus]]
        assert node > 0, (bus, conductor)
        error = abs(solution.voltages[node, 0] - volts / 1000)
        errors.append(error * math.sqrt(3) / flow.case[bus].kv)
    return np.max(errors)


def published(path, case=None):
    with open(path) as file:
        rows = [row for row in csv.DictReader(file) if row.get("case") == case]
    return {
        (row["bus"], int(row["node"])): float(row["v_volts"])
        * np.exp(1j * math.radians(float(row["angle_deg"])))
        for row in rows
    }


@pytest.mark.parametrize("title", VARIANTS)
def test_a_variant_of_the_small_feeder_gives_the_recorded_voltages(title, tmp_path):
    flow = tieline.power_flow(load_after(HERE / "feeder.dss", [VARIANTS[title]], tmp_path))
    nodes = {tuple(name.split(".")): complex(*volts) for name, volts in ANSWERS[title].items()}
    assert worst_error(flow, {(bus, int(n)): v for (bus, n), v in nodes.items()}) < 1e-6


@pytest.mark.parametrize(("feeder", "variant"), FEEDERS)
def test_a_published_feeder_matches_at_fixed_taps(feeder, variant, reference, tmp_path):
    folder = reference / "opendss" / feeder
    facts = json.loads((folder / f"case{variant}.json").read_text())
    commands = facts["commands_after_master"] + facts.get("fixed_state_commands", [])
    flow = tieline.power_flow(load_after(folder / facts["master"], commands, tmp_path))
    expected = published(folder / facts["expected"])
    assert worst_error(flow, expected) < 1e-6
    nodes = flow.solution.network.bus_nodes.values()
    assert sum((each > 0).sum() for each in nodes) == len(expected)


def test_the_24_transformer_connections_match(reference):
    folder = reference / "opendss" / "ieee4-all"
    scripts = sorted(folder.glob("*bal.dss"))
    assert len(scripts) == 24
    for script in scripts:
        expected = published(folder / "expected.csv", script.stem)
        assert worst_error(tieline.power_flow(script), expected) < 1e-6, script.stem
