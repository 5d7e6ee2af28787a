"""Runs every benchmark beside its peer, or those that are named, and prints the ratios.

The peers go in an environment of their own, whose Python is given in TIELINE_PEER_PYTHON:
pip install dpsim andes opendssdirect.py lightsim2grid pypower pandapower matpowercaseframes
"""

import os
import subprocess
import sys
from pathlib import Path

from harness import ONE_THREAD

HERE = Path(__file__).parent

if __name__ == "__main__":
    every = [p.stem for p in sorted(HERE.glob("*.py")) if "\ndef measure(" in p.read_text("utf-8")]
    failed = [
        name
        for name in sys.argv[1:] or every
        if subprocess.run(
            [sys.executable, HERE / f"{name}.py"], env=os.environ | ONE_THREAD
        ).returncode
    ]
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
