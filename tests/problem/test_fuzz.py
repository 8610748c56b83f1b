"""Seeded damage to every kind of input gives a sound result or an InputError, and nothing else.

JAXINV_FUZZ_ROUNDS asks for a longer run.
"""

import datetime
import decimal
import functools
import io
import os
import random
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxinv import InputError, Problem, load
from jaxinv._problem.history.demand import rates
from jaxinv._problem.problem import network_of, read_plan, with_first_periods
from jaxinv._problem.schema import COLUMNS, MODELS
from jaxinv._problem.starter.aims import Aims
from jaxinv._problem.starter.exports import survey
from jaxinv._problem.starter.joined import as_workbook
from jaxinv._problem.starter.tables import draft_of
from jaxinv._problem.starter.text import problem_text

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
    "Material,MvT,Plnt,Pstng Date,Qty,BUn,Created on\nA,261,X,15.01.2024,2-,PC,2024-01-20\n"
    "A,262,X,16.01.2024,2,PC,2024-01-20\nB,201,Y,20.09.2024,1.5-,KG,\n*,,,,1.5-,,\n",
    "List\n-----\n|Item|Date|Qty|\n|---|\n|A   |2024-01-15| 2-|\n|B   |2024-03-15| 1-|\n-----\n",
    ",2023,,2024,\nsku,Nov,Dec,Jan,Feb\n,(pc)\nA,1,0,2,1\nB,,3,0,0\nA Total,1,3,2,1\n",
    "sku,Year,Jan,Feb\nA,2023,1,0\nA,2024,2,2\n",
    "sku,Jahr,Monat,Tag,Menge\nA,2023,1,5,1\nA,2024,2,7,2\n",
    ",latest,last -1,last -2\nA,1,0,2\nB,0,0,4\n",
    "<table><tr><th>sku<th>2023<th colspan=2>2024<tr><td rowspan=2>A<td>1<td>2<tr><td>3</table>",
)
OPTIONS = {
    "header_row": [0, 1, 2, [1, 2], [1, 3], 900],
    "where": [
        {"sku": "A"},
        {"MvT": [261, 262]},
        {"Plant": {"not": ["X"]}},
        {"A": "*"},
        {"sku": []},
    ],
    "blank": ["A", ["1", "2"], "X"],
    "decimal": [".", ","],
    "negative": ["zero"],
    "duplicates": ["sum", "first"],
}
OF_TABLES = OPTIONS | {"unknown": ["skip"], "round": ["up", "down"]}
OF_HISTORIES = OPTIONS | {
    "issues": ["positive", "negative"],
    "period": ["day", "week", "month", "year"],
    "empty": ["zero", "skip"],
    "start": ["1996-02", "2024-01-16", -1, datetime.date(2024, 1, 1)],
    "end": [2024, "2024-02", 3],
    "skip": ["2024-01", ["1996-02", "1996-03"], "2023..2024", 0],
    "dates": ["ymd", "mdy"],
}
NAMED = {
    "since": "Created on",
    "unit": "",
    "location": "",
    "quantity": "B",
    "sku": "A",
    "date": "C",
}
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


def some_options(choices, rng):
    names = rng.sample(list(choices), rng.choice([0, 1, 1, 2, 3]))
    return {name: rng.choice(choices[name] if rng.random() < 0.9 else VALUES) for name in names}


def table_with_options(rng, folder):
    name = rng.choice(list(TABLES))
    text = TABLES[name] + TABLES[name].splitlines()[1] * rng.choice([0, 1])
    (folder / "table").write_text(damaged(text, rng) if rng.random() < 0.5 else text)
    source = rng.choice([{"path": folder / "table"}] * 3 + [{"rows": RECORDS[name]}])
    reading = rng.choice(
        [{}, {"settings": {"leading_zeros": "ignore"}}, {"columns": {"price_unit": "lead_time"}}]
    )
    assert_sound(build(**{name: source | some_options(OF_TABLES, rng)}, **reading))


def some_history(rng, folder):
    text = rng.choice(HISTORIES)
    (folder / "history.csv").write_bytes(
        (damaged(text, rng) if rng.random() < 0.7 else text).encode()
    )
    return folder / "history.csv", dict(
        rng.sample(list(NAMED.items()), rng.choice([0, 0, 0, 1, 2]))
    )


def history_of_a_problem(rng, folder):
    path, columns = some_history(rng, folder)
    problem = Problem(
        model="pooling",
        time_unit="day",
        parts=rng.choice([path, RECORDS["parts"]]),
        history={"path": path} | some_options(OF_HISTORIES | {"unknown": ["skip"]}, rng),
        defaults=DEFAULTS | {"price": 1, "lead_time": 1},
        settings={"demand_law": "poisson"},
        columns={"history": columns},
    )
    assert_sound(problem)
    history = network_of(problem).history
    orders = history.orders
    assert (orders.quantity > 0).all() and (np.diff(orders.time) >= 0).all()
    assert (history.observed(orders.part, orders.period) > 0).all()
    assert_sound(with_first_periods(problem, rng.randint(1, history.periods)))


def first_problem_file(rng, folder):
    costs = "Material,Moving price,Standard price,Rounding value\nA,0,2.5,0\nB,7,NULL,10\n"
    texts = {"parts": TABLES["parts"], "stock": TABLES["stock"], "costs": costs}
    for name, text in texts.items():
        (folder / name).write_text(damaged(text, rng) if rng.random() < 0.5 else text)
    history, columns = some_history(rng, folder)
    others = [str(folder / name) for name in rng.sample(list(texts), rng.randint(0, 3))]
    draft = draft_of(survey([str(history), *others], {}, columns), str(folder / "copy"))
    for path, table in draft.copies.items():
        Path(path).write_bytes(as_workbook(table, "copy"))
    (folder / "problem.toml").write_text(problem_text(draft, folder, "poisson", Aims(), False))
    tomllib.loads((folder / "problem.toml").read_text())
    assert_sound(load(folder / "problem.toml"))


def history_file(rng, folder):
    path, columns = some_history(rng, folder)
    rate = rates(path, columns=columns, **some_options(OF_HISTORIES, rng))[0]["rate [1/year]"]
    assert np.isfinite(rate).all() and (rate >= 0).all()


@pytest.mark.parametrize(
    "attempt",
    [
        table_file,
        binary_file,
        python_table,
        single_value,
        problem_file,
        history_file,
        table_with_options,
        history_of_a_problem,
        first_problem_file,
    ],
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
