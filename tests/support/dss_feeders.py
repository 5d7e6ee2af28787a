"""The feeders of ../shared/reference/opendss at the taps of their answers."""

import csv
import json

import tieline


def dss_feeder(reference, name, scratch):
    folder = reference / "opendss" / name
    about = json.loads((folder / "case.json").read_text(encoding="utf-8"))
    script = scratch / "fixed_taps.dss"
    lines = [f'Redirect "{folder / about["master"]}"', *about["fixed_state_commands"]]
    script.write_text("\n".join(lines), encoding="utf-8")
    return tieline.load(script)


def table(path):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))
