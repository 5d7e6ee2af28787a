"""The study on plants with default loads: nothing is suspect, and its design runs in both modes."""

import json

import pytest
from small_plants import FOLDER

import tieline
from tieline.cli.app import main

SLOW = pytest.mark.slow


@pytest.mark.filterwarnings("ignore:the network rings")
@pytest.mark.parametrize(
    "name",
    ["diesel-works", *(pytest.param(own, marks=SLOW) for own in ("battery-island", "slow-hydro"))],
)
def test_a_design_is_sound(name, tmp_path, capsys):
    assert main(["sync", str(FOLDER / f"{name}.toml"), "-o", str(tmp_path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["suspect"] == 0
    for mode in ("emt", "phasor"):
        run = tieline.simulate(tmp_path / "design.toml", mode=mode)
        assert not run.suspect and any("Q2" in event.action for event in run.events)
