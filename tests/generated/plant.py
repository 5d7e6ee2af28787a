"""A case while it is being built. Sizes are in per unit of the plant's rating."""

import random
from collections import Counter
from copy import deepcopy

from .stock import BLOCK, stock_of

# Line voltage, and a usual rating of a plant at it: kV, MVA.
LEVELS = [(0.4, 0.5), (0.69, 2), (4.16, 5), (11, 10), (13.8, 20), (33, 40), (132, 150), (400, 800)]
MAIN = "main"


def rounded(value):
    """Numbers as a user types them, which also makes exact coincidences likely."""
    if isinstance(value, float):
        return float(f"{value:.4g}")
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items() if item is not None}
    return [rounded(item) for item in value] if isinstance(value, list | tuple) else value


class Plant:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.stock = stock_of(seed // BLOCK)
        self.nominal_hz = self.running_hz = self.stock.frequency_hz
        kv, self.mva = self.pick(*LEVELS)
        self.data = {
            "title": f"Generated case {seed}",
            "frequency_hz": self.nominal_hz,
            "bus": {MAIN: {"kv": kv}},
        }
        self.supply = self.pick("grid", "grid", "grid", "machine", "machine", "inverter")
        self.earthing = self.pick("solid", "solid", "resistance", "reactance", "none")
        self.buses = [MAIN]  # those that take equipment
        self.earthed = {MAIN: self.earthing == "solid"}  # firmly enough for one-phase loads
        # What is left to hand out, so that the supply is neither overloaded nor driven backward.
        self.room = {"load": 0.35, "generation": 0.3 if self.on_grid else 0.1, "reactive": 0.25}
        self.episodes = []  # what could happen: each is a list of actions, one after the other
        self.main_episode = None  # what must happen, and alone
        self._counts = Counter()

    @property
    def on_grid(self):
        return self.supply == "grid"

    @property
    def at_nominal(self):
        return self.running_hz == self.nominal_hz

    def pick(self, *choices):
        return self.random.choice(choices)

    def chance(self, probability):
        return self.random.random() < probability

    def between(self, low, high):
        return self.random.uniform(low, high)

    def sometimes(self, *tables, probability=0.3):
        """Mostly no keys, so that the defaults are what is tried most."""
        return self.pick(*tables) if self.chance(probability) else {}

    def share(self, of, low, high):
        """MVA out of the room that is left; nothing once it is used up."""
        part = min(self.between(low, high), self.room[of])
        if part < low:
            return 0.0
        self.room[of] -= part
        return rounded(part * self.mva)

    def kv(self, bus):
        return self.data["bus"][bus]["kv"]

    def ohm(self, bus, per_unit):
        return per_unit * self.kv(bus) ** 2 / self.mva

    def ka(self, bus, per_unit):
        return per_unit * self.mva / (3**0.5 * self.kv(bus))

    def name(self, stem):
        self._counts[stem] += 1
        return f"{stem}{self._counts[stem]}"

    def add_bus(self, stem, kv):
        name = self.name(stem)
        self.data["bus"][name] = {"kv": rounded(kv)}
        return name

    def add(self, kind, stem, table):
        name = self.name(stem)
        self.data.setdefault(kind, {})[name] = rounded(deepcopy(table))
        return name

    def offer(self, *actions):
        self.episodes.append(list(actions))

    def add_switched(self, kind, stem, table):
        """An element that events may switch in, out, or out and in again."""
        if self.chance(0.15):
            name = self.add(kind, stem, table | {"closed": False})
            self.offer({"close": name})
        else:
            name = self.add(kind, stem, table)
            self.offer({"open": name}, *[{"close": name}] * self.chance(0.3))
        return name

    def star_point(self, bus, prefix=""):
        """The keys that earth a star point as this plant does."""
        return {
            "solid": {},
            "resistance": {f"{prefix}neutral_r_ohm": self.ohm(bus, self.between(1, 20))},
            "reactance": {
                f"{prefix}neutral_r_ohm": self.ohm(bus, 0.02),
                f"{prefix}neutral_x_ohm": self.ohm(bus, self.between(0.1, 0.5)),
            },
            "none": {f"{prefix}neutral": "floating"},
        }[self.earthing]
