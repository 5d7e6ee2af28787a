"""What must hold once the events have died away."""

import numpy as np

from .readings import phase_kv, steady_state, terminals, three_phase_buses
from .trial import DoesNotApply, Failure

LAW = 2e-3  # of a load's own power
ALIKE = 2e-3  # pu
STEADY = 5e-4  # pu in a tenth of a second: slow against the filter of any load
_NORMAL_PU = 0.8, 1.2  # where no load gives way
_EXPONENTS = {"power": 0, "current": 1, "impedance": 2}


def _at_rest(trial, run):
    """The final state, if the voltages have stopped moving."""
    end = run.time[-1]
    now, before = (steady_state(trial.case, run, at_s) for at_s in (end, end - 0.1))
    for name in now:
        if name.endswith(".v_pu") and abs(now[name] - before[name]) > STEADY:
            raise DoesNotApply("the voltage still moves")
    return now, before


def _is_closed(run, name):
    return run.signals.get(f"{name}.closed", [1.0])[-1] > 0.5


def _after_events(case, run, name):
    """An element with the keys that the events have given it, in the order in which they fired."""
    fired = [(run.fired(own), k, event) for k, (own, event) in enumerate(case.events.items())]
    changes, ramps_end = {}, {}
    for at_s, _, event in sorted(own for own in fired if own[0] is not None):
        for key, value in (event.set or {}).items():
            if key.partition(".")[0] == name:
                if at_s <= ramps_end.get(key, -1):
                    return None  # two events work on one key at once
                changes[key], ramps_end[key] = value, at_s + (event.ramp_s or 0)
    return case.set(changes)[name] if changes else case[name]


def power_by_law(load, v, slip):
    """P + jQ at a voltage and an excess of frequency in pu, as the manual defines the keys."""
    p = np.sum(load.p_mw) if load.mva is None else load.mva * abs(load.pf)
    q = np.sum(load.q_mvar or 0.0) if load.pf is None else p * np.tan(np.arccos(load.pf))
    p, q = p * (1 + (load.p_frequency or 0) * slip), q * (1 + (load.q_frequency or 0) * slip)

    def factor(exponent, shares):
        if shares is not None:
            return np.polyval(shares, v)
        return v ** (_EXPONENTS[load.model] if exponent is None else exponent)

    q_shares = load.q_zip or (load.p_zip if load.q_exponent is None else None)
    return p * factor(load.p_exponent, load.p_zip) + 1j * q * factor(load.q_exponent, q_shares)


def _one_leg_pu(case, name, state):
    """The voltage across a load of one leg: its apparent power over its current."""
    load = case[name]
    ka = state[f"{name}.i{'abc'[load.phases[0] - 1]}_rms_ka"]
    rated_kv = case[load.bus].kv if load.connection == "delta" else phase_kv(case, load.bus)
    return np.hypot(state[f"{name}.p_mw"], state[f"{name}.q_mvar"]) / ka / rated_kv


def loads_obey_their_law(trial, run):
    case, judged = trial.case, 0
    state, _ = _at_rest(trial, run)
    for name in [*case.of_kind("load"), *case.of_kind("injection")]:
        load = _after_events(case, run, name)
        if load is None or not _is_closed(run, name):
            continue
        v = state[f"{load.bus}.v_pu"]
        if not _NORMAL_PU[0] < v < _NORMAL_PU[1]:
            continue
        drawn, judged = complex(state[f"{name}.p_mw"], state[f"{name}.q_mvar"]), judged + 1
        # Three legs together follow the positive sequence, to within the phases' distance from it.
        spread = max(abs(state[f"{load.bus}.v{c}_rms_pu"] - v) for c in "abc")
        if len(load.phases) < 3 and drawn:
            v, spread = _one_leg_pu(case, name, state), 0.0
        hz = state[f"{load.bus}.frequency_hz"]
        slip = hz / case.frequency_hz - 1
        expected = power_by_law(load, v, slip)
        allowed = LAW * abs(expected) + 1e-6 * trial.mva
        allowed += abs(power_by_law(load, v + spread, slip) - expected)
        if load.model == "impedance":  # its reactance follows the frequency
            allowed += 1.3 * abs(slip * expected.imag)
        if abs(drawn - expected) > allowed:
            message = f"{name} has {drawn:.5g} MVA at {v:.4f} pu and {hz:.3f} Hz"
            raise Failure(f"load-law-{run.mode}", f"{message}; its law gives {expected:.5g}")
    if not judged:
        raise DoesNotApply("no load is in service at a normal voltage")


