"""The `fault` command."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .common import (
    CaseArgument,
    CsvOption,
    DyrOption,
    JsonOption,
    ModelsOption,
    SetOption,
    SkipUnknownOption,
    load_case,
    note,
    print_json,
    print_table,
)

if TYPE_CHECKING:
    from ..steady.short_circuit.result import BusFault

_MOST_BUSES = 20  # whose voltages are printed


def _summary(fault: "BusFault") -> dict[str, Any]:
    z1, z0 = fault.z1_ohm, fault.z0_ohm
    row = {key: getattr(fault, key) for key in ("bus", "phases", "current_ka", "level_mva")}
    if fault.peak_ka is not None:
        row |= {"peak_ka": fault.peak_ka, "thermal_ka": fault.thermal_ka}
    ratio = z1.imag / z1.real if abs(z1.real) > 1e-9 * abs(z1) else math.inf
    return row | {
        "r1_ohm": z1.real,
        "x1_ohm": z1.imag if math.isfinite(z1.real) else math.inf,
        "x_over_r": ratio,
        "r0_ohm": None if z0 is None else z0.real,
        "x0_ohm": None if z0 is None else z0.imag if math.isfinite(z0.real) else math.inf,
    }


def _lettered(values: dict[int, Any]) -> dict[str, Any]:
    from ..models.core.parameters import letter

    return {letter(conductor): abs(value) for conductor, value in values.items() if conductor}


def _details(fault: "BusFault") -> dict[str, Any]:
    return {
        "currents_ka": _lettered(fault.currents),
        "contributions_ka": {name: _lettered(own) for name, own in fault.contributions.items()},
        "voltages_pu": {bus: _lettered(own) for bus, own in fault.voltages_pu().items()},
    }


def _print_by_conductor(first: str, unit: str, rows: dict[str, dict[str, float]]) -> None:
    letters = sorted({c for row in rows.values() for c in row}, key=lambda c: (c.isdecimal(), c))
    print()
    print_table(
        [first, *(f"{c}_{unit}" for c in letters)],
        (
            [name, *(round(row[c], 6) if c in row else None for c in letters)]
            for name, row in rows.items()
        ),
        digits=5,
    )


def _print_details(fault: "BusFault") -> None:
    details = _details(fault)
    total = {f"fault {fault.phases}": details["currents_ka"]}
    _print_by_conductor("fed by", "ka", details["contributions_ka"] | total)
    voltages = {bus: own for bus, own in details["voltages_pu"].items() if own}
    lowest = sorted(voltages, key=lambda bus: min(map(voltages[bus].get, "abc", [9.0] * 3)))
    kept = {fault.bus, *lowest[:_MOST_BUSES]}
    _print_by_conductor("bus", "pu", {bus: own for bus, own in voltages.items() if bus in kept})
    if len(kept) < len(voltages):
        print(f"These are the lowest {len(kept)} of {len(voltages)} buses; --json gives all.")


def fault(
    case: CaseArgument,
    bus: Annotated[
        list[str] | None,
        typer.Option(metavar="B", help="Where the fault is. Repeatable; default: each bus."),
    ] = None,
    phases: Annotated[
        list[str] | None,
        typer.Option(metavar="abc", help="Such as abc, ag, bc, bcg or 1.10. Repeatable."),
    ] = None,
    r_ohm: Annotated[float, typer.Option(metavar="R", help="In each faulted conductor.")] = 0.0,
    x_ohm: Annotated[float, typer.Option(metavar="X", help="In series with it.")] = 0.0,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="flow, classical, iec-max or iec-min.")
    ] = "flow",
    opened: Annotated[
        list[str] | None,
        typer.Option("--open", metavar="NAME", help="An element out of service. Repeatable."),
    ] = None,
    line_end: Annotated[
        str | None,
        typer.Option(metavar="LINE", help="Fault this branch behind its open breaker at --bus."),
    ] = None,
    to_bus: Annotated[
        str | None, typer.Option(metavar="B", help="A second bus that the fault touches.")
    ] = None,
    to_phases: Annotated[str | None, typer.Option(metavar="a", help="Its conductors.")] = None,
    dyr: DyrOption = None,
    models: ModelsOption = None,
    changes: SetOption = None,
    csv: CsvOption = None,
    skip_unknown_models: SkipUnknownOption = False,
    as_json: JsonOption = False,
) -> None:
    """Short-circuit currents at every bus, or at one with its contributions and voltages."""
    from ..output import check_writable
    from ..steady.short_circuit.study import fault as study_faults

    if csv:
        check_writable(csv)
    study = study_faults(
        load_case(case, dyr, models, changes, skip_unknown_models=skip_unknown_models),
        bus or None,
        phases or "abc",
        r_ohm=r_ohm,
        x_ohm=x_ohm,
        method=method,
        open=opened or (),
        line_end=line_end,
        to_bus=to_bus,
        to_phases=to_phases,
    )
    detailed = len(bus or ()) == 1 or line_end is not None
    rows = [_summary(each) for each in study]
    if csv:
        study.write_csv(csv)
        note(f"wrote {csv}")
    if as_json:
        rows = [row | _details(each) for row, each in zip(rows, study)] if detailed else rows
        print_json({"method": study.method, "faults": rows, "dead_buses": study.dead_buses})
    elif detailed or not csv:
        header = [key for key in rows[0] if any(row[key] is not None for row in rows)]
        print_table(header, ([row[key] for key in header] for row in rows), digits=5)
        for each in study if detailed else ():
            _print_details(each)


COMMANDS = [fault]
