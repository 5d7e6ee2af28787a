"""Reaching a Dask scheduler."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ....errors import InputError

_CONNECT_S = 5  # unless Dask's own setting has been changed
_DASK_DEFAULT = "30s"
_PARTING_S = 0.25


def in_parting(work: Callable[[], object]) -> None:
    """After Ctrl-C or a failure: do something that needs the cluster, but wait only briefly."""

    def quietly() -> None:
        with suppress(Exception):
            work()

    thread = threading.Thread(target=quietly, daemon=True)
    thread.start()
    thread.join(_PARTING_S)


@contextmanager
def client_of(scheduler: Any) -> Iterator[Any]:
    """A client that was given stays open; one made for an address is closed at the end."""
    try:
        import dask
        from distributed import Client
    except ImportError:
        remedy = "Install it with: pip install 'tieline[dask]'"
        raise InputError("a scheduler needs Dask, which is not installed", remedy) from None
    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise InputError("the Dask client is closed", "Give a running one, or an address.")
        yield scheduler
        return
    address = getattr(scheduler, "scheduler_address", scheduler)
    remedy = "Start one with `dask scheduler`, and give the address that it prints."
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"{scheduler!r} is not a scheduler's address", remedy)
    timeout = dask.config.get("distributed.comm.timeouts.connect")
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL)  # Dask logs a traceback of each failure that is reported here
    try:
        try:
            client = Client(
                address.strip(),
                timeout=_CONNECT_S if timeout == _DASK_DEFAULT else timeout,
                set_as_default=False,
            )
        except Exception as error:
            if address.startswith("tls:"):
                remedy += " For TLS, see the settings in docs/sweeps.md."
            reason = str(error).partition("\n")[0] or type(error).__name__
            raise InputError(f"no Dask scheduler answers ({reason})", remedy, address) from None
        try:
            yield client
        except BaseException:
            in_parting(client.close)
            raise
        client.close()
    finally:
        log.setLevel(level)
