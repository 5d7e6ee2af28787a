"""The supply of a plant, and the feeders that lead from it."""

import math

from .plant import LEVELS, MAIN, rounded


def add_supply(plant):
    {"grid": _grid, "machine": _machine_island, "inverter": _inverter_island}[plant.supply](plant)


def _source(plant, bus, **keys):
    table = {"bus": bus, "sc_mva": plant.mva * plant.between(15, 60), **keys}
    table |= plant.sometimes({"v_pu": 1.03}, {"angle_deg": 40}, {"x_over_r": 4})
    if not plant.at_nominal:
        table["frequency_hz"] = plant.running_hz
    name = plant.add("source", "Grid", table)
    plant.offer({"set": {f"{name}.v_pu": plant.between(0.96, 1.04)}})
    plant.offer({"set": {f"{name}.frequency_hz": plant.running_hz * plant.pick(0.998, 1.002)}})
    return name


def _transformer(plant, high, low, connection, **keys):
    table = {"from": high, "to": low, "mva": plant.mva * 1.5, "connection": connection}
    table |= {"x_pu": plant.between(0.05, 0.1), "r_pu": 0.008, **keys}
    iron = {"b_pu": 0.005, "g_pu": 0.001}
    extras = [{"tap_pu": 0.975}, iron, {"regulator": {"v_pu": 1.0}}]
    if plant.at_nominal and plant.earthing == "solid":  # else it could ferroresonate
        extras.append(iron | {"saturation": {"knee_pu": 1.25, "x_pu": 0.3}})
    return plant.add("transformer", "T", table | plant.sometimes(*extras))


def _grid(plant):
    if plant.chance(0.2):
        plant.running_hz = round(plant.nominal_hz * plant.between(0.8, 1.2), 1)
    way = plant.pick("direct", "transformer", "transformer", "multiwinding")
    if way == "direct":
        ideal = plant.sometimes({"sc_mva": None}, probability=0.15)
        _source(plant, MAIN, **plant.star_point(MAIN), **ideal)
        return
    utility = plant.add_bus("utility", plant.kv(MAIN) * (2 if plant.kv(MAIN) > 100 else 5))
    _source(plant, utility)
    if way == "multiwinding":
        tertiary = plant.add_bus("tertiary", plant.kv(MAIN) / 2)
        windings = [
            {"bus": utility},
            {"bus": MAIN, **plant.star_point(MAIN)},
            {"bus": tertiary, "connection": "delta"},
        ]
        table = {"mva": plant.mva * 1.5, "x_pu": [0.08, 0.2, plant.pick(0.11, 0.14)]}
        plant.add("multiwinding", "T", table | {"r_pu": [0.008] * 3, "windings": windings})
    elif plant.earthing == "none":
        _transformer(plant, utility, MAIN, plant.pick("YNd1", "Dd0", "Yd11", "Dy1"))
    else:
        connection = plant.pick("Dyn1", "Dyn11", "YNyn0", "Dzn0")
        for _ in range(plant.pick(1, 1, 2)):
            _transformer(plant, utility, MAIN, connection, **plant.star_point(MAIN, "to_"))


def _reference(plant):
    """The keys of the unit that holds an island."""
    table = {"bus": MAIN, "mva": plant.mva * 1.2}
    if plant.chance(0.2):
        plant.running_hz = round(plant.nominal_hz * plant.between(0.95, 1.05), 1)
        table["frequency_hz"] = plant.running_hz
    return table


def _machine_island(plant):
    build = plant.pick(plant.stock.engine, plant.stock.island_machine)
    table = build | _reference(plant) | plant.star_point(MAIN)
    name = plant.add("machine", "G", table)
    plant.offer({"set": {f"{name}.h": table["h"] * 1.5}})
    if build is not plant.stock.engine:
        return
    plant.offer({"set": {f"{name}.governor.isochronous": 1}})
    plant.offer({"set": {f"{name}.exciter.vref": plant.between(0.98, 1.04)}})
    if plant.chance(0.3):
        plant.add("machine", "G", table | {"p_mw": 0.1 * plant.mva, "frequency_hz": None})
    elif plant.at_nominal and plant.chance(0.3):
        _grid_to_close_onto(plant, f"{name}.governor.speed_ref")
    elif plant.at_nominal and plant.chance(0.3):
        _grid_to_part_from(plant, plant.data["machine"][name])


