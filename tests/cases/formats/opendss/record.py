"""Writes answers.json: what OpenDSS gives for each variant. Run it with OpenDSSDirect.py."""

import json
import tempfile
from pathlib import Path

import opendssdirect

HERE = Path(__file__).resolve().parent

rows = []
for block in ("\n" + (HERE / "variants.txt").read_text()).split("\n# ")[1:]:
    title, _, commands = block.partition("\n")
    dss = opendssdirect.dss.NewContext()  # Clear leaves the last earth model in force
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "variant.dss"
        script.write_text(f"{(HERE / 'feeder.dss').read_text()}{commands}\n")
        dss.Text.Command(f'redirect "{script}"')
    dss.Text.Command("solve tolerance=1e-9 maxiterations=5000")
    assert dss.Solution.Converged(), title
    parts = [round(value, 5) for value in dss.Circuit.AllBusVolts()]
    volts = dict(zip(dss.Circuit.AllNodeNames(), zip(parts[::2], parts[1::2])))
    rows.append(f"{json.dumps(title)}: {json.dumps(volts, separators=(',', ':'))}")
(HERE / "answers.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
