"""`tieline cases` and `tieline models`: what there is to start from and to build with."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import cases
from ..errors import InputError, suggest
from .common import JsonOption, ModelsOption, print_json, print_table

_BUNDLED = Path(str(cases.__file__)).parent / "bundled"


def cases_command(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A case to print.")] = None,
    as_json: JsonOption = False,
) -> None:
    """List the bundled cases, or print one to start from."""
    texts = {p.stem: p.read_text(encoding="utf-8") for p in sorted(_BUNDLED.glob("*.toml"))}
    if name is None:
        titles = {own: tomllib.loads(text).get("title", "") for own, text in texts.items()}
        print_json(titles) if as_json else print_table(["case", "title"], titles.items())
    elif name.lower() not in texts:
        raise InputError(f"there is no bundled case {name}", suggest(name, texts))
    elif as_json:
        print_json(tomllib.loads(texts[name.lower()]))
    else:
        print(texts[name.lower()], end="")


def models_command(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="A model, a family, an element or a table."),
    ] = None,
    models: ModelsOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the elements and models, or give one's parameters, units and signals."""
    from ..cases.loading import import_models
    from ..cases.settings import tables
    from ..models.core import description
    from ..models.core.parameters import Model

    for path in models or ():
        import_models(path)
    families = description.everything() | {"table": dict(sorted(tables().items()))}
    if name is None:
        return _list(families, as_json)
    if name.lower() in families.keys() - families["element"].keys():
        return _list({name.lower(): families[name.lower()]}, as_json)
    classes = {own: cls for family in families.values() for own, cls in family.items()}
    first, *inner = ("park" if name.lower() == "machine" else name.lower()).split(".")
    cls = next((cls for own, cls in classes.items() if own.lower() == first), None)
    if cls is None:
        raise InputError(f"there is no model or element {first}", suggest(first, classes))
    for key in inner:
        if key not in (within := description.tables_of(cls)):
            raise InputError(f"there is no table {key} in {first}", suggest(key, within))
        cls = within[key]
    if inner and issubclass(cls, Model) and cls.family and cls.abstract:
        return _list({cls.family: families[cls.family]}, as_json)
    _describe(name, cls, as_json)
    if not (inner or as_json) and name.lower() in families.keys() - {"source"}:
        print(f"\nModels: {', '.join(families[name.lower()])}")


def _list(families: dict[str, Any], as_json: bool) -> None:
    from ..models.core.description import summary

    if as_json:
        print_json({family: list(own) for family, own in families.items()})
    else:
        rows = [(f, name, summary(cls)) for f, own in families.items() for name, cls in own.items()]
        print_table(["family", "name", "what it is"], rows)


def _describe(name: str, cls: Any, as_json: bool) -> None:
    from ..models.core import description

    keys, signals = description.keys(cls), description.signals(cls)
    if as_json:
        parameters = {key.name: dict(zip(key._fields[1:], key[1:])) for key in keys}
        about = description.explanation(cls)
        print_json({"name": name, "about": about, "parameters": parameters, "signals": signals})
        return
    print(f"{name}: {description.explanation(cls)}\n")
    print_table(["key", "unit", "default", "meaning"], keys)
    if signals:
        print(f"\nSignals: {', '.join(signals)}")


COMMANDS = [cases_command, models_command]