def _inverter_island(plant):
    table = {"model": plant.stock.forming} | _reference(plant)
    if plant.stock.battery:
        table["source"] = {"model": "Battery", "energy_mwh": plant.mva}
    if plant.earthing == "solid":
        table["neutral"] = "earthed"
    else:
        plant.earthing = "none"  # an inverter's default
    name = plant.add("inverter", "Store", table)
    plant.offer({"set": {f"{name}.vref": plant.between(0.98, 1.04)}})
    if plant.chance(0.25):
        # The manual's setting for two units that may be at their limit together.
        plant.data["inverter"][name]["synchronises_on"] = "unlimited"
        second = {"p_mw": 0.1 * plant.mva, "frequency_hz": None, "synchronises_on": "unlimited"}
        plant.add("inverter", "Store", table | second)
    elif plant.at_nominal and plant.chance(0.2):
        _grid_to_close_onto(plant, f"{name}.speed_ref")
    elif plant.at_nominal and plant.chance(0.3):
        _grid_to_part_from(plant, plant.data["inverter"][name])


def _grid_to_part_from(plant, unit):
    """The plant starts on a grid, which may also be its only earth, and becomes an island."""
    unit["p_mw"] = rounded(0.3 * plant.mva)
    unit.pop("frequency_hz", None)  # the grid's to set
    utility = plant.add_bus("utility", plant.kv(MAIN))
    plant.add("source", "Grid", {"bus": utility, "sc_mva": 10 * plant.mva})
    plant.main_episode = [{"open": plant.add("breaker", "Tie", {"from": utility, "to": MAIN})}]


def _grid_to_close_onto(plant, speed_setpoint):
    utility = plant.add_bus("utility", plant.kv(MAIN))
    grid = {"bus": utility, "sc_mva": 10 * plant.mva, "angle_deg": plant.between(-2.5, 2.5)}
    plant.add("source", "Grid", grid)
    breaker = plant.add("breaker", "Tie", {"from": utility, "to": MAIN, "closed": False})
    relay = {"model": plant.stock.closing_relay, "enabled": False, "breaker": breaker}
    relay |= {"bus": MAIN, "grid_bus": utility}
    if relay["model"] == "Synchroniser":
        relay["speed"] = speed_setpoint
    plant.main_episode = [{"set": {f"{plant.add('relay', 'Sync', relay)}.enabled": 1}}]


def add_feeder(plant):
    near = plant.pick(MAIN, plant.buses[-1])
    kv = plant.kv(near)
    lower = [level for level, _ in LEVELS if kv / 40 < level < kv]
    way = plant.pick("line", "line", "line", "impedance", "breaker", "transformer")
    if way == "transformer" and lower:
        far = plant.add_bus("board", plant.pick(*lower))
        connection = plant.pick("Dyn11", "Dyn1", "Dd0")
        _transformer(plant, near, far, connection)
        plant.earthed[far] = "n" in connection
    else:
        far = plant.add_bus("yard", kv)
        plant.earthed[far] = plant.earthed[near]
        ends = {"from": near, "to": far}
        if way == "breaker":
            plant.add("breaker", "CB", ends)
        elif way == "impedance":
            z_ohm = plant.ohm(near, plant.between(0.02, 0.06))
            name = plant.add("impedance", "Z", ends | {"z_ohm": z_ohm, "x_over_r": 8})
            plant.offer({"set": {f"{name}.z_ohm": z_ohm / 2}})
        else:
            table = ends | _line_data(plant, near)
            plant.add("line", "Line", table)
            if plant.chance(0.25):
                plant.add_switched("line", "Line", table)
    plant.buses.append(far)


def _line_data(plant, bus):
    x_ohm = plant.ohm(bus, plant.between(0.03, 0.06))
    table = {"x_ohm": x_ohm, "r_ohm": x_ohm * plant.between(0.1, 0.6)}
    zero_sequence = {"r0_ohm": 3 * table["r_ohm"], "x0_ohm": 3 * x_ohm}
    if plant.kv(bus) < 10:
        return table | plant.sometimes(zero_sequence)
    charging = {"b_us": 1e6 / plant.ohm(bus, 1 / plant.between(0.02, 0.05))}
    if plant.chance(0.1):
        spacing = 0.8 + plant.kv(bus) / 45
        wires = [
            {"x_m": k * spacing, "height_m": 9 + spacing, "r_ohm": 0.1, "radius_mm": 12}
            for k in (-1, 0, 1)
        ]
        return {"wires": wires, "length_km": x_ohm / (0.4 * plant.nominal_hz / 50)}
    waves = charging | {"model": "bergeron", "r_ohm": 0.1 * x_ohm}
    return table | plant.sometimes(
        zero_sequence,
        charging,
        charging | zero_sequence,
        waves,
        waves | {"r0_ohm": 0.3 * x_ohm},
        {"x_ohm": None, "l_mh": 1e3 * x_ohm / (math.tau * plant.nominal_hz)},
        probability=0.5,
    )
