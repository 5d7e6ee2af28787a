"""The `flow` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError
from .common import (
    CaseArgument,
    CsvOption,
    DyrOption,
    JsonOption,
    ModelsOption,
    SetOption,
    SkipUnknownOption,
    load_case,
    print_json,
    print_table,
    printable,
)

if TYPE_CHECKING:
    from ..steady.flow.flow import Flow


def flow(
    case: CaseArgument,
    csv: CsvOption = None,
    q_limits: Annotated[
        bool, typer.Option("--q-limits", help="Hold generators to their reactive limits.")
    ] = False,
    no_controls: Annotated[
        bool, typer.Option("--no-controls", help="Leave taps and banks as the case has them.")
    ] = False,
    loading: Annotated[float, typer.Option(metavar="FACTOR", help="Scale every load.")] = 1.0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the voltage profile: PNG, SVG or PDF.")
    ] = None,
    voltages: Annotated[bool, typer.Option("--voltages", help="Print every voltage.")] = False,
    solutions: Annotated[
        bool, typer.Option("--solutions", help="Search for other solutions, and list them.")
    ] = False,
    condition: Annotated[
        bool, typer.Option("--condition", help="Estimate the Jacobian's condition number.")
    ] = False,
    dyr: DyrOption = None,
    models: ModelsOption = None,
    changes: SetOption = None,
    skip_unknown_models: SkipUnknownOption = False,
    as_json: JsonOption = False,
) -> None:
    """Solve the power flow, and sum up its voltages, losses and controls."""
    from ..output import check_writable
    from ..steady.flow.flow import power_flow, power_flow_solutions
    from ..steady.flow.flow_report import report

    if solutions and (no_controls or loading != 1):
        cause = "--solutions takes the case as it is"
        raise InputError(cause, "Leave out --loading and --no-controls; use --set instead.")
    for path in filter(None, (csv, plot)):
        check_writable(path)
    loaded = load_case(case, dyr, models, changes, skip_unknown_models=skip_unknown_models)
    limits = q_limits or None
    if solutions:
        found = power_flow_solutions(loaded, q_limits=limits)
    else:
        found = [power_flow(loaded, q_limits=limits, controls=not no_controls, loading=loading)]
    best = found[0]
    if plot is not None:
        best.plot(plot)
    if csv is not None:
        best.to_csv(csv)
    if as_json:
        content = best.summary()
        if condition:
            content["condition_number"] = best.condition_number()
        if solutions:
            content["solutions"] = [each.summary() for each in found]
        print_json(content)
        return
    print(printable(report(best)))
    if condition:
        print(f"\nCondition number of the Jacobian: {best.condition_number():.2g}")
    if solutions:
        _print_solutions(found)
    if voltages:
        print()
        print_table(best.nodes[0]._fields, best.nodes)


def _print_solutions(found: "list[Flow]") -> None:
    keys = ("source_mw", "loss_mw", "v_min_pu", "neutral_max_volts")
    summaries = [each.summary() for each in found]
    print(f"\n{len(found)} solution{'s' * (len(found) > 1)} found; the first is shown above.")
    rows = [[*(own[key] for key in keys), "yes" if own["viable"] else "no"] for own in summaries]
    print_table([*keys, "viable"], rows)


COMMANDS = [flow]
