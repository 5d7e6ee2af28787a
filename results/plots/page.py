"""One self-contained HTML page: text, tables, figures, and charts that zoom, all offline.

    page = Page("Closing study")
    page.paragraph("No closing fails at 30 ohm.", kind="good")
    page.heading("Waveforms")
    page.chart([Trace("torque", run.time, run["G1.torque_pu"])], "Time (s)", "pu", link="time")
    page.figure(figure, "Peak torque over angle")
    page.save("report.html")

Every string is shown as text, never as markup. Charts are drawn by plotly.js, which is embedded
only if the page has one.
"""

import base64
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import __version__
from ...output import replacing
from ...text import PathLike
from ..store.run import FiredEvent
from .event_labels import event_labels
from .palette import EVENT_COLOUR, LIMIT_COLOUR, PALETTE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = (
    "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
)
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 68rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
table { border-collapse: collapse; font-size: 0.9rem; overflow-wrap: normal; }
th, td { padding: 0.2rem 0.8rem; text-align: left; border-bottom: 1px solid #e6e6e6; }
th { border-bottom-color: #888; }
.number { text-align: right; font-variant-numeric: tabular-nums; }
.wide, pre { overflow-x: auto; margin: 1rem 0; }
.good, .bad { padding: 0.7rem 1rem; border-left: 5px solid #009E73; background: #eef8f4; }
.bad { border-color: #D55E00; background: #fdf1e8; }
.aside, figcaption, footer { color: #555; font-size: 0.85rem; }
figure { margin: 1.2rem 0; break-inside: avoid; }
img { max-width: 100%; }
summary { cursor: pointer; margin-top: 1rem; }
footer { margin-top: 3rem; }
"""
_SCRIPT = """
const charts = JSON.parse(document.getElementById("charts").textContent);
const panels = [...document.querySelectorAll(".chart")];
let following = false;
charts.forEach((chart, k) => {
  const options = {responsive: true, displaylogo: false, showSendToCloud: false};
  Plotly.newPlot(panels[k], chart.data, chart.layout, options).then(panel => {
    panel.on("plotly_relayout", change => {
      const moved = Object.keys(change).some(key => key.startsWith("xaxis."));
      if (following || !moved || !chart.link) return;
      const axis = panel.layout.xaxis;
      const range = () => axis.autorange ? {"xaxis.autorange": true}
                                         : {"xaxis.range": [...axis.range]};
      following = true;
      const others = panels.filter((other, j) => j !== k && charts[j].link === chart.link);
      Promise.all(others.map(other => Plotly.relayout(other, range())))
        .finally(() => { following = false; });
    });
  });
});
"""
_MOST_EVENTS = 300
_MARGIN = {"l": 80, "r": 210, "t": 28, "b": 45}


@dataclass(frozen=True)
class Trace:
    """One curve of a chart. Thin a long one first, with `thinning.thin`."""

    name: str
    x: Any
    y: Any
    markers: bool = False
    line: bool = True


def _label(text: str) -> str:
    """plotly.js reads tags and entities in its labels."""
    return escape(text, quote=False)


def _array(values: Any) -> Any:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        return [_label(str(item)) for item in array.tolist()]
    packed = base64.b64encode(np.ascontiguousarray(array, "<f8").data).decode()
    return {"dtype": "f8", "bdata": packed, "shape": ",".join(map(str, array.shape))}


def _rule(axis: str, value: float, colour: str, dash: str) -> dict[str, Any]:
    across = "y" if axis == "x" else "x"
    ends = {f"{axis}0": float(value), f"{axis}1": float(value), f"{across}0": 0, f"{across}1": 1}
    line = {"color": colour, "width": 1, "dash": dash}
    return {"type": "line", f"{across}ref": "paper", "line": line, **ends}


def _cell(value: Any, tag: str, numeric: bool) -> str:
    if isinstance(value, float | np.floating):
        value = f"{value:.6g}" if np.isfinite(value) else None
    text = "–" if value is None else escape(str(value))
    return f'<{tag} class="number">{text}</{tag}>' if numeric else f"<{tag}>{text}</{tag}>"


class Page:
    """A page, built from top to bottom."""

    def __init__(self, title: str) -> None:
        self.title = title
        self._parts = [f"<h1>{escape(title)}</h1>"]
        self._charts: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str, kind: str = "") -> None:
        """`kind` is "", "good" or "bad" for a verdict in a box, or "aside" for small print."""
        self._parts.append(f'<p class="{escape(kind)}">{escape(text)}</p>')

    def bullets(self, items: Iterable[str]) -> None:
        self._parts.append(f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Floats get six figures; None and NaN show as a dash."""
        body = list(rows)
        numeric = [
            all(isinstance(row[k], int | float | np.number | None) for row in body)
            for k in range(len(header))
        ]
        lines = [
            f"<tr>{''.join(_cell(value, tag, right) for value, right in zip(row, numeric))}</tr>"
            for tag, row in [("th", header), *(("td", row) for row in body)]
        ]
        self._parts.append(f'<div class="wide"><table>{"".join(lines)}</table></div>')

    def details(self, summary: str, text: str) -> None:
        """Preformatted text, folded away under `summary`."""
        folded = f"<summary>{escape(summary)}</summary><pre>{escape(text)}</pre>"
        self._parts.append(f"<details>{folded}</details>")

    def figure(self, figure: "Figure | PathLike", caption: str = "") -> None:
        """A Matplotlib figure, or a PNG file."""
        from .style import image_bytes

        png = image_bytes(figure) if hasattr(figure, "savefig") else Path(figure).read_bytes()  # type: ignore[arg-type]
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        self._add_figure(f'<img alt="{escape(caption or "plot")}" src="{source}">', caption)

    def _add_figure(self, content: str, caption: str) -> None:
        below = f"<figcaption>{escape(caption)}</figcaption>" if caption else ""
        self._parts.append(f"<figure>{content}{below}</figure>")

    def chart(
        self,
        traces: Sequence[Trace],
        x_label: str,
        y_label: str,
        *,
        events: Iterable[FiredEvent] = (),
        limits: Mapping[str, float] | None = None,
        link: str = "",
        caption: str = "",
    ) -> None:
        """Curves that zoom. Charts with the same `link` zoom together along x."""
        data = [
            {
                "name": _label(trace.name),
                "x": _array(trace.x),
                "y": _array(trace.y),
                "mode": "+".join(["lines"] * trace.line + ["markers"] * trace.markers),
                "line": {"width": 1.3},
                "marker": {"size": 5},
            }
            for trace in traces
        ]
        shapes = [
            _rule("y", value, LIMIT_COLOUR, "dash") | {"name": _label(name), "showlegend": True}
            for name, value in (limits or {}).items()
        ]
        marked, notes = list(events)[:_MOST_EVENTS], []
        ends = [x for t in traces if marked and len(t.x) for x in (np.min(t.x), np.max(t.x))]
        for event in marked:
            shapes.append(_rule("x", event.time_s, EVENT_COLOUR, "dot"))
        labels = event_labels(marked, min(ends), max(ends)) if ends else []
        for time_s, text, row in labels:
            note = {"text": _label(text), "x": time_s, "y": 1, "yref": "paper", "yshift": 13 * row}
            note |= {"xanchor": "left", "yanchor": "bottom", "xshift": -4, "showarrow": False}
            notes.append(note | {"font": {"size": 11, "color": EVENT_COLOUR}})
        extra: dict[str, Any] = {"shapes": shapes, "annotations": notes, "showlegend": True}
        above = 13 * max((label.row for label in labels), default=0)
        extra |= {"height": 300 + above, "margin": _MARGIN | {"t": _MARGIN["t"] + above}}
        self._add_chart(data, x_label, y_label, extra, link, caption)

    def map(
        self, x: Any, y: Any, values: Any, x_label: str, y_label: str, label: str, caption: str = ""
    ) -> None:
        """A coloured map that zooms, of `values` shaped (y, x)."""
        trace = {
            "type": "heatmap",
            "x": _array(x),
            "y": _array(y),
            "z": _array(values),
            "name": "",
            "colorscale": "Viridis",
            "colorbar": {"title": {"text": _label(label), "side": "right"}},
        }
        self._add_chart([trace], x_label, y_label, {"height": 420}, "", caption)

    def _add_chart(
        self, data: list, x_label: str, y_label: str, extra: dict, link: str, caption: str
    ) -> None:
        def axis(label: str) -> dict[str, Any]:
            lines = {"gridcolor": "#e6e6e6", "zerolinecolor": "#ccc", "exponentformat": "e"}
            return {"title": {"text": _label(label), "standoff": 8}, **lines}

        layout = {
            "height": 300,
            "margin": _MARGIN,
            "font": {"family": "system-ui, sans-serif", "size": 12},
            "colorway": PALETTE,
            "hoverlabel": {"namelength": -1},
            "xaxis": axis(x_label),
            "yaxis": axis(y_label),
            **extra,
        }
        self._charts.append({"data": data, "layout": layout, "link": link})
        self._add_figure(f'<div class="chart" style="height:{layout["height"]}px"></div>', caption)

    def html(self) -> str:
        scripts = ""
        if self._charts:
            from plotly.offline import get_plotlyjs

            charts = json.dumps(self._charts).replace("<", "\\u003c")  # cannot close the script
            scripts = (
                f'<script type="application/json" id="charts">{charts}</script>\n'
                f"<script>{get_plotlyjs()}</script>\n<script>{_SCRIPT}</script>"
            )
        return "\n".join(
            [
                '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
                f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f"<title>{escape(self.title)}</title>\n<style>{_CSS}</style>\n</head>\n<body>",
                *self._parts,
                f"<footer>Written by tieline {__version__}.</footer>",
                scripts,
                "</body>\n</html>\n",
            ]
        )

    def save(self, path: PathLike) -> Path:
        with replacing(path) as partial:
            partial.write_text(self.html(), encoding="utf-8", errors="replace")
        return Path(path)
