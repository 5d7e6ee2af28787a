"""What must hold in every run. A check raises `Failure`, or `DoesNotApply` with its reason."""

import math
import re

import numpy as np

from .readings import bus_of, phase_kv, terminals, three_phase_buses
from .trial import DoesNotApply, Failure

FLAT = 1e-6  # pu
ITERATED = 1e-5  # pu: phasor mode iterates to 2e-7, and a regulator multiplies that by its gain
SAME = 1e-9  # of a signal's size: the same arithmetic
# A closed pole conducts some 1e9 times better than an inductor does over a step, which multiplies
# the rounding of doubles; a hundred times more in the short step that ends on an event.
ROUNDING, BALANCE = 1e-7, 1e-5
# A run gives an element closed poles of 1e-7 ohm per kV, which the power flow has not. The drop
# across them is 1.7e-7 pu for each kA, and moves a cage's current by six times that.
_POLE_PU_PER_KA = 1e-6
RINGING_PU = 1e-4
_RINGING_STEPS = {"emt": 200, "phasor": 30}  # far longer than any damping after a switching

_WAVEFORM = re.compile(r"\w+\.([vi]\w{1,2}(_to|_w\d|_across)?_(kv|ka|pu)|flux_\w_pu)")
_VOLTAGE_OR_CURRENT = re.compile(r"(\w+)\.[vi][abcn](_to|_w\d)?_k[va]")
_METERED = re.compile(r"\w+\.(\w+_rms\w+|(v|current|p|q|frequency)(_to|_w\d)?_[a-z]+)")
_ACCUMULATES = re.compile(r".*(angle\w*_deg|\.soc|stored_mwh|energy_kj)")
_ROTATING_OR_CONTROLLED = ("machine", "induction", "wind", "inverter", "converter", "compensator")


def is_not_suspect(trial, run):
    if run.doubts:
        trial.excuse_if_unstable()
        raise Failure(f"suspect-{run.mode}", run.doubts[0])
    for name, values in run.signals.items():
        if not np.isfinite(values).all():
            raise Failure(f"not-finite-{run.mode}", f"{name} is not finite")


def starts_flat(trial, run):
    """Until the first event, waveforms are pure sinusoids and everything else stands still."""
    case = trial.case
    allowed, ripples = FLAT, False
    if run.mode == "emt":
        if case.simulation.start == "zero" or case.of_kind("diode"):
            raise DoesNotApply("it does not start from a steady state")
        if any(own.closed for own in case.of_kind("harmonic_source").values()):
            raise DoesNotApply("harmonics rise over the first cycle")
        if _has_travelling_waves(case):
            # A wave that arrives between steps is interpolated, with an eighth of this as error.
            allowed += (math.tau * _starting_hz(case) * run.time[1]) ** 2
        ripples = not all(getattr(own, "balanced", True) for own in _in_service(case))
        if ripples and any(case.of_kind(kind) for kind in _ROTATING_OR_CONTROLLED):
            # Devices start on the positive sequence, so the negative one is a small step to them.
            allowed += _unbalance(trial, run)
    elif _starting_hz(case) != case.frequency_hz:
        allowed = ITERATED  # the phasors turn, so each step has to be solved
    allowed += _POLE_PU_PER_KA * _largest_ka(run)
    scripted = [event.time_s for event in run.events if event.name in case.events]
    surges = [own.start_s for own in case.of_kind("waveform").values()]
    quiet = run.time <= min([*scripted, *surges, run.time[-1]]) - 1e-9
    if np.count_nonzero(quiet) < 3:
        raise DoesNotApply("it is disturbed from the start")
    errors = {}
    for name, values in run.signals.items():
        values = values[quiet]
        if run.mode == "emt" and _VOLTAGE_OR_CURRENT.fullmatch(name):
            left = _less_its_sinusoid(run.time[quiet], values, _starting_hz(case))
            errors[name] = np.abs(left).max() / _base(trial, name)
        elif _WAVEFORM.fullmatch(name) or _ACCUMULATES.fullmatch(name) or _is_idle(run, name):
            continue
        elif run.mode == "phasor" or not (ripples or _METERED.fullmatch(name)):
            errors[name] = np.ptp(values) / max(_base(trial, name), np.abs(values).max())
    worst = max(errors, key=errors.get)
    if errors[worst] > allowed:
        message = f"{worst} moves by {errors[worst]:.3g} pu before any event; {allowed:.3g} is flat"
        raise Failure(f"start-{run.mode}" + "-unbalanced" * ripples, message)


def _largest_ka(run):
    return max([abs(own[0]) for name, own in run.signals.items() if name.endswith("_rms_ka")] + [0])


def _is_idle(run, name):
    """Whether it is the frequency of a place with no voltage, such as a neutral."""
    voltage = re.sub(r"\.frequency(\w*)_hz", r".v\1_pu", name)
    return voltage != name and run.signals.get(voltage, [1.0])[0] < 0.01


def _has_travelling_waves(case):
    return any(line.model == "bergeron" for line in case.of_kind("line").values())


def _in_service(case):
    return [own for own in case.values() if own.kind != "event" and own.closed is not False]


def _starting_hz(case):
    holders = [
        own for kind in ("source", "machine", "inverter") for own in case.of_kind(kind).values()
    ]
    return next((own.frequency_hz for own in holders if own.frequency_hz), case.frequency_hz)


def _less_its_sinusoid(time, values, hz):
    basis = np.stack([np.cos(math.tau * hz * time), np.sin(math.tau * hz * time)])
    return values - np.linalg.solve(basis @ basis.T, basis @ values) @ basis


