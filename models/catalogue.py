"""Every kind of element and every model: the package's own, and those that a user has defined."""

import pkgutil
from functools import cache
from importlib import import_module
from importlib.util import find_spec

from .element import Element
from .parameters import Model


@cache
def _import_within(name: str) -> None:
    """Import a module of this package, or all of a sub-package, if there is one of that name."""
    whole = f"{__package__}.{name}".rstrip(".")
    if name and (not name.isidentifier() or find_spec(whole) is None):
        return
    folders = getattr(import_module(whole), "__path__", ())
    for module in pkgutil.walk_packages(folders, f"{whole}."):
        import_module(module.name)


def kind_named(kind: str) -> type[Element] | None:
    """Most kinds are in a module of their name, so that a case need not import them all."""
    for place in (kind, ""):
        if kind not in Element.kinds:
            _import_within(place)
    return Element.kinds.get(kind)


def model_named(family: str, name: str) -> type[Model] | None:
    for place in (name.lower(), f"{family}s", ""):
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
