"""Seeded damage to every kind of input gives a sound result or an InputError, and nothing else.

JAXINV_FUZZ_ROUNDS asks for a longer run.
"""

import datetime
import decimal
import functools
import io
import os
import random

import numpy as np
import pandas as pd
import pytest

from jaxinv import InputError, Problem, load
from jaxinv._problem.history import rates
from jaxinv._problem.problem import network_of, read_plan
from jaxinv._problem.schema import COLUMNS, MODELS

pytestmark = pytest.mark.filterwarnings("error")

ROUNDS = int(os.environ.get("JAXINV_FUZZ_ROUNDS", "150"))
TABLES = {
    "parts": "sku,price,lead_time [day],note\nA,12.5,30,x\nB,1200,2 weeks,y\nC,3,0,z\n",
    "demand": "sku,group,location,rate (1/year)\nA,g,X,2\nB,h,Y,0.5\nC,g,X,0\n",
    "locations": "location,role,asks,ship_time\nX,main,Y,1\nY,main,,2\nZ,regular,X > Y,1\n",
    "groups": "group,location,max_wait\ng,X,2 hours\nh,Y,\n",
    "lanes": "from,to,lateral_time\nX,Y,0.1\nY,Z,0.2\n",
    "stock": "sku,location,stock,critical_level.g\nA,X,2,1\nB,Y,1,\n",
}
DEFAULTS = {"holding_rate": "20%/year", "emergency_time": 2, "lateral_time": 1, "ship_time": 1}
HISTORIES = (
    "Item,Plant,JAN96,FEB96,MAR96\nA,X,1,0,2\nB,X,,3,-1\nTotal,,1,3,1\n",
    "sku;date;qty\nA;15.01.2024;1,5\nB;2024-02-01 10:00;2\nA;20.09.2024;-1\n",
)
TOKENS = [
    *",;\t|\"'\n\r\0 .-+%/()[]{}=#>€$é\\019eE",
    *("", "1,234", "1e999", "1e-320", "nan", "inf", "9" * 30, "Total", "depot", "sku", "location"),
    *("group", "days", "/year", "per", "\ufeff", "٣", "²", "2024-13", "W53", "true", "X", "[]"),
]
VALUES = [
    *(None, True, -1, 0, 1, 2.5, 1e308, 10**400, float("nan"), float("inf"), 1j, b"x", "\ud800"),
    *([], ["X"], [[1], [2, 3]], [None], {}, {"a": 1}, (), np.array([1, 2]), np.array(3)),
    *(pd.NA, pd.NaT, np.float32(2), np.True_, np.timedelta64(3, "D"), np.timedelta64(1, "M")),
    *(datetime.date(2024, 1, 1), datetime.timedelta(2), datetime.timedelta.max),
    *(decimal.Decimal("1.5"), decimal.Decimal("sNaN"), "X", "A", "regular", *TOKENS),
]


def damaged(text, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(text) + 1)
        end = start + rng.choice([0, 0, 1, 2, 5, 20, 200])
        text = text[:start] + rng.choice([*TOKENS, text[start:end] * 2]) + text[end:]
    return text


def damaged_bytes(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([0, 0, 1, 3])):
        if data:
            data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


@functools.cache
def frame(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


RECORDS = {name: frame(text).to_dict("records") for name, text in TABLES.items()}


def build(model="pooling", **changes):
    return Problem(**{"model": model, "time_unit": "day", "defaults": DEFAULTS} | RECORDS | changes)


def assert_sound(problem):
    read = network_of(problem)
    assert np.isfinite(read.rate).all() and (read.rate >= 0).all()
    assert np.isfinite(read.parts.lead_time).all() and (read.groups.max_wait >= 0).all()
    assert len(set(read.parts.sku)) == len(read.rate)
    assert all(at not in order for at, order in enumerate(read.locations.asks))


def table_file(rng, folder):
    name = rng.choice(list(TABLES))
    text = damaged(TABLES[name].replace(",", rng.choice(",,;\t")), rng)
    data = text.encode(rng.choice(["utf-8", "utf-8", "utf-16", "cp1252"]), "replace")
    (folder / "table").write_bytes(damaged_bytes(data, rng))
    assert_sound(build(rng.choice(["pooling", "timed-lateral"]), **{name: folder / "table"}))


def binary_file(rng, folder):
    kind = rng.choice(["xlsx", "parquet"])
    if not (folder / kind).exists():
        write = (
            frame(TABLES["parts"]).to_excel if kind == "xlsx" else frame(TABLES["parts"]).to_parquet
        )
        with (folder / kind).open("wb") as file:
            write(file, index=False)
    (folder / "table").write_bytes(damaged_bytes((folder / kind).read_bytes(), rng))
    assert_sound(build(parts=folder / "table"))


def python_table(rng, folder):
    name = rng.choice(list(TABLES))
    rows = frame(TABLES[name]).to_dict("records")
    rng.choice(rows)[rng.choice(list(rows[0]))] = rng.choice(VALUES)
    rows = rng.choice([rows, rows, pd.DataFrame(rows, dtype=object), rng.choice(VALUES)])
    absent = dict.fromkeys(rng.sample(list(TABLES)[1:], rng.choice([0, 0, 1, 3])))
    model = rng.choice(["pooling"] * 8 + list(MODELS))
    problem = build(model, **{name: rows} | absent)
    assert_sound(problem)
    if name == "stock":
        read_plan(problem, rows)


def single_value(rng, folder):
    model = rng.choice(["pooling", "timed-lateral", "reallocation"])
    name = rng.choice([*COLUMNS, *MODELS[model].settings, "evaluation"])
    value = rng.choice([rng.choice(VALUES), damaged(rng.choice(["2 days", "€1,5/year"]), rng)])
    base = build(model, stock=None)
    assert_sound(base.changed(**{rng.choice(["set", "set", "scale"]): {name: value}}))


def problem_file(rng, folder):
    (folder / "parts.csv").write_text(TABLES["parts"])
    text = (
        'model = "pooling"\ntime_unit = "day"\nparts = "parts.csv"\n'
        'locations = [{ location = "X", asks = ["Y"] }, { location = "Y" }]\n'
        '[defaults]\nrate = 1\nholding_rate = "0.2/year"\nemergency_time = 2\nlateral_time = 1\n'
        '[columns]\nsku = "sku"\n'
    )
    (folder / "problem.toml").write_bytes(damaged(text, rng).encode())
    assert_sound(load(folder / "problem.toml"))


def history_file(rng, folder):
    (folder / "history.csv").write_bytes(damaged(rng.choice(HISTORIES), rng).encode())
    choices = {"period": "week", "empty": "skip", "start": "1996-02", "end": "2024", "dates": "ymd"}
    options = dict(rng.sample(list(choices.items()), rng.choice([0, 0, 1, 2])))
    rate = rates(folder / "history.csv", **options)[0]["rate [1/year]"]
    assert np.isfinite(rate).all() and (rate >= 0).all()


@pytest.mark.parametrize(
    "attempt", [table_file, binary_file, python_table, single_value, problem_file, history_file]
)
def test_damaged_input(attempt, tmp_path):
    refused = 0
    for seed in range(ROUNDS):
        try:
            attempt(random.Random(seed), tmp_path)
        except InputError as error:
            refused += 1
            assert 0 < len(str(error)) < 10_000
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    assert 0 < refused < ROUNDS
