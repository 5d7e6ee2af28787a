"""What stands on a plant's buses. Each part adds its elements, and offers what may happen to them.

Sizes and settings are those of a sound design, so that the plant survives every episode.
"""

import math

from ..support.microgrids import ROTOR
from .stock import COMPENSATOR, GOVERNORS

PARTS = {}  # each function of (plant, bus), and how often it is drawn

CAGE = {"rs": 0.01, "xs": 0.08, "xm": 3.0, "rr": 0.015, "xr": 0.08}
_LAWS = [
    {"model": "impedance"},
    {"model": "impedance", "parallel": True},
    {"model": "current"},
    {"p_zip": [0.4, 0.3, 0.3]},
    {"p_exponent": 1.2, "q_exponent": 2.5},
    {"v_min_pu": 0.75, "v_max_pu": 1.25},
    {"p_frequency": 1.5, "q_frequency": -1.0},
]


def part(weight):
    def register(function):
        PARTS[function] = weight
        return function

    return register


def _wiring(plant, bus):
    """How a bank of legs is connected."""
    return plant.sometimes(
        {"connection": "delta"}, {"connection": "delta"}, {"neutral": "floating"}
    )


def base_load(plant, bus):
    """It is never switched off, so that an island always has something to feed."""
    p_mw = plant.between(0.2, 0.3) * plant.mva
    table = {"bus": bus, "p_mw": p_mw, "q_mvar": p_mw * plant.between(0.1, 0.5)}
    table |= plant.sometimes(*_LAWS) | plant.sometimes({"connection": "delta"})
    name = plant.add("load", "Works", table)
    new_p = {"set": {f"{name}.p_mw": p_mw * plant.between(0.85, 1.3)}}
    new_q = {"set": {f"{name}.q_mvar": p_mw * plant.between(0.1, 0.5)}}
    plant.offer(new_p)
    plant.offer(new_q, new_p)


@part(8)
def load(plant, bus):
    if not (mva := plant.share("load", 0.04, 0.15)):
        return
    size = plant.pick(
        {"p_mw": mva},
        {"p_mw": 0.9 * mva, "q_mvar": 0.4 * mva},
        {"p_mw": 0.9 * mva, "q_mvar": -0.2 * mva},
        {"p_mw": 0.9 * mva, "pf": 0.9},
        {"mva": mva, "pf": 0.85},
    )
    table = {"bus": bus} | size | plant.sometimes(*_LAWS, probability=0.4) | _wiring(plant, bus)
    if plant.chance(0.1):
        table["spectrum"] = plant.add("spectrum", "Drive", {"orders": [5, 7], "percent": [20, 14]})
    name = plant.add_switched("load", "Load", table)
    if "p_mw" in size:
        plant.offer({"set": {f"{name}.p_mw": size["p_mw"] * plant.between(0.3, 1.2)}})


@part(1)
def load_from_zero(plant, bus):
    if mva := plant.share("load", 0.04, 0.12):
        name = plant.add("load", "Spare", {"bus": bus, "p_mw": 0.0})
        plant.offer({"set": {f"{name}.p_mw": mva}})


@part(2)
def unbalanced_load(plant, bus):
    if not (mva := plant.share("load", 0.02, 0.05)):
        return
    ways = [{"phases": plant.pick("ab", "bc"), "connection": "delta", "p_mw": mva}]
    if plant.earthed[bus]:
        ways += [{"phases": plant.pick(*"abc"), "p_mw": mva}, {"p_mw": [mva / 2, mva / 3, mva / 6]}]
    table = {"bus": bus, "pf": 0.95} | plant.pick(*ways) | plant.sometimes(*_LAWS[:3])
    plant.add_switched("load", "Shop", table)


@part(2)
def injection(plant, bus):
    if mva := plant.share("generation", 0.03, 0.1):
        table = {"bus": bus, "p_mw": mva} | plant.sometimes({"pf": -0.95}, {"model": "current"})
        name = plant.add_switched("injection", "Roofs", table | _wiring(plant, bus))
        plant.offer({"set": {f"{name}.p_mw": mva / 2}})


