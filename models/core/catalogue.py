"""Every kind of element and every model: the package's own, and those that a user has defined."""

import pkgutil
from functools import cache
from importlib import import_module
from importlib.util import find_spec

from .element import Element
from .parameters import MODELS, Model

# Where to look first, so that a case need not import every model. Other names are searched for.
_FOLDER_OF_KIND = {
    kind: folder
    for folder, kinds in {
        "lines": "line impedance",
        "transformers": "transformer multiwinding reactor",
        "switches": "breaker diode fault arrester",
        "sources": "source generator",
        "loads": "load capacitor shunt pf_bank spectrum harmonic_source",
        "machines": "machine induction",
    }.items()
    for kind in kinds.split()
}
_FOLDER_OF_FAMILY = {
    "machine": "machines",
    "exciter": "controls.exciters",
    "governor": "controls.governors",
    "stabiliser": "controls.stabilisers",
    "inverter": "converters.inverters",
    "relay": "relays",
}


@cache
def _import_within(name: str) -> None:
    """Import a module of the models, or all of a folder, if there is one of that name."""
    whole = f"{MODELS}{name}".rstrip(".")
    if name and (not all(map(str.isidentifier, name.split("."))) or find_spec(whole) is None):
        return
    folders = getattr(import_module(whole), "__path__", ())
    for module in pkgutil.walk_packages(folders, f"{whole}."):
        import_module(module.name)


def kind_named(kind: str) -> type[Element] | None:
    for place in (f"{_FOLDER_OF_KIND[kind]}.{kind}" if kind in _FOLDER_OF_KIND else "", ""):
        if kind not in Element.kinds:
            _import_within(place)
    return Element.kinds.get(kind)


def model_named(family: str, name: str) -> type[Model] | None:
    folder = _FOLDER_OF_FAMILY.get(family, "")
    for place in (f"{folder}.{name.lower()}", folder, ""):
        if name.upper() not in Model.registry.get(family, ()):
            _import_within(place)
    return Model.registry.get(family, {}).get(name.upper())


def kinds() -> dict[str, type[Element]]:
    _import_within("")
    return Element.kinds


def models() -> dict[str, dict[str, type[Model]]]:
    """The models of each family, by their names in capitals."""
    _import_within("")
    return Model.registry
