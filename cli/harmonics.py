"""The `harmonics` and `scan` commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .common import (
    CaseArgument,
    CsvOption,
    DyrOption,
    JsonOption,
    ModelsOption,
    PlotOption,
    SetOption,
    SkipUnknownOption,
    load_case,
    note,
    print_json,
    print_table,
)

if TYPE_CHECKING:
    from ..steady.harmonics.flow import HarmonicFlow

_MOST_BUSES = 40
_COLUMNS = {"p": "p_mw", "s_e": "s_e_mva", "s_u1": "s_u1_mva", "s_en": "s_en_mva", "pf_e": "pf_e"}


def _check_outputs(csv: Path | None, plot: Path | None) -> None:
    from ..output import check_writable

    if csv:
        check_writable(csv)
    if plot:
        from ..results.plots.style import check_image_path

        check_image_path(plot)


def _print_buses(flow: "HarmonicFlow") -> None:
    thd = flow.thd_pct
    worst = set(sorted(thd, key=lambda bus: -max(thd[bus].values()))[:_MOST_BUSES])
    rows = []
    for bus in filter(worst.__contains__, thd):
        powers = flow.powers.get(bus, {})
        idle = powers.get("s_e1", 0) < 1e-6
        row = [*map(thd[bus].get, (1, 2, 3)), None if idle else 100 * powers["thd_ei"]]
        row += [None if idle else powers[key] for key in _COLUMNS]
        rows.append([bus, *(None if value is None else round(value, 5) for value in row)])
    header = ["bus", "thd_a_pct", "thd_b_pct", "thd_c_pct", "thd_i_pct", *_COLUMNS.values()]
    print_table(header, rows, digits=4)
    if len(worst) < len(thd):
        print(f"These are the worst {len(worst)} of {len(thd)} buses; --json gives all.")
    print("\nThe highest voltage THD is {1:.3g} %, at bus {0}.".format(*flow.worst))


def _print_bus(flow: "HarmonicFlow", bus: str) -> None:
    from ..models.core.parameters import letter
    from ..results.measures.ieee1459 import QUANTITIES

    spectrum = flow.spectrum_pct(bus)
    rows = [[f"{order:g}", *values] for order, *values in zip(flow.orders, *spectrum.values())]
    rows.append(["THD", *flow.thd_pct.get(bus, {}).values()])
    print_table(["order", *(f"v{letter(phase)}_pct" for phase in spectrum)], rows, digits=4)
    if bus in flow.powers:
        units = {"V": "kV", "A": "kA", "W": "MW", "var": "Mvar", "VA": "MVA"}
        rows = [
            [name, round(flow.powers[bus][name], 7), units.get(unit, unit), meaning]
            for name, (unit, meaning) in QUANTITIES.items()
        ]
        print()
        print_table(["IEEE 1459", "value", "unit", "meaning"], rows, digits=5)


def harmonics(
    case: CaseArgument,
    bus: Annotated[
        str | None, typer.Option(metavar="B", help="Give this bus's spectrum and powers.")
    ] = None,
    dyr: DyrOption = None,
    models: ModelsOption = None,
    changes: SetOption = None,
    csv: CsvOption = None,
    plot: PlotOption = None,
    skip_unknown_models: SkipUnknownOption = False,
    as_json: JsonOption = False,
) -> None:
    """Harmonic flow: the distortion and the IEEE 1459 powers at each bus."""
    from ..models.core.parameters import letter
    from ..steady.harmonics.flow import harmonics as harmonic_flow
    from ..steady.linear import bus_index

    _check_outputs(csv, plot)
    loaded = load_case(case, dyr, models, changes, skip_unknown_models=skip_unknown_models)
    bus = None if bus is None else loaded.bus_names[bus_index(loaded, bus)]
    flow = harmonic_flow(loaded)
    if csv:
        flow.write_csv(csv)
        note(f"wrote {csv}")
    if plot:
        flow.plot(bus, out=plot)
        note(f"wrote {plot}")
    if as_json:
        buses: dict[Any, dict[str, Any]] = {
            name: {"thd_pct": {letter(c): thd for c, thd in own.items()}}
            | flow.powers.get(name, {})
            for name, own in flow.thd_pct.items()
            if bus in (None, name)
        }
        if bus is not None and bus in buses:
            buses[bus]["spectrum_pct"] = {letter(c): v for c, v in flow.spectrum_pct(bus).items()}
        worst = dict(zip(("worst_bus", "thd_max_pct"), flow.worst))
        print_json({"orders": flow.orders, **worst, "buses": buses})
    elif bus is None:
        _print_buses(flow)
    else:
        _print_bus(flow, bus)


def scan(
    case: CaseArgument,
    bus: Annotated[str, typer.Option(metavar="B", help="Where the impedance is seen from.")],
    low: Annotated[
        float | None, typer.Option("--from", metavar="HZ", help="Default: the fundamental.")
    ] = None,
    high: Annotated[
        float | None, typer.Option("--to", metavar="HZ", help="Default: the 50th harmonic.")
    ] = None,
    step: Annotated[
        float | None, typer.Option(metavar="HZ", help="Default: a tenth of the fundamental.")
    ] = None,
    loads: Annotated[bool, typer.Option(help="Whether the loads damp the network.")] = True,
    dyr: DyrOption = None,
    models: ModelsOption = None,
    changes: SetOption = None,
    csv: CsvOption = None,
    plot: PlotOption = None,
    skip_unknown_models: SkipUnknownOption = False,
    as_json: JsonOption = False,
) -> None:
    """The impedance seen from a bus against frequency, and its resonances."""
    from ..steady.harmonics.scan import frequency_range
    from ..steady.harmonics.scan import scan as scan_bus

    _check_outputs(csv, plot)
    loaded = load_case(case, dyr, models, changes, skip_unknown_models=skip_unknown_models)
    hertz = frequency_range(loaded.frequency_hz, low, high, step)
    result = scan_bus(loaded, bus, hertz, loads=loads)
    if csv:
        result.write_csv(csv)
        note(f"wrote {csv}")
    if plot:
        result.plot(out=plot)
        note(f"wrote {plot}")
    found = [
        r._asdict() | {"order": r.frequency_hz / loaded.frequency_hz} for r in result.resonances
    ]
    if as_json:
        curves = {name: {"r_ohm": z.real, "x_ohm": z.imag} for name, z in result.curves.items()}
        print_json({"bus": result.bus, "frequency_hz": hertz, **curves, "resonances": found})
    elif found:
        print_table(list(found[0]), (list(row.values()) for row in found), digits=5)
    else:
        print(f"Bus {result.bus} has no resonance between {hertz[0]:g} and {hertz[-1]:g} Hz.")


COMMANDS = [harmonics, scan]
