"""A tree of locations, drawn with its flows, stock and service."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from jaxinv._core.network import Locations, Network
from jaxinv._core.result import Result
from jaxinv._core.time_units import convert_time
from jaxinv._core.types import Floats
from jaxinv._reports import text
from jaxinv._reports.formats import is_missing
from jaxinv._reports.locations import by_location
from jaxinv._reports.page import Plot
from jaxinv._reports.plots import ACCENT, MAIN, SOFT, drawing

_MOST_DRAWN = 40
_LINES = {
    "outside": ("Bought", SOFT),
    "resupply": ("Resupply", MAIN),
    "lateral": ("Given when asked", ACCENT),
    "emergency": ("Emergency", "#6b46c1"),
}
# A level of the tree is 1 wide, and a row 1 high.
_BOX_WIDTH, _BOX_HEIGHT, _ROW_INCHES = 0.56, 0.8, 0.52


def drawn(result: Result, network: Network) -> Plot | None:
    rows, flows = by_location(result, network), getattr(result, "flows", None)
    if rows is None or flows is None or not 1 < len(rows) <= _MOST_DRAWN:
        return None
    x, y = _places(network.locations)
    flows = flows.assign(units=flows["units"] * convert_time(1, "year", result.time_unit))
    flows = flows[flows["units"] > flows["units"].max() / 2000]  # the table of flows has all
    place = dict(zip(rows["location"], np.c_[x, y], strict=True))
    with drawing("", "") as canvas:
        axes = canvas.axes
        canvas.figure.set_size_inches(max(9, 3 * (x.max() + 1)), _ROW_INCHES * (y.max() + 2))
        axes.set(xlim=(-0.25, x.max() + _BOX_WIDTH + 0.36), ylim=(y.max() + 0.6, -0.6))
        axes.set_axis_off()
        for at, row in enumerate(rows.to_dict("records")):
            _box(axes, x[at], y[at], row)
        for flow in flows.itertuples():
            course = _course(place.get(flow.giver), place[flow.receiver], flow.kind)
            width = 0.6 + 4 * np.sqrt(flow.units / flows["units"].max())
            _arrow(axes, course, _LINES[flow.kind][1], text.number(flow.units, 1), width)
        kinds = [_LINES[kind] for kind in _LINES if (flows["kind"] == kind).any()]
        handles = [Line2D([], [], color=colour, label=name) for name, colour in kinds]
        canvas.figure.legend(handles=handles, loc="outside upper center", ncols=4)
    note = (
        "Numbers on the arrows are units a year, over all parts; the smallest are left out. "
        "A box has the location's stock, and the share of its customers' units met at once."
    )
    return Plot("The network", canvas.image, note)


def _places(locations: Locations) -> tuple[Floats, Floats]:
    """A row for each location that supplies none. A supplier stands left of those it supplies."""
    upstream = locations.upstream
    depth = upstream.sum(axis=1) - 1.0
    leaves = np.flatnonzero(upstream.sum(axis=0) == 1).tolist()
    leaves.sort(key=lambda at: sorted(np.flatnonzero(upstream[at]), key=depth.__getitem__))
    above = upstream[leaves]
    return depth, np.arange(len(leaves)) @ above / above.sum(axis=0)


def _box(axes: Axes, x: float, y: float, row: dict) -> None:
    stock = [text.counted(row["stock"], "unit")]
    stock += [] if is_missing(row["investment"]) else [f"worth {row['investment']:,.0f}"]
    service = "" if is_missing(row["fill_rate"]) else f"{row['fill_rate']:.1%} at once"
    axes.barh(y, _BOX_WIDTH, _BOX_HEIGHT, x, color="#f4f6f8", edgecolor=SOFT, linewidth=0.6)
    write = partial(axes.text, va="center", size=8.5)
    write(x + 0.015, y - 0.17, text.clipped(row["location"], 16), weight="bold")
    write(x + _BOX_WIDTH - 0.015, y - 0.17, service, ha="right")
    write(x + 0.015, y + 0.19, ", ".join(stock), color=SOFT)


def _course(giver: Floats | None, receiver: Floats, kind: str) -> tuple[Floats, float]:
    """The three points of an arrow's curve, and how far along it its number stands.

    What comes from a level further left enters a box on its left, and all else on its right.
    """
    right = np.array([_BOX_WIDTH, 0])
    if kind == "emergency":
        return receiver + right + np.array([[0.34, 0], [0.17, 0], [0, 0]]), 0.15
    if giver is None:
        return receiver - np.array([[0.24, 0], [0.12, 0], [0, 0]]), 0.4
    if giver[0] < receiver[0]:
        shift = np.array([0, 0.2 if kind == "lateral" else -0.15])
        start, end = giver + right + shift, receiver + shift
        return np.array([start, (start[0] + 0.1, end[1]), end]), 0.82
    # Opposite arrows are kept apart: the one that goes down is the outer.
    down, middle = receiver[1] > giver[1], (giver + receiver) / 2
    shift = np.array([0, -0.08 if down else -0.28])
    bulge = 0.12 + 0.14 * down + 0.16 * min(abs(receiver[1] - giver[1]) - 1, 1)
    middle[0] = max(giver[0], receiver[0]) + max(bulge, 0.12)
    return np.array([giver + shift, middle, receiver - shift]) + right, 0.5


def _arrow(axes: Axes, course: tuple[Floats, float], colour: str, label: str, width: float) -> None:
    points, along = course
    path = Path(points, [Path.MOVETO, Path.CURVE3, Path.CURVE3])
    arrow = FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=9, linewidth=width)
    axes.add_patch(arrow).set(color=colour, joinstyle="miter")
    x, y = np.array([(1 - along) ** 2, 2 * along * (1 - along), along**2]) @ points
    ground = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
    axes.text(x, y, label, size=7.5, color=colour, ha="center", va="center", bbox=ground)
