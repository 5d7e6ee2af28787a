"""Options mean the same in every command."""

import json

import pytest
from typer.main import get_command

from tieline.cli.app import build_app, run

COMMANDS = get_command(build_app()).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_json_and_all_the_options_of_a_case_or_none(name):
    options = {option for parameter in COMMANDS[name].params for option in parameter.opts}
    assert "--json" in options
    if "--dyr" in options:
        assert {"--models", "--set", "--skip-unknown-models"} <= options


@pytest.mark.parametrize("name", ["exciter", "machine.exciter"])
def test_a_family_lists_its_models(name, capsys):
    assert run(["models", name, "--json"]) == 0
    assert "SEXS" in json.loads(capsys.readouterr().out)["exciter"]


def test_none_removes_a_key(tmp_path):
    out = tmp_path / "plain.toml"
    assert run(["convert", "island", str(out), "--set", "G1.exciter=none"]) == 0
    assert "exciter" not in out.read_text(encoding="utf-8")
