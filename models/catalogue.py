"""Every kind of element and every model: the package's own, and those that a user has defined."""

import pkgutil
from functools import cache
from importlib import import_module

from .element import Element
from .parameters import Model


@cache
def _import_all() -> None:
    package = import_module(__package__)
    for module in pkgutil.walk_packages(package.__path__, f"{__package__}."):
        import_module(module.name)


def kinds() -> dict[str, type[Element]]:
    _import_all()
    return Element.kinds


def models() -> dict[str, dict[str, type[Model]]]:
    """The models of each family, by their names in capitals."""
    _import_all()
    return Model.registry
