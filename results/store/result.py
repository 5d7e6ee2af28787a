"""What a run and a sweep share: their description, and finding a name among theirs."""

import base64
import html
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from fnmatch import translate
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import InputError, suggest
from ...text import PathLike
from .layout import About, read_case

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def optional(module: str) -> Any:
    """Import a package that tieline does not require."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{module} is not installed", f"Run: pip install {module}") from None


class Result:
    """Named arrays with their units, and where they came from.

    Attributes:
        path: the file, or None for a result in memory.
        units: the unit of each name, "" where it has none.
        title, frequency_hz: those of the case.
        settings: the options that the study ran with.
        complete: False if the study stopped early; `reason` then says why.
        warnings: those of reading the case, of setting it up and of running it.
    """

    _noun = "signal"

    def __init__(
        self, units: Mapping[str, str], about: About, path: Path | None, case: Any
    ) -> None:
        self.path = path
        self.units = dict(units)
        self.title, self.frequency_hz = about.title, about.frequency_hz
        self.settings = dict(about.settings or {})
        self.complete, self.reason = about.complete, about.reason
        self.warnings = list(about.warnings)
        self._case_warnings = self.warnings[: about.case_warnings]
        self._identity, self._case = about.identity, case
        self._place = str(path or "")
        self._file = path.absolute() if path else None  # a change of folder must not lose it
        self._spelling = {self._fold(name): name for name in reversed(self.units)}

    @staticmethod
    def _fold(name: str) -> str:
        return name.replace("`", "").casefold()

    @property
    def case_json(self) -> str:
        """The resolved case as JSON text; "" for a recording."""
        if self._case is None and self._file:
            return read_case(self._file, self._identity)
        return (self._case() if callable(self._case) else self._case) or ""

    def _warnings_in_words(self) -> list[str]:
        return self.warnings

    def _name(self, name: str) -> str:
        """A name as the result spells it."""
        if name in self.units:
            return name
        if found := self._spelling.get(self._fold(str(name))):
            return found
        remedy = suggest(str(name), self.units)
        if self._noun == "signal" and "mode" in self.settings:
            remedy += " A run keeps only what it recorded: see --record."
        raise InputError(f"there is no {self._noun} {name}", remedy, self._place)

    def select(self, *patterns: str) -> list[str]:
        """The names that match any pattern, where * is any text and ? one character.

        `G1.iabc_ka` is the three signals `G1.ia_ka`, `G1.ib_ka` and `G1.ic_ka`.
        """
        from ..measures.phase_groups import members

        chosen: list[str] = []
        for pattern in (own for p in patterns for own in ([p] if p in self else members(p))):
            if pattern in self or not set(pattern) & set("*?["):
                chosen.append(self._name(pattern))
                continue
            glob = re.compile(translate(self._fold(pattern)))
            matches = [name for name in self.units if glob.match(self._fold(name))]
            if not matches:
                remedy = suggest(pattern, self.units)
                raise InputError(f"no {self._noun} matches {pattern}", remedy, self._place)
            chosen += matches
        return list(dict.fromkeys(chosen)) if patterns else list(self.units)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self._fold(name) in self._spelling

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def keys(self) -> list[str]:
        return list(self.units)

    def __enter__(self) -> Any:
        return self

    def __exit__(self, *_: object) -> None:
        """A result holds no file open, so `with` is allowed but not needed."""

    def plot(self) -> "Figure":
        raise NotImplementedError

    def export(self, path: PathLike, signals: str | Iterable[str] = (), **options: Any) -> Path:
        """Write CSV, MAT or COMTRADE, by the extension: .csv, .mat, .cfg or .cff.

        `signals` are names or patterns; the default is all. COMTRADE takes the options
        `revision` (1999 or 2013), `data` ("ascii", "binary", "binary32" or "float32") and
        `rate_hz`, a sampling rate to resample to.
        """
        from ..formats.exports import export

        return export(self, Path(path), self.select(*as_list(signals)), options)

    def report(self, path: PathLike, signals: str | Iterable[str] = ()) -> Path:
        """Write one self-contained HTML page with plots that zoom, of `signals` or a selection."""
        from ..plots.report import write_report

        return write_report(self, Path(path), as_list(signals))

    def _repr_html_(self) -> str:
        """A notebook shows the summary and a plot."""
        from ..plots.style import image_bytes

        picture = ""
        with suppress(InputError):  # there may be nothing to plot
            encoded = base64.b64encode(image_bytes(self.plot(), dpi=90)).decode()
            picture = f'<img alt="plot" src="data:image/png;base64,{encoded}">'
        return f"<p><b>{html.escape(repr(self))}</b></p>{picture}"


def as_list(names: str | Iterable[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())
