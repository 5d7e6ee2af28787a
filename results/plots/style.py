"""The look of every plot, and its way to a file, a window or a notebook.

A study writes a function that draws on `new_figure(...)`, and passes it to `deliver`:

    def draw():
        figure, axes = new_figure(rows=2, title="Closing")
        axes[0].plot(*thin(time, torque), label="5 ohm")
        mark_events(axes, run.events)
        draw_limit(axes[0], 4.5, "limit")
        legend(axes[0])
        return figure

    deliver(draw, out="closing.png")
"""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from textwrap import fill
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from ...errors import InputError
from ...output import check_writable, replacing
from ...text import PathLike
from ..store.run import FiredEvent
from .event_labels import event_labels, is_detail
from .palette import EVENT_COLOUR, LIMIT_COLOUR, PALETTE
from .thinning import thin

__all__ = [
    "COLOUR_MAP",
    "DASHES",
    "PALETTE",
    "deliver",
    "draw_limit",
    "image_bytes",
    "legend",
    "mark_events",
    "new_figure",
    "thin",
]

DASHES: list[Any] = ["-", (0, (5, 1.5)), (0, (1.2, 1.2)), (0, (6, 1.5, 1.2, 1.5))]
COLOUR_MAP = "viridis"  # even in lightness, so it survives grey print
FORMATS = (".png", ".svg", ".pdf")
MOST_IN_LEGEND = 12
_MOST_SIDE, _MOST_PIXELS = 30_000, 50e6

_STYLE: Any = {
    "axes.prop_cycle": matplotlib.rcsetup.cycler(linestyle=DASHES)
    * matplotlib.rcsetup.cycler(color=PALETTE),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.offset_threshold": 6,
    "grid.color": "#e3e3e3",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "font.size": 9,
    "figure.titlesize": 11,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "image.cmap": COLOUR_MAP,
    "agg.path.chunksize": 20000,
}
_for_window = ContextVar("for_window", default=False)


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows the figure though pyplot does not know of it."""
        return image_bytes(self, dpi=100)


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(
    rows: int = 1,
    columns: int = 1,
    *,
    title: str = "",
    size: tuple[float, float] | None = None,
    sharex: bool = True,
    **options: Any,
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row. `size` is in inches; `options` go to `subplots`."""
    size = size or (9.0, 4.5 if rows == 1 else 1.0 + 1.8 * rows)
    if _for_window.get():
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    else:
        figure = _Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, sharex=sharex, squeeze=False, **options)
    if title:
        figure.suptitle(fill(title, int(11 * size[0]), max_lines=3))
    return figure, list(axes.flat)


def legend(axes: Axes) -> None:
    """Name the curves beside the panel, never over the data."""
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        more = len(handles) - MOST_IN_LEGEND
        axes.legend(
            handles[:MOST_IN_LEGEND],
            [fill(label, 36, max_lines=3) for label in labels[:MOST_IN_LEGEND]],
            title=f"{MOST_IN_LEGEND} of {len(handles)}" if more > 0 else None,
            loc="upper left",
            bbox_to_anchor=(1.005, 1.0),
            labelspacing=0.2,
            borderaxespad=0,
        )


def mark_events(axes: Sequence[Axes], events: Iterable[FiredEvent]) -> None:
    """Draw a line through all panels at each event, and name it above the first."""
    left, right = axes[0].get_xlim()
    shown = [event for event in events if left <= event.time_s <= right]
    labels = event_labels(shown, left, right)
    named = {label.time_s for label in labels}
    times = sorted({e.time_s for e in shown if e.time_s in named or not is_detail(e)})
    for panel in axes:
        panel.vlines(
            times,
            0,
            1,
            transform=panel.get_xaxis_transform(),
            colors=EVENT_COLOUR,
            linewidths=0.8,
            linestyles=":",
        )
    for time_s, text, row in labels:
        axes[0].annotate(
            text,
            ((time_s - left) / (right - left), 1),
            (-2, 3 + 10 * row),
            xycoords="axes fraction",
            textcoords="offset points",
            fontsize=8,
            color=EVENT_COLOUR,
        )


def draw_limit(axes: Axes, value: float, label: str = "limit", vertical: bool = False) -> None:
    """Draw a limit as a dashed line, which `legend` then names."""
    line = axes.axvline if vertical else axes.axhline
    line(value, color=LIMIT_COLOUR, linestyle="--", linewidth=1.1, label=label)


def _keep_text_literal(figure: Figure) -> None:
    """A $ in a name is a dollar; only Matplotlib's own tick labels are mathematics."""
    for text in figure.findobj(Text):
        if "$" in text.get_text() and not text.get_text().startswith("$\\mathdefault"):
            text.set_parse_math(False)


def image_bytes(figure: Figure, kind: str = "png", dpi: int = 150) -> bytes:
    """A figure as the content of a "png", "svg" or "pdf" file."""
    _keep_text_literal(figure)
    image = io.BytesIO()
    width, height = figure.get_size_inches()
    fitting = min(dpi, _MOST_SIDE / max(width, height), (_MOST_PIXELS / width / height) ** 0.5)
    with _styled():
        figure.savefig(image, format=kind, dpi=fitting)
    return image.getvalue()


def has_window() -> bool:
    """Whether Matplotlib can open a window here."""
    from matplotlib import pyplot

    return pyplot.get_backend().lower() not in ("agg", "cairo", "pdf", "pgf", "ps", "svg")


def check_image_path(out: PathLike) -> Path:
    if Path(out).suffix.lower() not in FORMATS:
        raise InputError("this is no format for a plot", "Use .png, .svg or .pdf.", str(out))
    return check_writable(out)


def deliver(draw: Callable[[], Figure], out: PathLike | None = None, show: bool = False) -> Figure:
    """Call `draw` in the house style; save its figure to `out`, and with `show` open a window."""
    path = None if out is None else check_image_path(out)
    if show and not has_window():
        raise InputError("no window can be opened here", "Write the plot to a file instead.")
    previous = _for_window.set(show)
    try:
        with _styled():
            figure = draw()
    finally:
        _for_window.reset(previous)
    _keep_text_literal(figure)
    if path:
        with replacing(path) as partial:
            partial.write_bytes(image_bytes(figure, path.suffix[1:].lower()))
    if show:
        from matplotlib import pyplot

        pyplot.show()
    return figure