def balanced_plant_ends_balanced(trial, run):
    case = trial.case
    elements = [own for own in case.values() if own.kind not in ("event", "fault", "relay")]
    if not all(own.balanced or own.kind in ("arrester", "breaker") for own in elements):
        raise DoesNotApply("the plant is unbalanced")
    if any(event.phases and not event.fault for event in case.events.values()):
        raise DoesNotApply("single poles are switched")
    if _has_iron(case):
        raise DoesNotApply("inrush is unbalanced, and lasts for seconds")
    state, _ = _at_rest(trial, run)
    for bus in three_phase_buses(case, run):
        phases = [state[f"{bus}.v{c}_rms_pu"] for c in "abc"]
        if np.ptp(phases) > ALIKE:
            message = f"{bus} ends with its phases at {np.round(phases, 4).tolist()} pu"
            raise Failure(f"ends-unbalanced-{run.mode}", message)


def _has_iron(case):
    return any(getattr(own, "saturation", None) for own in case.values())


def _ends_saturated(case, run):
    last = run.time > run.time[-1] - 0.05
    return any(
        np.abs(flux[last]).max() > np.min(case[name.partition(".")[0]].saturation.knee_pu)
        for name, flux in run.signals.items()
        if ".flux_" in name
    )


def energy_is_kept(trial, run):
    """No passive element gives power, and a machine's turbine gives its output and its losses."""
    case = trial.case
    state, before = _at_rest(trial, run)
    taken = {}
    for own in terminals(case, run):
        taken[own.element] = taken.get(own.element, 0.0) + state.get(own.p, np.nan)
    passive = (
        "line",
        "transformer",
        "multiwinding",
        "breaker",
        "impedance",
        "capacitor",
        "reactor",
    )
    for name, p_mw in taken.items():
        if case[name].kind in passive and p_mw < -ALIKE / 10 * trial.mva:
            raise Failure(f"energy-{run.mode}", f"{name} is passive, but gives {-p_mw:.4g} MW")
    for name, machine in case.of_kind("machine").items():
        speed = run[f"{name}.speed_pu"][run.time >= run.time[-1] - 0.1]
        steady = abs(state[f"{name}.p_mw"] - before[f"{name}.p_mw"]) < STEADY * machine.mva
        if not steady or np.ptp(speed) > 2e-5 or machine.d:
            continue
        if run.mode == "phasor" and not case.simulation.follow_frequency:
            continue  # its emf is at nominal speed, so its powers differ by the slip
        turbine = run[f"{name}.pm_pu"][-1] * (speed[-1] if machine.mechanical == "torque" else 1)
        output = complex(state[f"{name}.p_mw"], state[f"{name}.q_mvar"]) / machine.mva
        copper = machine.ra * abs(output / state[f"{machine.bus}.v_pu"]) ** 2
        if abs(turbine - output.real - copper) > 2 * ALIKE:
            message = (
                f"{name} takes {turbine:.5f} pu, gives {output.real:.5f} and loses {copper:.5f}"
            )
            raise Failure(f"energy-{run.mode}", message)


def modes_settle_alike(trial, emt, phasor):
    """At the end of the EMT run, within what phasor mode itself still moves from half way on."""
    case, end = trial.case, emt.time[-1]
    moving = trial.phasor_movement(end / 2)
    if max(moving.values()) > 10 * ALIKE:
        raise DoesNotApply("phasor mode has not settled")
    ours, theirs = steady_state(case, emt, end), steady_state(case, phasor, end)
    live = [bus for bus in three_phase_buses(case, phasor) if theirs[f"{bus}.v_pu"] > 0.2]
    if min((theirs[f"{bus}.v_pu"] for bus in live), default=0.0) < _NORMAL_PU[0]:
        raise DoesNotApply("the voltage has collapsed")
    # With reactances and emfs at nominal frequency, phasor mode errs by the order of the slip.
    slip = max(abs(theirs[f"{bus}.frequency_hz"] / case.frequency_hz - 1) for bus in live)
    slip *= not case.simulation.follow_frequency
    if slip > 0.02:
        raise DoesNotApply("the frequency is far from nominal")
    if _ends_saturated(case, emt):
        raise DoesNotApply("an offset keeps a core saturated")
    # A fault brakes a machine harder in EMT, so that may be the one that has not settled.
    slow = _has_iron(case) or case.of_kind("machine")
    halfway = steady_state(case, emt, end / 2) if slow else ours
    excess = {}
    for name in moving:
        if name.endswith("_hz") and name.partition(".")[0] not in live:
            continue
        in_emt = abs(ours[name] - halfway[name]) / trial.base_of(name)
        allowed = ALIKE + slip + 2 * moving[name] + (3 if _has_iron(case) else 1) * in_emt
        excess[name] = abs(ours[name] - theirs[name]) / trial.base_of(name) / allowed
    worst = max(excess, key=excess.get)
    if excess[worst] > 1:
        both = f"{ours[worst]:.5g} in EMT and {theirs[worst]:.5g} in phasor mode"
        raise Failure("modes-differ", f"at {end:g} s {worst} is {both}")
