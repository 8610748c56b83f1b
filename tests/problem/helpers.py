"""Small problems to vary, and a way to look at what was read."""

import re
from pathlib import Path

import pytest

from jaxinv import InputError, Problem
from jaxinv._problem.problem import network_of

CASES = Path(__file__).parent / "cases"
YEAR = "--start 2025-01-01 --end 2025-12-31"
DEFAULTS = {
    "holding_cost": 1,
    "lead_time": 10,
    "emergency_time": 2,
    "lateral_time": 1,
    "max_wait": 0.5,
    "rate": 0.1,
}


def problem(model="pooling", defaults=None, without=(), **given):
    """One part with every value from [defaults], but for what the caller changes."""
    values = {k: v for k, v in (DEFAULTS | (defaults or {})).items() if k not in without}
    given = {"time_unit": "day", "parts": [{"sku": "A"}], **given}
    return Problem(model=model, defaults=values, **given)


def network(*arguments, **given):
    return network_of(problem(*arguments, **given))


def refusal(function, *arguments, **given):
    """The message of the InputError that the call must raise."""
    with pytest.raises(InputError) as caught:
        function(*arguments, **given)
    return str(caught.value)


def sites(names, **columns):
    """A `locations` table. A keyword gives a column, as {location: value}."""
    return [{"location": n, **{c: v.get(n) for c, v in columns.items()}} for n in names]


def warned(read, *words):
    return any(all(word in warning for word in words) for warning in read.warnings)


def pasted(said, flag):
    """The first such option that a message offers."""
    return re.search(rf'{flag} (?:\w+=)?(?:"(?:[^"\\]|\\.)*"|[\w,-]+)', said)[0]
