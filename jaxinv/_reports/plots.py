"""Plots as SVG images that a report carries within itself."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from jaxinv._reports import text

MAIN, ACCENT, SOFT = "#2b6cb0", "#c05621", "#566573"
MOST_LINES = 8
_STYLE = {
    "axes.edgecolor": SOFT,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "figure.figsize": (9, 3.4),
    "grid.color": "#e6eaee",
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "svg.hashsalt": "jaxinv",  # the same result gives the same file
    "text.parse_math": False,  # a dollar sign in a name is a dollar sign
}


class Canvas:
    """Draw on `axes`; when the block of `drawing` has ended, `image` is a data: address."""

    def __init__(self) -> None:
        self.figure = Figure(layout="constrained")
        self.axes: Axes = self.figure.subplots()
        self.image = ""

    def use_log_x(self) -> None:
        self.axes.set_xscale("log")
        self.axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=12))
        self.axes.xaxis.set_major_formatter(_tick)
        self.axes.minorticks_off()


def _tick(value: float, _position: float) -> str:
    return text.number(round(value, 12), 9)


@contextmanager
def drawing(x_label: str, y_label: str, numeric_x: bool = True) -> Iterator[Canvas]:
    """Uses neither pyplot nor the user's own style, and leaves both as they were."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        canvas = Canvas()
        canvas.axes.set(xlabel=text.printable(x_label), ylabel=text.printable(y_label))
        canvas.axes.yaxis.set_major_formatter(_tick)
        if numeric_x:
            canvas.axes.xaxis.set_major_formatter(_tick)
        yield canvas
        svg = io.BytesIO()
        canvas.figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    canvas.image = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def legend(canvas: Canvas) -> None:
    canvas.figure.legend(loc="outside upper center", ncols=4)


def legend_name(name: str) -> str:
    """A user's text for a legend, which would drop a name that starts with an underscore."""
    return "\u200b" + text.clipped(name, 30)
