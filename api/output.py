"""Output files: checked before work starts, and replaced only by finished ones."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError
from .text import PathLike

_INPUTS = (".toml", ".raw", ".dyr", ".dss", ".m", ".py")
_NOT_HDF5 = (".csv", ".cfg", ".mat", ".png", ".svg", ".pdf", ".html", ".json")


def check_writable(path: PathLike, *, is_case: bool = False) -> Path:
    """Raise an InputError unless a file can be written at `path`."""
    path = Path(path)
    if path.suffix.lower() in _INPUTS and not is_case:
        cause = f"{path.suffix} is for input files, which a result never replaces"
        raise InputError(cause, "Give the output another extension.", str(path))
    if os.path.isdir(path):
        raise InputError("the output is a folder", "Give the name of a file.", str(path))
    if not os.path.isdir(path.parent):
        cause = f"cannot write here: there is no folder {path.parent}"
        raise InputError(cause, "Create it, or choose another output.", str(path))
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError("the output is not an ordinary file", "Name a file.", str(path))
    if not os.access(path.parent, os.W_OK) or os.path.exists(path) and not os.access(path, os.W_OK):
        raise InputError("cannot write here: it is read-only", "Choose another output.", str(path))
    return path


def check_hdf5_path(path: PathLike) -> Path:
    if (suffix := Path(path).suffix.lower()) in _NOT_HDF5:
        remedy = "Name a .h5 file; tieline export and tieline plot make other formats from it."
        raise InputError(f"a result file is HDF5, not {suffix}", remedy, str(path))
    return check_writable(path)


def write_failure(path: PathLike, error: Exception) -> InputError:
    """The error to show when the system refuses a write."""
    number = getattr(error, "errno", None)
    if number in (errno.ENOSPC, errno.EFBIG) or "No space left" in str(error):
        return InputError("the disk is full", "Free some space, or write elsewhere.", str(path))
    return InputError(
        f"cannot write the file: {os.strerror(number) if number else error}",
        "Close any program that has it open, or choose another output.",
        str(path),
    )


def partial_path(path: Path) -> Path:
    return path.with_name(path.name + ".partial")


def publish(partial: Path, path: Path) -> None:
    """Give a finished file its name. An earlier file goes only once the new one is on disk."""
    if path.exists():
        with open(partial, "r+b") as file:
            os.fsync(file.fileno())
    os.replace(partial, path)


@contextmanager
def replacing(path: PathLike, *, is_case: bool = False) -> Iterator[Path]:
    """Yield a path to write to, which takes the name `path` if the block succeeds."""
    path = check_writable(path, is_case=is_case)
    partial = partial_path(path)
    try:
        yield partial
        publish(partial, path)
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        with suppress(OSError):
            partial.unlink()
