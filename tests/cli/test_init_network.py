"""`jaxinv init` on a synthetic ledger of sites that ship to each other, in several spellings."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv._problem.problem import observed_network

MONDAY = pd.Timestamp("2025-01-06")


def events():
    """Hub has no customers. It resupplies North and South each Monday, and North resupplies Van.

    South borrows from North in a day, and gets rush orders from Hub on Thursdays in 2 days.
    """
    random, found = np.random.default_rng(0), []
    for week in range(30):
        day = 7 * week
        for part in "AB":
            north, south, van = random.integers((4, 8, 1), (7, 11, 4)).tolist()
            found += [
                (part, None, "Hub", day + 1, 0, 40),
                (part, "North", None, day + 2, 0, north),
                (part, "South", None, day + 3, 0, south),
                (part, "Van", None, day + 4, 0, van),
                (part, "Hub", "North", day, 3, north + van + 10),
                (part, "Hub", "South", day, 4, south),
                (part, "North", "Van", day + int(random.integers(5)), 1, van),
            ]
        found += [("A", "North", "South", day + 2, 1, 5)] * (week % 5 == 0)
        found += [("B", "Hub", "South", day + 3, 2, 6)] * (week % 6 == 0)
        found += [("B", "South", "Hub", day + 1, 2, 4)] * (week % 7 == 0)  # a return
    return found


def ledger(header, issue, receipt, transfer):
    """Each function gives rows of site, days later, quantity and further cells."""
    lines = [header]
    for number, (part, sender, to, day, days, units) in enumerate(events()):
        write = transfer if sender and to else issue if sender else receipt
        for site, later, *cells in write(sender, to, days, units, number):
            date = (MONDAY + pd.Timedelta(days=day + later)).date()
            lines.append(",".join(map(str, [part, site, date, *cells])))
    return "\n".join(lines) + "\n"


SAP = ledger(
    "Material,Plant,Posting date,Quantity,Movement type,Material document",
    lambda a, b, days, q, n: [(a, 0, -q, 601, n)],
    lambda a, b, days, q, n: [(b, 0, q, 101, n)],
    lambda a, b, days, q, n: [(a, 0, -q, 641, n), (b, 0, q, 641, n), (b, days, q, 101, n + 9000)],
)
THROUGH_TRANSIT = ledger(
    "Item No.,Location Code,Posting Date,Quantity,Entry Type,Document No.",
    lambda a, b, days, q, n: [(a, 0, -q, "Sale", n)],
    lambda a, b, days, q, n: [(b, 0, q, "Purchase", n)],
    lambda a, b, days, q, n: [
        (site, later, units, "Transfer", f"{n}-{later}")
        for site, later, units in (
            (a, 0, -q),
            ("TRANSIT", 0, q),
            ("TRANSIT", days, -q),
            (b, days, q),
        )
    ],
)
UNSIGNED = ledger(
    "Part,Warehouse,Date,Qty,Transaction type",
    lambda a, b, days, q, n: [(a, 0, q, "Issue")],
    lambda a, b, days, q, n: [(b, 0, q, "Receipt")],
    lambda a, b, days, q, n: [(a, 0, q, "Transfer out"), (b, days, q, "Transfer in")],
)
UNTYPED = ledger(
    "Item,Warehouse,Date,Quantity,Voucher",
    lambda a, b, days, q, n: [(a, 0, -q, n)],
    lambda *_: [],
    lambda a, b, days, q, n: [(a, 0, -q, n), (b, days, q, n)],
)
ONE_ROW = ledger(
    "Item,Storeroom,Date,Quantity,Issue type,To storeroom",
    lambda a, b, days, q, n: [(a, 0, q, "ISSUE", "")],
    lambda *_: [],
    lambda a, b, days, q, n: [(a, 0, q, "TRANSFER", b)],
)


@pytest.fixture
def init(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)

    def init(*flags, **files):
        for name, text in files.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        ending = command("init", *files, *flags)
        assert ending.status == 0, ending.err
        return tomllib.loads((tmp_path / "problem.toml").read_text()), ending.out

    return init


@pytest.mark.parametrize(
    "text", [SAP, THROUGH_TRANSIT, UNSIGNED, UNTYPED, ONE_ROW], ids=lambda text: text[:12]
)
def test_the_network_is_read_from_the_transfers(init, text):
    stock = "Material,Plant,On hand\nA,Hub,70\nA,North,2\nA,Museum,1\n"
    written, said = init(ledger=text, stock=stock)
    network = observed_network(jaxinv.load("problem.toml"))
    sites, is_timed = network.locations, text != ONE_ROW
    assert (network.model, sites.name.tolist()) == ("network", ["Hub", "North", "South", "Van"])
    assert sites.supplier.tolist() == [-1, 0, 0, 1] and sites.asks == ((), (), (1, 0), ())
    days = np.array(network.supply_times)[:, 0] * 365
    assert days[0] == pytest.approx([30, 3, 4, 1] if is_timed else [30, 1, 1, 1])
    assert days[2] == pytest.approx([0, 7, 7, 0])
    assert network.lanes.lateral_time[2, :2] * 365 == pytest.approx([1 + is_timed, 1])
    assert {"min_fill_rate": 0.98, "within": "2 days" if is_timed else "1 day"} in written[
        "targets"
    ]
    assert network.position.net[0].tolist() == [70, 2, 0, 0]
    assert network.rate[:, 0].tolist() == [0, 0]
    assert ("by 'Hub' (60 transfers; 3 days)" if is_timed else "1 day, a guess") in said


def test_sites_that_only_lend_each_buy_outside(init):
    rows = [f"A,{site},2025-{month:02}-09,9,Issue," for site in "XY" for month in range(1, 13)]
    rows += [f"A,X,2025-{month:02}-11,2,Transfer,Y" for month in (2, 5, 9)]
    written, _ = init(ledger="\n".join([ONE_ROW.splitlines()[0], *rows]))
    assert written["locations"] == [{"location": "X"}, {"location": "Y", "asks": ["X"]}]


def test_transfers_that_count_as_demand_make_no_network(init):
    written, _ = init("--where", "Issue type=ISSUE,TRANSFER", ledger=ONE_ROW)
    assert written["model"] == "reorder-point" and "locations" not in written


def test_a_receipt_and_a_write_off_of_equal_size_are_no_transfer(init):
    rows = [
        f"A,{site},2025-{month:02}-09,{units},{kind},{month}{kind}{site}"
        for month in range(1, 13)
        for site, units, kind in (("X", -2, 261), ("Y", -3, 261), ("X", -3, 551), ("Y", 3, 101))
    ]
    assert init(ledger="\n".join([SAP.splitlines()[0], *rows]))[0]["model"] == "reorder-point"
