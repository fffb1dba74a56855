"""A chart as SVG paths. They fill a square that the page stretches, so lines and text keep their size."""

from dataclasses import dataclass, field

import numpy as np

from tasks.report.axes import Axis

SIDE = 2000
_NARROWEST_SPAN = 16


@dataclass(frozen=True)
class Layer:
    """`shape` and `colour` are classes of the style sheet. A layer with a label is in the legend."""

    shape: str
    colour: str
    label: str
    path: str


@dataclass
class Canvas:
    """Each drawing method takes a value for each of `positions`; marks are left out where it is NaN."""

    x: Axis
    y: Axis
    positions: np.ndarray
    layers: list[Layer] = field(default_factory=list)

    def line(self, values: np.ndarray, colour: str, label: str = "", shape: str = "line") -> None:
        self._add(shape, colour, label, "M" + " ".join(self._edge_to_edge(values)))

    def band(self, low: np.ndarray, high: np.ndarray, colour: str, label: str = "", shape: str = "band") -> None:
        outline = [*self._edge_to_edge(high), *reversed(self._edge_to_edge(low))]
        self._add(shape, colour, label, f"M{' '.join(outline)}Z")

    def dots(self, values: np.ndarray, colour: str, label: str, shape: str = "dots") -> None:
        # A stroke of no length is drawn as its round cap, which stays round however the square is stretched.
        self._add(shape, colour, label, "".join(f"M{x},{y}h.01" for x, y in self._points(values)))

    def trace(self, values: np.ndarray, runs: np.ndarray, colour: str, label: str) -> None:
        """A line that joins only the positions that share a number in `runs`."""
        lines = (self._joined(values, run) for run in _split(~np.isnan(values), runs))
        self._add("trace", colour, label, "".join(f"M{' '.join(line)}h.01" for line in lines))

    def ribbon(self, low: np.ndarray, high: np.ndarray, runs: np.ndarray, colour: str, label: str) -> None:
        """A band that breaks off as `trace` does, and where an edge is unknown."""
        known = ~np.isnan(low) & ~np.isnan(high)
        outlines = (self._joined(high, run) + self._joined(low, run[::-1]) for run in _split(known, runs))
        self._add("ribbon", colour, label, "".join(f"M{' '.join(outline)}Z" for outline in outlines))

    def span(self, first: float, last: float, colour: str, label: str) -> None:
        """The full height between two positions, and wide enough to see if they are the same."""
        a, b = (round(SIDE * float(self.x.place(position))) for position in (first, last))
        lacking = max(0, _NARROWEST_SPAN - (b - a)) // 2
        self._add("haze", colour, label, f"M{a - lacking},0H{b + lacking}V{SIDE}H{a - lacking}Z")

    def box(self, first: float, last: float, low: float, high: float, colour: str, label: str) -> None:
        """Dashes along two heights, between two positions."""
        a, b = (round(SIDE * float(self.x.place(position))) for position in (first, last))
        heights = (round(SIDE * (1 - float(self.y.place(value)))) for value in (low, high))
        self._add("dashes", colour, label, "".join(f"M{a},{y}H{b}" for y in heights if b - a > _NARROWEST_SPAN))

    def shade(self, chosen: np.ndarray, colour: str, label: str, shape: str = "haze") -> None:
        """The full height, over each run of chosen buckets."""
        edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)) * SIDE // len(chosen)
        self._add(shape, colour, label, "".join(f"M{a},0H{b}V{SIDE}H{a}Z" for a, b in edges.reshape(-1, 2)))

    def _joined(self, values: np.ndarray, run: np.ndarray) -> list[str]:
        return [f"{x},{y}" for x, y in self._points(values, run)]

    def _points(self, values: np.ndarray, chosen: np.ndarray | None = None) -> list[tuple[int, int]]:
        known = ~np.isnan(values) if chosen is None else chosen
        places = self.x.place(self.positions[known]), 1 - self.y.place(values[known])
        return list(zip(*(np.rint(SIDE * place).astype(int).tolist() for place in places), strict=True))

    def _edge_to_edge(self, values: np.ndarray) -> list[str]:
        """Drawn out to both sides, so that one step makes a line too; level runs keep only their ends."""
        points = self._points(values)
        if not points:
            return []
        points = [(0, points[0][1]), *points, (SIDE, points[-1][1])]
        heights = [None, *(y for _, y in points), None]
        return [f"{x},{y}" for at, (x, y) in enumerate(points) if not heights[at] == y == heights[at + 2]]

    def _add(self, shape: str, colour: str, label: str, path: str) -> None:
        if "," in path:
            self.layers.append(Layer(shape, colour, label, path))


def _split(known: np.ndarray, runs: np.ndarray) -> list[np.ndarray]:
    """The indices of each unbroken stretch that is known."""
    at = np.flatnonzero(known)
    return np.split(at, 1 + np.flatnonzero((np.diff(at) > 1) | (np.diff(runs[at]) != 0))) if len(at) else []