@part(1)
def generator(plant, bus):
    if mva := plant.share("generation", 0.03, 0.1):
        table = {"bus": bus, "mva": 1.2 * mva, "p_mw": mva, "q_mvar": 0.2 * mva}
        plant.add_switched("generator", "Netted", table | plant.star_point(bus))


@part(3)
def capacitor(plant, bus):
    if not (mvar := plant.share("reactive", 0.04, 0.1)):
        return
    x_ohm = plant.kv(bus) ** 2 / mvar
    table = {"bus": bus, "q_mvar": mvar} | _wiring(plant, bus)
    table |= plant.sometimes(
        {"x_ohm": 0.07 * x_ohm, "r_ohm": 0.005 * x_ohm},
        {"steps": 2, "control": {"on_pu": 0.93, "off_pu": 1.07}},
    )
    plant.add_switched("capacitor", "Bank", table)


@part(1)
def bank_behind_a_breaker(plant, bus):
    if not (mvar := plant.share("reactive", 0.04, 0.1)):
        return
    bay = plant.add_bus("bay", plant.kv(bus))
    plant.add("capacitor", "Bank", {"bus": bay, "q_mvar": mvar} | _wiring(plant, bus))
    closing = plant.sometimes(
        {"insertion_ohm": plant.ohm(bus, 1.0), "insertion_s": 0.012},
        {"close_angle_deg": 0},
        {"close_delay_s": [0.001, 0.003, 0.002]},
        probability=0.6,
    )
    plant.add_switched("breaker", "CB", {"from": bus, "to": bay} | closing)


@part(1)
def shunt(plant, bus):
    if mvar := plant.share("reactive", 0.03, 0.08):
        table = {"bus": bus, "g_mw": 0.1 * mvar, "b_mvar": mvar * plant.pick(1, -1)}
        plant.add_switched("shunt", "Shunt", table | _wiring(plant, bus))


@part(1)
def pf_bank(plant, bus):
    if (
        plant.on_grid
        and "pf_bank" not in plant.data
        and (mvar := plant.share("reactive", 0.05, 0.1))
    ):
        table = {"bus": bus, "meter": "Grid1", "pf": 0.98, "q_min_mvar": mvar / 2}
        plant.add("pf_bank", "Corrector", table | {"q_max_mvar": mvar})


@part(1)
def reactor(plant, bus):
    if not (mvar := plant.share("reactive", 0.03, 0.08)):
        return
    table = {"bus": bus, "q_mvar": mvar}
    if plant.at_nominal and plant.earthed[bus]:  # else it could ferroresonate
        table |= plant.sometimes({"saturation": {"knee_pu": 1.3, "x_pu": 0.4}}, probability=0.5)
    plant.add_switched("reactor", "Reactor", table)


@part(2)
def heater(plant, bus):
    if mva := plant.share("load", 0.02, 0.04):
        name = plant.add("impedance", "Heater", {"from": bus, "r_ohm": plant.kv(bus) ** 2 / mva})
        poles = plant.sometimes({"phases": "a"}, {"phases": "bc"}) if plant.earthed[bus] else {}
        plant.offer({"open": name, "force": True} | poles)
        plant.offer({"open": name} | poles)


@part(1)
def harmonic_source(plant, bus):
    ka = plant.ka(bus, 0.004)
    table = {"bus": bus, "orders": [5, 7], "current_ka": [ka, 0.7 * ka]}
    if not plant.earthed[bus]:  # under unbalance a star sends some current to earth
        table["connection"] = "delta"
    plant.add_switched("harmonic_source", "Harmonics", table)


@part(1.5)
def arrester(plant, bus):
    """Rated for the line voltage, which a sound phase has during an earth fault."""
    v_kv, i_ka = 2.2 * math.sqrt(2) * plant.kv(bus), plant.ka(bus, 10)
    table = {"from": bus, "v_kv": v_kv, "i_ka": i_ka}
    curve = [[1e-8 * i_ka, 0.7 * v_kv], [0.1 * i_ka, 0.9 * v_kv], [i_ka, v_kv]]
    table |= plant.sometimes({"v_kv": None, "i_ka": None, "curve": curve})
    plant.add("arrester", "Arrester", table)


