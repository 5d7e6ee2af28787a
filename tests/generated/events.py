"""Chooses a plant's episodes, and gives each action a trigger."""

from .plant import MAIN, rounded

QUIET_S = 0.04  # no event comes sooner
END_S = 0.2  # of a case's own EMT run


def add_events(plant):
    if plant.main_episode:
        episodes = [plant.main_episode]
    else:
        count = min(plant.pick(1, 1, 2, 2, 3), len(plant.episodes))
        episodes = plant.random.sample(plant.episodes, count)
        if plant.chance(0.35):
            episodes.insert(plant.pick(0, count), [_fault(plant)])
    events = []
    for episode in episodes:
        for k, action in enumerate(episode):
            follows = (
                {"after": events[-1]["name"], "delay_s": plant.between(0.025, 0.04)} if k else None
            )
            event = {"name": plant.name("E")} | (follows or _trigger(plant, events)) | action
            if "set" in action and _can_ramp(action) and plant.chance(0.25):
                event["ramp_s"] = plant.between(0.01, 0.05)
            if events and not k and plant.chance(0.05):
                event["enabled"] = False
            events.append(rounded(event))
    plant.data["event"] = events


def _can_ramp(action):
    return not any(key.endswith(("isochronous", "enabled")) for key in action["set"])


def _fault(plant):
    bus = plant.pick(*plant.buses)
    fault = {"fault": bus, "duration_s": plant.between(0.02, 0.06)}
    fault |= plant.sometimes(
        *({"phases": own} for own in ("ag", "bc", "bcg", "abcg")), probability=0.6
    )
    ideal = any("sc_mva" not in source for source in plant.data.get("source", {}).values())
    if ideal or plant.chance(0.6):
        share = plant.between(0.02, 0.3)
        ohm, pu = plant.ohm(bus, share), share * 100 / plant.mva
        fault |= plant.pick({"r_ohm": ohm}, {"r_ohm": ohm, "x_ohm": ohm}, {"r_pu": pu, "x_pu": pu})
    return fault


def _trigger(plant, earlier):
    """Conditions are met by a wide margin, so that both modes must see them."""
    at_s = plant.pick(plant.between(QUIET_S, 0.1), plant.pick(0.05, 0.075, 0.1))
    triggers = [
        {"at_s": at_s},
        {"at_s": at_s},
        {"at_s": at_s},
        {"when": f"time > {at_s:.4g}"},
        {"when": f"{MAIN}.v_pu > 0.6 and time > {QUIET_S}", "for_s": plant.between(0.005, 0.02)},
    ]
    if earlier:
        last = earlier[-1]
        triggers += [{"after": last["name"]}, {"after": last["name"], "delay_s": 0.0123}]
        if "open" in last and "phases" not in last:
            triggers += [{"when": f"{last['open']}.closed < 0.5"}] * 3
    return plant.pick(*triggers)
