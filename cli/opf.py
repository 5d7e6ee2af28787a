"""The optimal power flow command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from .common import (
    CaseArgument,
    DyrOption,
    JsonOption,
    ModelsOption,
    SetOption,
    SkipUnknownOption,
    load_case,
    note,
    print_json,
    print_table,
    printable,
)

if TYPE_CHECKING:
    from ..steady.opf.optimum import Optimum

_MOST_ROWS = 20  # of each table on the screen; --json and --csv give all


def opf(
    case: CaseArgument,
    objective: Annotated[
        str | None,
        typer.Option(metavar="cost|losses", help="Default: cost, if the case has costs."),
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            metavar="interior|gradient",
            help="Interior point, which needs the extra opf, or the reduced gradient.",
        ),
    ] = "interior",
    step: Annotated[
        float | None, typer.Option(help="A fixed step of the gradient, instead of a line search.")
    ] = None,
    trace: Annotated[bool, typer.Option("--trace", help="Print the gradient's iterates.")] = False,
    out: Annotated[
        Path | None, typer.Option("-o", "--out", metavar="F.toml", help="Save the optimised case.")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Write bus voltages and prices.")
    ] = None,
    dyr: DyrOption = None,
    models: ModelsOption = None,
    changes: SetOption = None,
    skip_unknown_models: SkipUnknownOption = False,
    as_json: JsonOption = False,
) -> None:
    """Find the dispatch and voltages of least cost or least losses, within all limits."""
    from ..cases.formats.writer import check_case_path, write_case
    from ..output import check_writable
    from ..steady.opf import study
    from ..table import write_table

    method = method.lower()
    if trace and method != "gradient":
        raise InputError("only the reduced gradient has a trace", "Add --method gradient.")
    if out is not None:
        check_case_path(out)
    if csv is not None:
        check_writable(csv)
    loaded = load_case(case, dyr, models, changes, skip_unknown_models=skip_unknown_models)
    optimum = study.opf(loaded, objective=objective and objective.lower(), method=method, step=step)
    if out is not None:
        note(f"wrote {write_case(optimum.case, out)}")
    if csv is not None:
        write_table(csv, ["bus", "v_pu", "price_per_mw", "price_per_mvar"], _buses(optimum))
    if as_json:
        print_json(_content(optimum))
        return
    if trace:
        rows = [
            (k, s.objective, s.projected, *s.controls.values()) for k, s in enumerate(optimum.trace)
        ]
        print_table(["iteration", optimum.minimised, "gradient", *optimum.trace[0].controls], rows)
        print()
    _summarise(optimum)


def _buses(optimum: "Optimum") -> list[tuple[Any, ...]]:
    return [(bus, optimum.voltages_pu[bus], *price) for bus, price in optimum.prices.items()]


def _content(optimum: "Optimum") -> dict[str, Any]:
    keys = ("objective", "minimised", "method", "iterations", "loss_mw", "voltages_pu")
    return {key: getattr(optimum, key) for key in keys} | {
        "dispatch": {name: unit._asdict() for name, unit in optimum.dispatch.items()},
        "prices": {bus: price._asdict() for bus, price in optimum.prices.items()},
        "binding": [limit._asdict() for limit in optimum.binding],
        "trace": [iterate._asdict() for iterate in optimum.trace],
    }


def _summarise(optimum: "Optimum") -> None:
    priced = optimum.minimised == "cost"
    least = f"cost {optimum.objective:,.2f} per hour, with losses of " if priced else "losses "
    loss = round(optimum.loss_mw, 6) + 0.0
    print(f"Least {least}{loss:.6g} MW, after {optimum.iterations} iterations")
    prices = {bus: round(price.per_mw, 9) + 0.0 for bus, price in optimum.prices.items()}
    for label, values, unit in (
        ("Voltages", optimum.voltages_pu, "pu"),
        ("Prices", prices, "per MWh") if priced else ("Marginal losses", prices, "MW per MW"),
    ):
        low, high = (pick(values, key=values.__getitem__) for pick in (min, max))
        span = f"{values[low]:.4f} at bus {low} to {values[high]:.4f} {unit} at bus {high}"
        print(printable(f"{label} from {span}"))
    units: list[Any] = [
        (name, *(round(x, 4) + 0.0 for x in unit)) for name, unit in optimum.dispatch.items()
    ]
    if len(units) > _MOST_ROWS:
        units.sort(key=lambda row: -row[1])
    _table(["unit", "p_mw", "q_mvar", "v_pu"], units)
    limits = [(limit.name, limit.key, limit.limit, limit.price) for limit in optimum.binding]
    _table(["limited", "by", "at", "saving per unit"], limits)


def _table(header: list[str], rows: list[Any]) -> None:
    if rows:
        print()
        print_table(header, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        print(f"... and {len(rows) - _MOST_ROWS} more, which --json lists")


COMMANDS = [opf]
