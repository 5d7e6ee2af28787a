"""Finds a case, reads it in whatever format it has, and brings in what it names."""

import gc
import importlib.util
import os
import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from ..errors import InputError, TielineError, listing, noting_warnings, suggest
from ..limits import check_limit
from ..text import PathLike, find_file
from .case import Case
from .formats.toml_file import TomlFile
from .impossible import WARNED, warn_of_stored
from .plausibility import warn_of_slips
from .validation import Locate

BUNDLED = Path(__file__).parent / "bundled"

# Each module has `read(path) -> (data, locate)`, where data is what a case file would hold.
READERS = {".raw": "psse.raw", ".m": "matpower", ".dss": "opendss.reader"}
_DYR_READER = "psse.dyr"  # `attach(data, locate, path, skip_unknown) -> (data, locate)`
_STACK_ABOVE = 200


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}


@contextmanager
def _without_collection() -> Iterator[None]:
    """A large case is many small objects and no garbage: seeking it costs a fifth more."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collection()
def load(
    case: PathLike | Mapping[str, Any],
    *,
    dyr: PathLike | None = None,
    models: PathLike | Iterable[PathLike] = (),
    skip_unknown_models: bool = False,
) -> Case:
    """A case from a file, the name of a bundled one, a result file, or nested dictionaries.

    `dyr` adds PSS/E dynamic data. `models` are Python files that define models of your own.
    """
    for path in [models] if isinstance(models, str | os.PathLike) else models:
        import_models(Path(path))
    if isinstance(case, Case) and dyr is None:
        return case
    with noting_warnings() as noted:
        loaded = _loaded(case, dyr, skip_unknown_models)
    earlier = case.warnings if isinstance(case, Case) else ()
    loaded.warnings = tuple(dict.fromkeys([*earlier, *noted]))
    return loaded


def _loaded(
    case: PathLike | Mapping[str, Any], dyr: PathLike | None, skip_unknown_models: bool
) -> Case:
    locate: Locate
    if isinstance(case, Mapping):
        data = case.to_dict() if isinstance(case, Case) else dict(case)
        data, locate = _resolved(data, None, [], skip_unknown_models)
    else:
        data, locate = _read(_found(case), [], skip_unknown_models)
    if dyr is not None:
        data, locate = _reader(_DYR_READER).attach(data, locate, Path(dyr), skip_unknown_models)
    loaded = Case(data, locate)
    if "format" in loaded.header.model_fields_set:
        warn_of_stored(loaded.of_kind("machine"), locate, data.get(WARNED, {}))
    if isinstance(case, Mapping) or Path(case).suffix.lower() == ".toml":
        warn_of_slips(loaded)
    for group in loaded.groups:
        if len(group) > _STACK_ABOVE and group.members[0].kind != "bus":
            group.stacked  # noqa: B018 (cached: every study of a large case needs these arrays)
    return loaded


def _found(case: PathLike) -> Path:
    path = Path(case)
    if path.is_file():
        return path
    if str(case).lower() in bundled():
        return bundled()[str(case).lower()]
    if path.suffix or len(path.parts) > 1:
        raise InputError("there is no such file", "Check the path.", str(case))
    raise InputError(
        "there is no such file or bundled case", suggest(str(case), bundled()), str(case)
    )


def _reader(name: str) -> Any:
    return import_module(f".formats.{name}", __package__)


def _read(path: Path, outer: list[Path], skip_unknown: bool) -> tuple[dict[str, Any], Locate]:
    suffix = path.suffix.lower()
    if suffix in READERS:
        return _reader(READERS[suffix]).read(path)
    if suffix in (".h5", ".hdf5", ".partial"):
        return _reader("stored").read(path)
    if suffix == ".dyr":
        raise InputError("dynamic data need a network", "Give the RAW file, and --dyr.", str(path))
    if suffix != ".toml":
        remedy = f"The formats are {listing(['.toml', *READERS])}."
        raise InputError("this kind of file is not a case", remedy, str(path))
    if path.resolve() in outer:
        raise InputError("the file includes itself", "Check its network key.", str(path))
    check_limit("include_depth", len(outer), str(path))
    file = TomlFile(path)
    return _resolved(file.data, file, [*outer, path.resolve()], skip_unknown)


def _resolved(
    data: dict[str, Any], file: TomlFile | None, outer: list[Path], skip_unknown: bool
) -> tuple[dict[str, Any], Locate]:
    """The data on top of the `network` and `dynamics` that they name."""

    def here(path: Sequence[Any]) -> str:
        return file.locate(path) if file else ""

    def named(key: str) -> Path | None:
        name = data.pop(_spelling(data, key), None)
        if name is None:
            return None
        folder = file.path.parent if file else Path()
        found = find_file(folder, str(name))
        found = found if found.exists() else bundled().get(str(name).lower(), found)
        if not found.is_file():
            raise InputError(
                f"{key} = {name!r} was not found",
                f"It is sought in {folder.resolve()}.",
                here([key]),
            )
        return found

    for table in _tables(data, "waveform") if file else ():
        if (key := _spelling(table, "file")) in table and file:
            table[key] = str(find_file(file.path.parent, str(table[key])))
    network, dynamics = named("network"), named("dynamics")
    if network is None:
        if dynamics is None:
            return data, here
        return _reader(_DYR_READER).attach(data, here, dynamics, skip_unknown)
    base, there = _read(network, outer, skip_unknown)
    if dynamics is not None:
        base, there = _reader(_DYR_READER).attach(base, there, dynamics, skip_unknown)
    inherited = len(base.get("event", ()))

    def locate(path: Sequence[Any]) -> str:
        if len(path) > 1 and path[0] == "event" and isinstance(path[1], int):
            own = path[1] - inherited
            return here(["event", own, *path[2:]]) if own >= 0 else there(path)
        declared = file is not None and file.line_of(path, min(2, len(path)))
        return here(path) if declared else there(path)

    return _merged(_rekinded(base, data), data), locate


def _spelling(table: Mapping[str, Any], key: str) -> str:
    if key in table:
        return key
    return next((known for known in table if str(known).casefold() == key.casefold()), key)


def _tables(data: Mapping[str, Any], kind: str) -> list[dict[str, Any]]:
    named = data.get(_spelling(data, kind))
    return [table for table in named.values() if type(table) is dict] if type(named) is dict else []


def _rekinded(base: dict[str, Any], data: dict[str, Any]) -> dict[str, Any]:
    """Declaring an imported generator as a machine keeps its power-flow keys."""
    generators, machines = base.get("generator", {}), data.get(_spelling(data, "machine"))
    for name in machines if isinstance(machines, dict) else ():
        if (known := _spelling(generators, name)) in generators:
            base.setdefault("machine", {})[known] = generators.pop(known)
    return base


def _merged(base: Any, extra: Any, depth: int = 0) -> Any:
    if hasattr(base, "to_table"):
        base = base.to_table()
    if not (isinstance(base, dict) and isinstance(extra, dict)):
        return extra
    if (
        depth > 2
        and str(extra.get("model", base.get("model"))).upper() != str(base.get("model")).upper()
    ):
        return extra  # another model of a control keeps none of the old one's parameters
    merged = dict(base)
    spelled = {str(key).casefold(): key for key in base}
    for key, value in extra.items():
        known = spelled.get(str(key).casefold(), key)
        if depth == 0 and known == "event" and isinstance(value, list):
            merged[known] = [*base.get(known, ()), *value]
        else:
            merged[known] = _merged(base.get(known), value, depth + 1)
    return merged


def import_models(path: Path) -> None:
    """Run a user's Python file; the classes that it defines register themselves."""
    name = f"tieline_user_models_{abs(hash(path.resolve()))}"
    spec = importlib.util.spec_from_file_location(name, path) if path.is_file() else None
    if spec is None or spec.loader is None:
        raise InputError("there is no such Python file", "Check the path.", str(path))
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except TielineError:
        raise
    except Exception as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == spec.origin]
        line = frames[-1].lineno if frames else getattr(error, "lineno", None)
        place = f"{path}, line {line}" if line else str(path)
        if getattr(error, "code", "") == "model-field-missing-annotation":
            remedy = "Write each as in k: PerUnit = 50."
            raise InputError("a parameter of this class has no type", remedy, place) from error
        raise InputError(f"{type(error).__name__}: {error}", "Mend the file.", place) from error
