"""The one way this package uses numba: cached on disk, free of the interpreter lock."""

import inspect
import logging
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

# Compiled code here allocates nothing. Without reference counts, passing it arrays costs nothing.
_OPTIONS: Any = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_PACKAGE = __name__.partition(".")[0] + "."


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load without first importing all of numba's compiler, which takes half a second."""
        with suppress(Exception):  # a damaged entry is compiled again
            return self._load_overload(sig, target_context)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """numba watches the function's own file; add the package's modules that it draws on."""
        used = _used_modules(sys.modules[self._py_func.__module__], {})
        sources = b"".join(Path(str(module.__file__)).read_bytes() for module in used.values())
        return super()._index_key(sig, codegen), zlib.crc32(sources)


def _used_modules(module: ModuleType, found: dict[str, ModuleType]) -> dict[str, ModuleType]:
    """A module, and those of this package whose names it has imported, and so on."""
    found[module.__name__] = module
    for own in list(vars(module).values()):
        name = own.__name__ if inspect.ismodule(own) else getattr(own, "__module__", None)
        if isinstance(name, str) and name.startswith(_PACKAGE) and name not in found:
            _used_modules(sys.modules[name], found)
    return found


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no cache folder can be written
        dispatcher._cache = _Cache(function)
    return dispatcher


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls."""
    return numba.njit(**_OPTIONS | {"no_cpython_wrapper": True})(function)


class _FirstCompilation(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        package = __name__.partition(".")[0]
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith(package):
            self.said = True
            logging.getLogger(package).warning(
                "Compiling the solver for this machine. Later runs skip this."
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