def _unbalance(trial, run):
    """The largest difference between the phase currents of a terminal, at the start."""
    spreads = []
    for own in terminals(trial.case, run):
        currents = [run.signals.get(own.rms(c), [0.0])[0] for c in "abc"]
        spreads.append(3 * phase_kv(trial.case, own.bus) * np.ptp(currents))
    return max(spreads) / trial.mva


def _base(trial, name):
    """The plant's own size in the unit of a signal, at the signal's voltage level."""
    unit = name.rpartition("_")[2]
    if unit in ("kv", "ka", "ohm"):
        kv = phase_kv(trial.case, _bus_of_signal(trial, name))
        ka = trial.mva / (3 * kv)
        return {"kv": math.sqrt(2) * kv, "ka": math.sqrt(2) * ka, "ohm": kv / ka}[unit]
    if unit == "pu" and re.search(r"\.(i[abcn]|current)_", name):
        return max(trial.mva / trial.case.base_mva, 1.0)
    if name.endswith(("_hz", "_hz_s")):
        return trial.case.frequency_hz
    return {"mw": trial.mva, "mvar": trial.mva, "deg": 180 / math.pi}.get(unit, 1.0)


def _bus_of_signal(trial, name):
    owner, quantity = name.split(".", 1)
    end = re.search(r"_to(?=_)|_w\d|$", quantity)[0]
    if trial.case[owner].kind == "bus":
        return owner
    return bus_of(trial.case[owner], end) or trial.case.bus_names[0]


def nothing_alternates(trial, run):
    """No signal goes up and down on successive steps for long.

    A sixth difference passes that alternation whole, and leaves nothing of a smooth waveform.
    """
    if any("rings at about" in said for said in run.warnings):
        raise DoesNotApply("the run says that the network has a resonance beyond its step")
    steps = _RINGING_STEPS[run.mode]
    if run.mode == "emt" and _has_travelling_waves(trial.case):
        steps *= 8  # such a line has a true mode near any frequency, which needs time to fade
    for name, values in run.signals.items():
        if run.mode == "emt" and not _VOLTAGE_OR_CURRENT.fullmatch(name) and _is_derived(name):
            continue
        if run.mode == "phasor" and _WAVEFORM.fullmatch(name):
            continue  # sampled every half cycle
        swing = np.diff(values, 6) / 64
        large = np.abs(swing) > RINGING_PU * _base(trial, name)
        if np.count_nonzero(large) < steps:
            continue
        flips = np.cumsum(large[1:] & (swing[1:] * swing[:-1] < 0))
        if len(starts := np.flatnonzero(flips[steps:] - flips[:-steps] == steps)):
            size = abs(swing[starts[0] + steps]) / _base(trial, name)
            message = f"{name} alternates by {size:.3g} pu from {run.time[starts[0]]:.5g} s on"
            raise Failure(f"alternates-{run.mode}", message)


def _is_derived(name):
    """Whether a meter makes it out of the voltages and currents."""
    return bool(_METERED.fullmatch(name) or _WAVEFORM.fullmatch(name) or "angle" in name)


def buses_balance(trial, run):
    """At every sample, the currents and powers into a bus add up to nothing."""
    case, ends = trial.case, terminals(trial.case, run)
    for bus in three_phase_buses(case, run):
        here = [own for own in ends if own.bus == bus]
        sums = {
            f"i{c}_ka": [(own.sign, own.current(c)) for own in here if c in own.conductors]
            for c in "abcn"
        }
        # In EMT a terminal of fewer phases gives a mean power, and the others an instant one.
        if run.mode == "phasor" or all("abc" in own.conductors for own in here):
            sums["p_mw"] = [(own.sign, own.p) for own in here]
            sums["q_mvar"] = [(own.sign, own.q) for own in here]
        for quantity, terms in sums.items():
            if terms and all(name in run.signals for _, name in terms):
                flows = np.array([sign * run[name] for sign, name in terms])
                size = np.maximum(_base(trial, f"{bus}.{quantity}"), np.abs(flows).max(axis=0))
                error = np.abs(flows.sum(axis=0)) / size
                if error.max() > BALANCE:
                    at_s = run.time[error.argmax()]
                    message = f"{quantity} at {bus} is out by {error.max():.3g} pu at {at_s:.5g} s"
                    raise Failure(f"balance-{run.mode}", message)


def restart_is_unbroken(trial, whole, restarted):
    tail = slice(len(whole.time) - len(restarted.time), None)
    kind = f"restart-{whole.mode}"
    if set(restarted.signals) != set(whole.signals):
        raise Failure(kind, f"the signals differ: {set(restarted.signals) ^ set(whole.signals)}")
    errors = {
        name: np.abs(restarted[name] - values[tail]).max()
        / max(np.abs(values).max(), _base(trial, name))
        for name, values in whole.signals.items()
    }
    worst = max(errors, key=lambda name: np.nan_to_num(errors[name], nan=np.inf))
    if not errors[worst] <= SAME:
        since = restarted.time[0]
        raise Failure(
            kind, f"{worst} differs by {errors[worst]:.3g} after a restart at {since:g} s"
        )


def scenario_is_its_single_run(mode, alone, labels, swept):
    for measure, figures in swept.items():
        known = {"own": alone[measure]}
        for position, (label, figure) in enumerate(zip(labels, figures)):
            expected = known.setdefault(label, figure)
            # Alone, its power flow is solved apart, and may differ in the last digit.
            allowed = ROUNDING if label == "own" else SAME
            if not np.isclose(figure, expected, allowed, allowed, equal_nan=True):
                other = "alone" if label == "own" else "earlier in the same sweep"
                message = (
                    f"{measure} is {figure:.12g} in row {position}, and {expected:.12g} {other}"
                )
                raise Failure(f"scenario-{mode}", f"{message}; the rows are {', '.join(labels)}")
