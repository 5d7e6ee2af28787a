"""Small invented plants with default keys, from the folder `plants`."""

from pathlib import Path

import numpy as np

import tieline

FOLDER = Path(__file__).parent / "plants"


def plant(name, **changes):
    """Write G1__h for the key G1.h."""
    case = tieline.load(FOLDER / (name if "." in name else f"{name}.toml"))
    return case.set({key.replace("__", "."): value for key, value in changes.items()})


def final_phases(run, pattern):
    """The last value of a signal in each phase, whose letter goes in place of {}."""
    return np.array([run[pattern.format(phase)][-1] for phase in "abc"])


def alternation(values):
    """The size of what goes up and down on successive samples."""
    return abs(np.diff(values, 6)).max() / 64
