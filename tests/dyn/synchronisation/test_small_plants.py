"""The study on plants with default loads: nothing is suspect, and its design runs in both modes."""

import pytest
from small_plants import FOLDER

import tieline

SLOW = pytest.mark.slow


@pytest.mark.filterwarnings("ignore:the network rings")
@pytest.mark.parametrize(
    "name",
    ["diesel-works", *(pytest.param(own, marks=SLOW) for own in ("battery-island", "slow-hydro"))],
)
def test_a_design_is_sound(name, tmp_path):
    assert not tieline.sync(FOLDER / f"{name}.toml", out=tmp_path).suspect
    for mode in ("emt", "phasor"):
        run = tieline.simulate(tmp_path / "design.toml", mode=mode)
        assert not run.suspect and any("Q2" in event.action for event in run.events)