@part(1)
def chopped_reactor(plant, bus):
    """Its current is cut at once, and its arresters take the energy, side by side."""
    if not (plant.earthed[bus] and (mvar := plant.share("reactive", 0.03, 0.06))):
        return
    bay = plant.add_bus("bay", plant.kv(bus))
    breaker = plant.add("breaker", "CB", {"from": bus, "to": bay})
    plant.add("reactor", "Reactor", {"bus": bay, "q_mvar": mvar})
    for _ in range(plant.pick(1, 2, 3)):
        v_kv = plant.between(1.7, 1.9) * math.sqrt(2) * plant.kv(bus)
        plant.add("arrester", "Arrester", {"from": bay, "v_kv": v_kv, "i_ka": plant.ka(bus, 10)})
    plant.main_episode = plant.main_episode or [{"open": breaker, "force": True}]


@part(1)
def idle_transformer(plant, bus):
    """It is energised with flux left in its core."""
    if not (plant.on_grid and plant.at_nominal and plant.earthed[bus]):
        return
    low = plant.add_bus("idle", plant.kv(bus) / 2)
    table = {"from": bus, "to": low, "mva": 0.2 * plant.mva, "x_pu": 0.06, "r_pu": 0.02}
    table |= {"b_pu": 0.01, "g_pu": 0.003, "connection": "YNd1", "closed": False}
    saturation = {"knee_pu": 1.2, "x_pu": 0.25} | plant.sometimes({"residual_pu": [0.5, -0.5, 0]})
    plant.offer({"close": plant.add("transformer", "T", table | {"saturation": saturation})})


@part(1)
def four_wire_feeder(plant, bus):
    """Houses between a phase and a neutral conductor, which is earthed at the transformer."""
    if not (plant.kv(bus) < 40 and (mva := plant.share("load", 0.03, 0.06))):
        return
    board, street = plant.add_bus("board", 0.4), plant.add_bus("street", 0.4)
    table = {"from": bus, "to": board, "mva": 2 * mva, "x_pu": 0.04, "r_pu": 0.01}
    plant.add("transformer", "T", table | {"connection": "Dyn11", "to_neutral": "n"})
    ohm = 0.4**2 / mva
    plant.add("impedance", "Earth", {"from": board, "phases": "n", "r_ohm": ohm})
    wires = {"from": board, "to": street, "phases": "abcn"}
    plant.add("impedance", "Cable", wires | {"r_ohm": 0.01 * ohm, "x_ohm": 0.005 * ohm})
    for phase in "abc":
        house = {"bus": street, "phases": phase, "neutral": "n", "pf": 0.97}
        plant.add_switched("load", "House", house | {"p_mw": mva * plant.between(0.15, 0.33)})


@part(0.7)
def rectifier(plant, bus):
    if not (mva := plant.share("load", 0.02, 0.06)):
        return
    kv = plant.kv(bus)
    plus, minus = plant.add_bus("plus", kv), plant.add_bus("minus", kv)
    plant.add("diode", "Upper", {"from": bus, "to": plus, "to_phases": "a"})
    plant.add("diode", "Lower", {"from": minus, "phases": "a", "to": bus, "to_phases": "abc"})
    r_ohm = (1.35 * kv) ** 2 / mva
    table = {"from": plus, "to": minus, "phases": "a", "r_ohm": r_ohm}
    plant.add("impedance", "Cells", table | plant.sometimes({"x_ohm": r_ohm}, probability=0.5))


