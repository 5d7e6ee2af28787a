"""A legal and sensible case from a seed."""

from .equipment import PARTS, base_load
from .events import END_S, add_events
from .network import add_feeder, add_supply
from .plant import Plant

CI_SEEDS = range(200)
ALL_SEEDS = range(5000)


def generate(seed):
    """What the case's TOML file would hold."""
    plant = Plant(seed)
    add_supply(plant)
    for _ in range(plant.pick(0, 1, 1, 2)):
        add_feeder(plant)
    base_load(plant, plant.buses[-1])
    for add in plant.random.choices(list(PARTS), list(PARTS.values()), k=plant.pick(1, 2, 3, 4)):
        bus = plant.pick(*plant.buses)
        for _ in range(plant.pick(1, 1, 1, 1, 2, 3)):
            add(plant, bus)
    add_events(plant)
    plant.data["simulation"] = {"t_end_s": END_S}
    if plant.on_grid and _is_static(plant.data) and plant.chance(0.08):
        plant.data["simulation"]["start"] = "zero"
    if plant.chance(0.15 if plant.on_grid and plant.at_nominal else 0.6):
        plant.data["simulation"]["follow_frequency"] = True
    return plant.data


def _is_static(data):
    """Whether nothing in it turns or has a control, as a start from rest needs."""
    moving = ("machine", "inverter", "converter", "compensator", "wind", "induction", "relay")
    return not any(kind in data for kind in moving)
