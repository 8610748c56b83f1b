"""The things that vary in a sweep, each read and checked as one array."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np
import pandas as pd

from jaxinv._core.errors import InputError
from jaxinv._core.network import Network
from jaxinv._core.types import Bools, Ints
from jaxinv._problem.cells.units import NO_UNIT, Unit
from jaxinv._problem.cells.values import Reading, read_column, read_value
from jaxinv._problem.changes import FACTOR, changeable, read_scale, read_set
from jaxinv._problem.faults import Faults, shown
from jaxinv._problem.schema import Field
from jaxinv._problem.tables.sheet import Cells, as_list, cell_at, is_empty

MOST_SCENARIOS = 5_000_000
_RANGE_KEYS = ("from", "to", "steps")


@dataclass(frozen=True)
class Axis:
    """Scenario n takes the value in place n // stride % len(values)."""

    verb: str  # "set" or "scale"; "" for a column of the user's own, which changes nothing
    name: str
    values: np.ndarray  # floats in the time unit, or text. NaN and None leave the problem as it is
    faults: Mapping[int, str] = field(default_factory=dict)  # by place
    meanings: Mapping[str, object] = field(
        default_factory=dict
    )  # the value that each text stands for
    stride: int = 1

    @property
    def column(self) -> str:
        return f"{self.verb}.{self.name}" if self.verb else self.name

    def places(self, scenarios: Ints) -> Ints:
        return scenarios // self.stride % len(self.values)

    def at(self, scenarios: Ints) -> np.ndarray:
        return self.values[self.places(scenarios)]


class _FaultsByRow(Faults):
    """Keeps each cell's fault for its own scenarios, so that the others can go on."""

    def __init__(self) -> None:
        super().__init__()
        self.found: dict[int, str] = {}

    def add_each(self, faulty: Bools, message: Callable[[int], str]) -> None:
        for row in np.flatnonzero(faulty).tolist():
            self.found.setdefault(row, message(row))


def number_field(network: Network, verb: str, name: str) -> Field | None:
    """How to read the values of an axis, if they are numbers. Refuses an unknown name."""
    if verb == "scale":
        read_scale(network.model, name, 1)
        return FACTOR
    if name == "evaluation":
        return None
    wanted = changeable(network.model, name, verb)
    return wanted if wanted.dimension.is_number else None


def grid_axis(network: Network, verb: str, name: str, given: object) -> Axis:
    """From a list, a range or one value."""
    wanted, place = number_field(network, verb, name), f"{verb} {name}"
    cells: Cells
    if isinstance(given, Mapping):
        cells = _range(given, wanted, network.time_unit, place)
    elif isinstance(given, range) and given[MOST_SCENARIOS:]:
        raise InputError(f"{place}: there are over {MOST_SCENARIOS:,} values. Give fewer.")
    elif isinstance(given, list | tuple | range):
        cells = list(given)
    elif getattr(given, "ndim", 0) == 1:
        cells = np.asarray(given)
        cells = cells if cells.dtype.kind in "iuf" else list(cells)
    else:
        cells = [given]
    if not len(cells):
        raise InputError(f"{place}: the list is empty. Give at least one value.")
    return read_axis(network, verb, name, cells, lambda _: place)


def read_axis(
    network: Network,
    verb: str,
    name: str,
    cells: Cells,
    where: Callable[[int], str],
    unit: Unit = NO_UNIT,
    trust_point: bool = True,
) -> Axis:
    """`where(row)` names a cell. An axis without a single usable value is an error."""
    wanted = number_field(network, verb, name)
    if wanted is None:
        axis = _words(network, name, as_list(cells))
    else:
        faults = _FaultsByRow()
        reading = Reading(wanted, network.time_unit, where, faults, unit, trust_point)
        values = read_column(cells, reading)
        for row in faults.found:
            cell = cell_at(cells, row)
            plain = isinstance(cell, Real) and not (cell < -1e300 or not cell < 1e300)
            values[row] = cell if plain and unit == NO_UNIT else np.nan
        axis = Axis(verb, name, values, faults.found)
    if len(axis.faults) == len(cells):
        raise InputError(axis.faults[0])
    return axis


def label_axis(name: str, cells: Cells) -> Axis:
    if isinstance(cells, np.ndarray):
        return Axis("", name, cells)
    texts = [None if is_empty(cell) else str(cell) for cell in as_list(cells)]
    return Axis("", name, np.array(texts, dtype=object))


def _words(network: Network, name: str, cells: list[object]) -> Axis:
    """Values that are not numbers, such as roles, flags and lists. Each is read once."""
    texts = np.array([None if is_empty(cell) else _text(cell) for cell in cells], dtype=object)
    meanings, reasons = {}, {}
    for row in np.flatnonzero(pd.notna(texts) & ~pd.Index(texts, dtype=object).duplicated()):
        try:
            meanings[texts[row]] = read_set(network.model, network.time_unit, name, cells[row])
        except InputError as error:
            reasons[texts[row]] = str(error)
    faults = {row: reasons[text] for row, text in enumerate(texts) if text in reasons}
    return Axis("set", name, texts, faults, meanings)


def _text(cell: object) -> str:
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    if isinstance(cell, list | tuple | np.ndarray):
        return f"[{', '.join(map(_text, cell))}]"
    return str(cell)


def _range(given: Mapping[str, object], wanted: Field | None, time_unit: str, place: str) -> Cells:
    if wanted is None:
        raise InputError(f"{place}: this is not a number, so it has no range. Give a list.")
    if given.keys() - {"log"} != set(_RANGE_KEYS) or given.get("log") not in (None, True, False):
        raise InputError(
            f"{place}: {shown(dict(given))} is not a range. Write {{ from = 1, to = 2, steps = 5 }}"
            ", and add log = true for equal ratios."
        )
    steps = given["steps"]
    if isinstance(steps, bool) or not isinstance(steps, Integral) or not int(steps) > 0:
        raise InputError(f"{place}: steps is {shown(steps)}. Give a whole number, 1 or more.")
    if int(steps) > MOST_SCENARIOS:
        raise InputError(f"{place}: {shown(steps)} steps are over {MOST_SCENARIOS:,}. Give fewer.")
    ends = [read_value(given[end], wanted, time_unit, f"{place}, {end}") for end in ("from", "to")]
    if not np.isfinite(ends).all():
        raise InputError(f"{place}: a range needs finite ends. Give a list instead.")
    if given.get("log") and min(ends) <= 0:
        raise InputError(f"{place}: with log = true, both ends must be above 0.")
    spaced = (np.geomspace if given.get("log") else np.linspace)(ends[0], ends[1], int(steps))
    # Without the last digit's noise, 0.1 to 0.5 holds 0.3, and a count stays whole.
    return np.array([float(f"{value:.15g}") for value in spaced.tolist()])