@part(0.7)
def surge(plant, bus):
    """A switching surge that comes in through a coupling impedance."""
    peak_kv = plant.kv(bus) * plant.between(1, 3)
    shape = plant.pick(
        {"v_kv": peak_kv, "front_s": 2e-4, "tail_s": 2.5e-3},
        {"points": [[0, 0], [0.001, peak_kv], [0.004, 0]]},
    )
    table = {"bus": bus, "r_ohm": plant.ohm(bus, 20), "start_s": plant.between(0.05, 0.1)}
    plant.add("waveform", "Surge", table | shape)


@part(2)
def motor(plant, bus):
    if not (mva := plant.share("load", 0.03, 0.08)):
        return
    table = {"bus": bus, "mva": mva, "h": plant.between(0.2, 0.6)} | CAGE
    table |= plant.pick({"load_torque_pu": [0.05, 0, 0.5]}, {"p_mw": 0.6 * mva})
    if "p_mw" in table or not plant.on_grid:
        plant.offer({"open": plant.add("induction", "Motor", table)})
    else:
        plant.add_switched("induction", "Motor", table)


@part(4)
def machine(plant, bus):
    stock = plant.stock
    if not (plant.on_grid and plant.at_nominal and (mw := plant.share("generation", 0.08, 0.15))):
        return
    build = plant.pick(stock.engine, stock.grid_machine, stock.grid_machine, stock.plain_machine)
    table = build | {"bus": bus, "mva": mw / 0.6, "p_mw": mw, "q_mvar": 0.3 * mw}
    table |= plant.star_point(bus)
    if stock.cross_compound and build is stock.plain_machine:
        _cross_compound(plant, table)
        return
    name = plant.add("machine", "G", table)
    if "governor" not in build:
        plant.offer({"set": {f"{name}.pm_pu": 0.5}})
    if build is stock.engine:
        plant.offer({"set": {f"{name}.governor.pref": 0.4}})
        plant.offer({"open": name})


def _cross_compound(plant, table):
    steam = next(own for own in GOVERNORS if own["model"] == "IEEEG1")
    shares = {"k1": 0.2, "k3": 0.3, "k5": 0, "k7": 0, "k6": 0.3, "k8": 0.2, "pmax": 2}
    half = table | {key: table[key] / 2 for key in ("mva", "p_mw", "q_mvar")}
    high = plant.add("machine", "G", half | {"governor": steam | shares})
    plant.add("machine", "G", half | {"governor": {"model": "LowPressureShaft", "of": high}})


@part(3)
def following_inverter(plant, bus):
    if not (plant.at_nominal and (mw := plant.share("generation", 0.04, 0.1))):
        return
    table = {"model": "GridFollowing", "bus": bus, "mva": 1.3 * mw} | plant.stock.following_keys
    source = plant.stock.following_source
    if source == "PV":
        table["source"] = {"model": "PV", "peak_mw": mw}
        key, value = "source.irradiance_w_m2", 600
    elif source == "WindTurbine":
        turbine = {"rated_mw": mw, "wind_m_s": 9, "rotor": _rotor_for(mw, ROTOR)}
        table["source"] = {"model": "WindTurbine"} | turbine
        key, value = "source.wind_m_s", 8.5
    else:
        table["p_mw"] = mw
        key, value = "p_mw", mw / 2
    name = plant.add("inverter", "Solar", table)
    plant.offer({"set": {f"{name}.{key}": value}})
    plant.offer({"open": name})


@part(1.5)
def forming_inverter(plant, bus):
    if plant.on_grid and plant.at_nominal and (mw := plant.share("generation", 0.05, 0.1)):
        table = {"model": plant.stock.forming, "bus": bus, "mva": 2 * mw, "p_mw": mw, "q_mvar": 0.0}
        # The manual's setting for a unit that must keep in step through a sag.
        name = plant.add("inverter", "Store", table | {"synchronises_on": "unlimited"})
        plant.offer({"set": {f"{name}.pref": 0.2}})


def _rotor_for(mw, rotor):
    """A rotor of 0.9 MW, scaled at the same tip speed."""
    scale = math.sqrt(mw / 0.9)
    return {"diameter_m": rotor["diameter_m"] * scale, "rpm": rotor["rpm"] / scale}


