"""sFDR, power and CDAR against time, and across a grid."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tasks.experiments.study import Point
from tasks.experiments.summary import BASELINE, CURVES, Summary

_COLOURS = {
    "coad": "#56b4e9",
    "c-coad": "#0060a8",
    "pp-coad": "#e6a800",
    "c-pp-coad": "#d55e00",
    "c-pp-screen": "#009e73",
    "po-coad": "#d58cc0",
    "c-po-coad": "#7b3294",
    "stat-ad": "#999999",
    "fc-coad": "#333333",
}
_SYMBOLS = {"alpha": "α = ", "delta": "δ = ", "lambda": "λ = ", "score": ""}
_MARKERS = "os^Dv<>P"
_WARNING = "#c62828"


def draw_figures(summary: Summary) -> Iterator[tuple[str, Figure]]:
    """Each figure with its file name. In a grid, curves are numbered as the points are listed."""
    if not summary.varied:
        yield "curves.png", curves_figure(summary, summary.study.main)
        return
    yield "grid.png", grid_figure(summary)
    for number, point in enumerate(summary.points, 1):
        yield f"curves-{number}.png", curves_figure(summary, point)


def describe(point: Point, names: list[str]) -> str:
    return ", ".join(_SYMBOLS[name] + _text(point.value(name)) for name in names)


def curves_figure(summary: Summary, point: Point) -> Figure:
    shown = [*(["score"] if point.score != "auto" else []), "alpha", "delta", "lambda"]
    title = f"{describe(point, shown)}; mean of {summary.study.runs} splits, ± 1 standard error"
    figure, panels = _panels(summary, title, ["sFDR", "Power", "CDAR (decayed count of queries)"], "Step")
    steps = np.arange(1, summary.study.steps + 1)
    for name, method in summary.points[point].items():
        violation = method.numbers["violation"]
        style: dict[str, Any] = {"color": _COLOURS.get(name), "linestyle": "--" if violation else "-"}
        label = _label(name, method.numbers["guarantee"], violation)
        for panel, curve in zip(panels, CURVES, strict=True):
            mean, error = method.curves[curve]
            (line,) = panel.plot(steps, mean, label=label, linewidth=_width(name, violation), **style)
            panel.fill_between(steps, mean - error, mean + error, color=line.get_color(), alpha=0.15, lw=0)
            panel.set_xlim(0, steps[-1])
    _finish(figure, panels, [point.alpha])
    return figure


def grid_figure(summary: Summary) -> Figure:
    """Along the axis goes what has most values; each combination of the rest is a line."""
    points = list(summary.points)
    values = {name: list(dict.fromkeys(point.value(name) for point in points)) for name in summary.varied}
    across = max(values, key=lambda name: len(values[name]))
    ticks = values[across] if across == "score" else sorted(values[across])
    lines: dict[str, dict[Any, Point]] = defaultdict(dict)
    for point in points:
        lines[describe(point, [name for name in values if name != across])][point.value(across)] = point
    names = ["Highest mean sFDR (×: violation)", "Power, last third", "CDAR, last third"]
    title = f"mean of {summary.study.runs} splits, ± 1 standard error"
    figure, panels = _panels(summary, title, names, _SYMBOLS[across].removesuffix(" = ") or "Score")
    columns = [("sfdr_max", "sfdr_se"), ("power", "power_se"), ("cdar", "cdar_se")]
    for name in summary.points[points[0]]:
        for index, (rest, line) in enumerate(lines.items()):
            rows = [summary.points[line[tick]][name].numbers for tick in ticks]
            label = _label(f"{name}, {rest}" if rest else name, rows[0]["guarantee"], False)
            style: dict[str, Any] = {"color": _COLOURS.get(name), "marker": _MARKERS[index % len(_MARKERS)]}
            style |= {"linewidth": _width(name, False), "markersize": 2.5 + 1.5 * _width(name, False)}
            for panel, (mean, error) in zip(panels, columns, strict=True):
                means, errors = [row[mean] for row in rows], [row[error] or 0 for row in rows]
                panel.errorbar(range(len(ticks)), means, errors, label=label, elinewidth=1, capsize=2, **style)
                panel.set_xticks(range(len(ticks)), map(_text, ticks), parse_math=False)
            broken = [row["sfdr_max"] if row["violation"] else np.nan for row in rows]
            panels[0].plot(broken, "x", ms=11, color=_WARNING, zorder=3)
    _finish(figure, panels, sorted({point.alpha for point in points}))
    return figure


def _panels(summary: Summary, detail: str, names: list[str], across: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(11, 4.4), dpi=100, layout="constrained")
    figure.suptitle(f"{summary.study.title}: {detail}", fontsize=11, parse_math=False)
    panels = [figure.add_subplot(1, len(names), number + 1) for number in range(len(names))]
    for panel, name in zip(panels, names, strict=True):
        panel.set_title(name, fontsize=10)
        panel.set_xlabel(across)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _finish(figure: Figure, panels: list[Axes], targets: list[float]) -> None:
    sfdr = panels[0]
    top = max(sfdr.get_ylim()[1], 1.3 * targets[-1])
    sfdr.axhspan(targets[-1], top, color=_WARNING, alpha=0.06, linewidth=0)
    for target in targets:
        sfdr.axhline(target, color=_WARNING, linewidth=1, linestyle=":")
        note = sfdr.text(1, target, f"target α = {target:g}", color=_WARNING, ha="right", va="bottom")
        note.set(transform=sfdr.get_yaxis_transform(), fontsize=9)
    for panel in panels:
        highest = top if panel is sfdr else max(1.03 * panel.get_ylim()[1], 0.01)
        panel.set_ylim(-0.02 * highest, highest)
    handles, labels = sfdr.get_legend_handles_labels()
    columns = 4 if len(labels) == 4 else 3
    legend = figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    for text in legend.get_texts():
        text.set(parse_math=False, fontsize=9)
    figure.set_figheight(3.7 + 0.22 * -(-len(labels) // columns))


def _width(name: str, violation: bool) -> float:
    """The screen's line often lies exactly on the baseline's, which shows only if it is wider."""
    return 3.0 if name == BASELINE else 1.0 if violation else 1.4


def _label(name: str, guarantee: str, violation: bool) -> str:
    notes = [*(["no guarantee"] if guarantee == "none" else []), *(["violates α"] if violation else [])]
    return f"{name} ({'; '.join(notes)})" if notes else name


def _text(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:g}"
