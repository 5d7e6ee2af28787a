"""The one way this package uses numba: cached on disk, free of the interpreter lock."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no cache folder can be written
        return numba.njit(**_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls, and that allocates nothing.

    Without reference counting, passing arrays to it costs nothing.
    """
    return numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function)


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