@part(2)
def converter(plant, bus):
    if plant.on_grid and plant.at_nominal and (mw := plant.share("generation", 0.05, 0.15)):
        table = {"bus": bus, "mva": 1.3 * mw, "p_mw": mw, "q_mvar": 0.1 * mw}
        plant.offer({"open": plant.add("converter", "Park", plant.stock.converter | table)})


@part(1.5)
def compensator(plant, bus):
    if plant.on_grid and (mvar := plant.share("reactive", 0.05, 0.1)):
        table = {"bus": bus, "mva": 2 * mvar, "cbase": mvar, "q_mvar": 0.2 * mvar}
        plant.add("compensator", "SVC", COMPENSATOR | table)


@part(2)
def wind_farm(plant, bus):
    if not (plant.on_grid and plant.at_nominal and (mva := plant.share("generation", 0.05, 0.12))):
        return
    each, model = mva / 4, plant.stock.wind
    table = {"model": model, "bus": bus, "mva": each, "count": 4, "wind_m_s": 10}
    if model != "VariableSpeed":
        table |= CAGE | {"h": 3.0}
    if model == "Stall":
        table["rotor"] = _rotor_for(each, {"diameter_m": 57, "rpm": 21.4})
    else:
        table |= {"power_curve": [[4, 0.05 * each], [12, 0.85 * each]], "tp": 0.2}
    name = plant.add("wind", "Farm", table)
    plant.offer({"set": {f"{name}.wind_m_s": plant.between(7, 11)}})


@part(1)
def standing_fault(plant, bus):
    table = {"bus": bus, "closed": False, "r_ohm": plant.ohm(bus, plant.between(1, 3))}
    name = plant.add("fault", "Tree", table | {"phases": plant.pick("abc", "bc", "ag")})
    plant.offer({"close": name}, {"open": name})


@part(1.5)
def protected_spur(plant, bus):
    """A relay clears a fault that stays; a recloser, one that has gone by the time it closes."""
    if plant.main_episode or not (mva := plant.share("load", 0.03, 0.06)):
        return
    spur = plant.add_bus("spur", plant.kv(bus))
    breaker = plant.add("breaker", "CB", {"from": bus, "to": spur})
    plant.add("load", "Load", {"bus": spur, "p_mw": mva, "pf": 0.9})
    relay = {"model": plant.stock.feeder_relay, "breaker": breaker}
    relay["instantaneous_ka"] = plant.ka(bus, 0.4)
    fault = {"fault": spur, "r_ohm": plant.ohm(bus, 0.2)}
    if relay["model"] == "Recloser":
        relay["open_s"], fault["duration_s"] = [0.1], 0.1
    plant.add("relay", "Feeder", relay)
    plant.main_episode = [fault]


@part(1.5)
def standby_relay(plant, bus):
    """Set beyond anything that the episodes bring about, so a trip is a false one."""
    if not (mva := plant.share("load", 0.02, 0.05)):
        return
    guarded = plant.add("load", "Guarded", {"bus": bus, "p_mw": mva})
    model, hz = plant.stock.standby_relay, plant.running_hz
    at_bus = {"breaker": guarded, "bus": bus, "delay_s": 0.6}
    reach = plant.ohm(bus, 0.3)
    settings = {
        "Undervoltage": at_bus | {"v_pu": 0.8},
        "Overvoltage": at_bus | {"v_pu": 1.25},
        "Underfrequency": at_bus | {"frequency_hz": 0.92 * hz},
        "Overfrequency": at_bus | {"frequency_hz": 1.08 * hz},
        "ROCOF": at_bus | {"rate_hz_s": 8},
        "LoadShedding": {"bus": bus, "stages": [{"loads": guarded, "below_hz": 0.85 * hz}]},
        "ReversePower": {"breaker": guarded, "p_mw": mva / 10},
        "OutOfStep": {"breaker": guarded, "blinder_ohm": reach / 3}
        | {"forward_ohm": reach, "reverse_ohm": reach},
    }
    plant.add("relay", "Relay", {"model": model} | settings[model])
