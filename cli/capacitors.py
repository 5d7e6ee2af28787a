"""The `capacitors` command."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError, listing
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
    progress_bar,
)

if TYPE_CHECKING:
    from ..cases.case import Case
    from ..steady.capacitors.evaluation import PlanEvaluation

_LEGS = {"wye": ("a", "b", "c"), "delta": ("ab", "bc", "ca")}
_BANK_HEADER = ["bus", "connection", "a_or_ab_kvar", "b_or_bc_kvar", "c_or_ca_kvar"]


def _parse_bank(text: str) -> tuple[str, str, Any]:
    try:
        bus, connection, sizes = text.rsplit(":", 2)
        kvar = [float(size) for size in sizes.split(",")]
    except ValueError:
        remedy = "Write it as in --bank 675:wye:150,100,0."
        raise InputError("expected BUS:CONNECTION:KVAR", remedy, f"--bank {text}") from None
    return bus.strip(), connection, kvar


def _figures(plan: "PlanEvaluation") -> dict[str, float]:
    values = {field.name: getattr(plan, field.name) for field in fields(plan)}
    source = {"source_mw": plan.source["p"], "source_mvar": plan.source["q1_pos"]}
    return {name: value for name, value in values.items() if isinstance(value, float)} | source


def _as_json(plan: "PlanEvaluation") -> dict[str, Any]:
    limits = {name: limit._asdict() for name, limit in plan.limits.items()}
    return _figures(plan) | {"feasible": plan.feasible, "limits": limits, "source": plan.source}


def _print_comparison(before: "PlanEvaluation", after: "PlanEvaluation") -> None:
    if after.banks:
        print_table(_BANK_HEADER, ([*bank[:2], *bank.kvar] for bank in after.banks))
    else:
        print("The plan has no banks.")
    rows = []
    for (name, old), new in zip(_figures(before).items(), _figures(after).values()):
        if abs(old) + abs(new) > 1e-9:
            change = round(100 * (new / old - 1), 1) if abs(old) > 1e-5 else None
            shown = [round(v) if abs(v) >= 1e4 else float(f"{v:.5g}") for v in (old, new)]
            rows.append([name, *shown, change])
    print()
    print_table(["", "before", "after", "change_pct"], rows)


def _print_limits(before: "PlanEvaluation", after: "PlanEvaluation") -> None:
    rows = []
    for name, new in after.limits.items():
        old = None if name == "current_max_pu" else before.limits[name].value
        verdict = "BROKEN" if new.margin < 0 else "kept"
        rows.append([name, new.limit, old, new.value, round(new.margin, 6), new.bus, verdict])
    print()
    print_table(["limit", "", "before", "after", "margin", "bus", ""], rows, digits=4)


def _compensate(case: "Case", name: str, as_json: bool) -> None:
    from ..steady.capacitors.compensator import compensators_of

    found = compensators_of(case, name)
    if as_json:
        print_json({f"{kind}_kvar": dict(zip(_LEGS[kind], kvar)) for kind, kvar in found.items()})
        return
    cancels = {"wye": "zero sequence", "delta": "negative sequence"}
    rows = [[kind, *kvar, cancels[kind]] for kind, kvar in found.items()]
    print_table([*_BANK_HEADER[1:], "cancels"], rows, digits=5)
    if any(min(kvar) < 0 for kvar in found.values()):
        print("A negative size is an inductor.")


def _refuse(options: dict[str, Any], beside: str) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"{listing(given)} cannot be used with {beside}", "Leave one out.")


def capacitors(
    case: CaseArgument,
    family: Annotated[
        str | None, typer.Option(metavar="NAME", help="mixed, single_phase or balanced.")
    ] = None,
    max_banks: Annotated[int | None, typer.Option(metavar="N", help="The most banks.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Of the search; default 0.")] = None,
    generations: Annotated[
        int | None, typer.Option(metavar="N", help="Children to breed; default 8.")
    ] = None,
    bank: Annotated[
        list[str] | None,
        typer.Option(metavar="675:wye:150,100,0", help="Price these banks instead. Repeatable."),
    ] = None,
    compensate: Annotated[
        str | None, typer.Option(metavar="LOAD", help="Give one load's ideal compensators instead.")
    ] = None,
    dyr: DyrOption = None,
    models: ModelsOption = None,
    changes: SetOption = None,
    csv: CsvOption = None,
    out: Annotated[
        Path | None,
        typer.Option("-o", "--out", metavar="FILE.toml", help="Save the case with its banks."),
    ] = None,
    skip_unknown_models: SkipUnknownOption = False,
    as_json: JsonOption = False,
) -> None:
    """Place capacitor banks at the least cost, or price a plan of your own."""
    from ..cases.formats.writer import write_case
    from ..output import check_writable
    from ..steady.capacitors import evaluation, search
    from ..table import write_table

    options = {"family": family, "max_banks": max_banks, "seed": seed, "generations": generations}
    flags = {f"--{key.replace('_', '-')}": value for key, value in options.items()}
    if compensate is not None:
        _refuse(flags | {"--bank": bank or None, "--csv": csv, "-o": out}, "--compensate")
        return _compensate(
            load_case(case, dyr, models, changes, skip_unknown_models=skip_unknown_models),
            compensate,
            as_json,
        )
    if out and out.suffix.lower() != ".toml":
        raise InputError("a case is saved as TOML", "End the name in .toml.", str(out))
    for path in filter(None, (csv, out)):
        check_writable(path, is_case=path is out)
    loaded = load_case(case, dyr, models, changes, skip_unknown_models=skip_unknown_models)
    if bank:
        _refuse(flags, "--bank")
        after = evaluation.evaluate_capacitors(loaded, map(_parse_bank, bank))
        before = evaluation.evaluate_capacitors(loaded)
    else:
        given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
        with progress_bar("searching") as progress:
            placement = search.capacitors(loaded, progress=progress, **given)
        before, after = placement.before, placement.after
    if csv:
        write_table(csv, _BANK_HEADER, ([*each[:2], *each.kvar] for each in after.banks))
        note(f"wrote {csv}")
    if out:
        write_case(after.case, out)
        note(f"wrote {out}")
    if as_json:
        banks = [each._asdict() for each in after.banks]
        summary = {"banks": banks, "cost": after.cost, "feasible": after.feasible}
        print_json(summary | {"before": _as_json(before), "after": _as_json(after)})
    else:
        _print_comparison(before, after)
        _print_limits(before, after)


COMMANDS = [capacitors]
