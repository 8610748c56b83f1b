"""`jaxinv init` on synthetic exports."""

import sys
import tomllib
from pathlib import Path

import openpyxl
import pytest

import jaxinv
from jaxinv._cli.app import run
from jaxinv._cli.streams import for_shell
from jaxinv._problem.problem import observed_network

MB51 = """Material;Werk;BwA;Buch.dat.;Menge;BME;Betrag HW
000000000000004711;1000;101;01.01.2025;50,000;ST;22,50
000000000000004711;1000;261;01.01.2025;3,000-;ST;1,35-
000000000000004711;2000;201;15.04.2025;40,000-;ST;18,00-
000000000000004711;2000;202;16.04.2025;40,000;ST;18,00
000000000000009999;1000;261;17.05.2025;1,000-;ST;5,00-
000000000000004712;2000;261;31.12.2025;7,000-;ST;6.300,00-
"""
MASTER = """Material;Werk;Kurztext;Gleitender Preis;Preiseinheit;Planlieferzeit
4711;1000;Schraube;45,00;100;14
4711;2000;Schraube;45,00;100;14
4712;2000;Pumpe;900,00;1;
"""
MB52 = """Material;Werk;LOrt;Frei verwendbar
4711;1000;0001;2
4711;1000;0002;1,5
4712;2000;0001;1-
4712;3000;0001;8
"""


@pytest.fixture
def init(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def init(*flags, **files):
        for name, text in files.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        return run(["init", *files, *flags])

    return init


def test_three_exports_become_a_problem(init, tmp_path):
    (tmp_path / "plans").mkdir()
    assert init("--out", "plans", stock=MB52, ledger=MB51, master=MASTER, notes="a,b\n1,2\n") == 0
    read = observed_network(jaxinv.load("plans/problem.toml"))
    assert read.parts.price.tolist() == [0.45, 900]
    assert read.parts.lead_time * 365 == pytest.approx([14, 30])
    assert read.rate.tolist() == [[3, 0], [0, 7]] and read.today.stock.tolist() == [[3, 0], [0, 0]]
    text = (tmp_path / "plans/problem.toml").read_text()
    assert "#   101: 1 row, sum 50" in text and '"30 days"  # ASSUMED' in text


def test_one_file_gives_a_plan(init, tmp_path, capsys):
    months = ",".join(f"2025-{month:02}" for month in range(1, 13))
    text = f"Item Ref no,Lead Time (months),PRICE (£),{months}\n1,2,6.75{',1' * 8}{',0' * 4}\n"
    assert init("--end", "2025-02", history=text) == 0
    assert "Next: jaxinv solve problem.toml" in capsys.readouterr().out
    result = jaxinv.solve(jaxinv.load("problem.toml"))
    # Demand in a lead time is Poisson(2): P(D < 5) = 0.947, and P(D < 6) = 0.983.
    assert result.plan["stock"].tolist() == [6]
    assert init("--out", "other.toml", history=text) == 0
    assert tomllib.loads((tmp_path / "other.toml").read_text())["history"]["end"] == "2025-08"


def test_a_list_of_parts_is_known_by_the_parts_that_it_names(init):
    entries = "Boekingsdatum;Artikelnr.;Aantal\n20-1-2025;1001;-7\n9-9-2025;1002;-3\n"
    items = (
        "Nr.;Prijs;Kostprijs;Levertermijnberekening\n1001;2.000,00;1.250,00;2W\n1002;20;12,50;10D\n"
    )
    assert init(items=items, entries=entries) == 0
    parts = observed_network(jaxinv.load("problem.toml")).parts
    assert parts.price.tolist() == [1250, 12.5] and parts.lead_time * 365 == pytest.approx([14, 10])


def test_rates_serve_in_place_of_a_history(init):
    assert init(items="Part number,Unit cost,Rate per month\nA,5,2\n") == 0
    read = observed_network(jaxinv.load("problem.toml"))
    assert (read.rate.item(), read.parts.price.item()) == (24, 5)


def test_what_no_file_can_tell_is_asked_and_nothing_is_overwritten(init, tmp_path, capsys):
    history = "sku,1,2,3,4\nA,1,0,2,1\n"
    assert init(history=history) == 2 and "--period month" in capsys.readouterr().err
    assert init(master=MASTER) == 2 and "No file holds the demand" in capsys.readouterr().err
    assert not (tmp_path / "problem.toml").exists()
    (tmp_path / "problem.toml").write_text("mine")
    assert init("--period", "month", history=history) == 2
    assert (tmp_path / "problem.toml").read_text() == "mine"


ISSUES = "Material,Date,Quantity\nA,2025-01-01,2\nB,2025-12-31,3\n"


def written():
    return observed_network(jaxinv.load("problem.toml"))


def test_prices_and_lead_times_of_several_files_are_joined(init, tmp_path):
    marc = "Material;Planlieferzeit;Rundungswert;ABC\n004711;14;50;{=1+1}\n004712;NULL;0;A\n"
    mbew = "MATNR;VERPR;STPRS;PEINH\n4712;0,00;1.900,00;1\n4711;45,00;99,00;100\n"
    (tmp_path / "problem-parts.xlsx").write_text("mine")
    assert init(ledger=MB51, marc=marc, mbew=mbew) == 2
    assert (tmp_path / "problem-parts.xlsx").read_text() == "mine"
    (tmp_path / "problem-parts.xlsx").unlink()
    assert init(ledger=MB51, marc=marc, mbew=mbew) == 0
    parts = written().parts
    assert parts.sku.tolist() == ["004711", "004712"] and parts.price.tolist() == [0.45, 1900]
    assert parts.lead_time * 365 == pytest.approx([14, 30])
    assert parts.carried["ABC"].tolist() == ["{=1+1}", "A"]
    sheet = openpyxl.load_workbook("problem-parts.xlsx")["parts"]
    assert {column[0]: column[1:] for column in zip(*sheet.values, strict=True)}["pack_size"] == (
        50,
        None,
    )


@pytest.mark.parametrize(("second", "price"), [(5, 5), (20, 1)], ids=["of a unit", "of the row"])
def test_a_ledger_gives_the_price_unless_it_is_the_value_of_a_row(init, second, price):
    ledger = (
        "ITEMNUM,TRANSDATE,QUANTITY,COST\nA,2025-01-01-10.11.00.000000,-1,5\n"
        f"A,2025-12-31-23.59.00.000000,-4,{second}\n"
    )
    assert init(ledger=ledger, inventory="ITEMNUM,DELIVERYTIME\nA,73\n") == 0
    read = written()
    assert (read.rate.item(), read.parts.price.item()) == (5, price)
    assert read.parts.lead_time.item() == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("headers", "cells", "days"),
    [
        ("Lead Time Calculation", ("2W", "1Y"), [14, 365]),
        ("Beschaffungszeit", ("10T", "1J"), [10, 365]),
        ("Délai de réappro.", ("2S", "1J"), [14, 1]),
        ("Levertermijnberekening", ("12M", "4K"), [365, 365]),
        ("Lieferzeit in Wochen", (1, 2), [7, 14]),
        ("Délai d'appro en semaines", (1, 2), [7, 14]),
        ("PROCUREMENTLEADTIMEDAYS", (1, 2), [1, 2]),
        ("Délai de livraison au client,Fournisseurs/Délai de livraison", ("0,5", "0,6"), [5, 6]),
    ],
)
def test_lead_times_as_systems_write_them(init, headers, cells, days):
    items = f"Material,Unit cost EUR,{headers}\nA,3,{cells[0]}\nB,4,{cells[1]}\n"
    assert init(items=items, issues=ISSUES) == 0
    parts = written().parts
    assert parts.lead_time * 365 == pytest.approx(days) and parts.price.tolist() == [3, 4]


@pytest.mark.parametrize("spelling", ["[{}] Pump", "{}: Pump", "{} Pump 5 kW"])
def test_a_code_with_its_description_is_that_part(init, spelling):
    issues = ISSUES.replace("A,", spelling.format("A") + ",").replace(
        "B,", spelling.format("B") + ","
    )
    assert init(issues=issues, items="Internal Reference,Cost\nB,4\nA,3\n") == 0
    assert written().rate.tolist() == [[3], [2]]


def test_variants_of_a_part_are_not_taken_for_it(init, capsys):
    issues = ISSUES.replace("A,", "A red,").replace("B,", "A blue,")
    assert init(issues=issues, items="Material,Cost\nA,3\n") == 2
    assert "none of its parts" in capsys.readouterr().err


def test_a_guess_at_a_movement_is_marked_and_takes_its_reversal_along(init, tmp_path):
    rows = [(101, "01-01", 50), ("Z61", "01-01", -9), ("Z62", "01-02", 2), ("Z61", "12-31", -1)]
    ledger = "Material,MvT,Date,Quantity\n" + "".join(f"A,{t},2025-{d},{q}\n" for t, d, q in rows)
    assert init(ledger=ledger) == 0
    assert written().rate.item() == 8
    assert "# ASSUMED: The movements 'Z61'" in (tmp_path / "problem.toml").read_text()


def test_stock_is_placed_by_its_locations_and_not_by_numbers_like_them(init, capsys):
    issues = "Item,Warehouse,Date,Quantity\nA,11,2025-01-01,2\nB,12,2025-12-31,3\n"
    totals = "Item,Inventory,Cost\nA,12,5\nB,11,5\n"
    assert init("--out", "other.toml", issues=issues, totals=totals) == 0
    assert "The stock in totals is not used" in capsys.readouterr().err
    counted = "Date,Item,Quantity,Warehouse\n2026-01-05,A,12,11\n2026-01-05,B,11,12\n"
    assert init(counted=counted, issues=issues, totals=totals) == 0
    assert written().today.stock.tolist() == [[12, 0], [0, 11]]


def test_units_and_currencies_in_columns_of_their_own_are_pointed_out(init, capsys):
    items = (
        "Material,Price,Crcy,Lead time,Lead time unit,Min. Lot Size\nA,3,EUR,2,W,0\nB,4,USD,9,D,0\n"
    )
    assert init(items=items, issues=ISSUES) == 0
    warnings = capsys.readouterr().err
    assert "'EUR', 'USD' count as one" in warnings and "also beside 'D', 'W'" in warnings
    assert "Lot Size" not in warnings


def test_a_fault_is_told_once(init, capsys):
    assert init(items="Material,Price,Lead time\nA,3,soon\nB,4,later\n", issues=ISSUES) == 2
    assert capsys.readouterr().err.count("'soon' is") == 1


def test_the_first_of_a_part_s_plants_is_not_carried_into_the_plan(init):
    master = "Material;Werk;Kurztext;Preis\n4711;1000;Schraube;1\n4711;2000;Schraube;1\n"
    assert init(ledger=MB51, master=master) == 0
    assert list(written().parts.carried) == ["Kurztext"]


@pytest.mark.parametrize(
    ("headers", "cells", "rule", "point", "lot", "owned"),
    [
        ("Min,Max", "2,9", "min-max", 2, 7, 9),
        ("ROP,Reorder qty", "2,5", "fixed-lot", 2, 5, 7),
        ("On hand,Meldebestand,Lot size", "1,2,5", "fixed-lot", 2, 5, 7),
        ("On hand,Min,Max,Price", "3,5,9,1", "min-max", 5, 4, 9),
        ("stock,reorder_point", "9,2", "fixed-lot", 2, 7, 9),
    ],
)
def test_present_levels_of_reordering_are_found(init, headers, cells, rule, point, lot, owned):
    assert init(issues=ISSUES, today=f"Material,{headers}\nA,{cells}\nB,{cells}\n") == 0
    row = jaxinv.evaluate(jaxinv.load("problem.toml")).plan.iloc[0]
    assert (row["reorder_point"], row["order_quantity"]) == (point, lot)
    assert (written().settings.get("rule") or "fixed-lot") == rule
    assert written().today.stock[0, 0] == owned


@pytest.mark.parametrize(("headers", "cells"), [("Reorder point", "5"), ("Order quantity", "9")])
def test_units_on_hand_are_not_taken_for_a_maximum(init, capsys, headers, cells):
    assert init(issues=ISSUES, today=f"Material,On hand,{headers}\nA,3,{cells}\n") == 0
    warnings = capsys.readouterr().err
    assert f"'{headers}' is not used" in warnings and "Did you mean" not in warnings
    row = jaxinv.evaluate(jaxinv.load("problem.toml")).plan.iloc[0]
    assert (row["stock"], row["order_quantity"]) == (3, 1)


def test_several_histories_and_a_pattern_become_one(init, tmp_path, capsys):
    (tmp_path / "use-1.csv").write_text(ISSUES)
    (tmp_path / "use-2.csv").write_text(ISSUES.replace("A,2025-01-01,2", "A,2025-06-06,5"))
    assert init("use-*.csv") == 0 and written().rate.tolist() == [[7], [3]]
    other = "Material,Date,Quantity,Buyer,Terms\nA,2025-01-01,9,x,y\nA,2025-02-02,9,x,y\n"
    assert init("use-1.csv", "--out", "other.toml", other=other) == 2
    assert "their columns differ" in capsys.readouterr().err


@pytest.mark.parametrize(
    "orders",
    [
        "Purchasing Document;Material;Net price;Document Date;Order Quantity;"
        "Still to be delivered (qty)\n"
        "45;A;9;03.12.2025;10;4\n46;A;9;14.12.2025;3;3\n47;Z;1;14.12.2025;1;1\n",
        "No.,Item No.,Quantity,Outstanding Quantity,Expected Receipt Date\n1,A,9,7,2026-01-20\n",
        "Vendor,Product,Quantity,Received,Status\nV,A,9,2,Purchase Order\nV,A,5,0,RFQ\n"
        "V,B,1,2,Locked\n",
        "PO number,Item,Due date,Quantity\n1,A,2026-01-20,4\n2,A,2026-02-20,3\n",
        "Item,Quantity,Order date,Receipt date\nA,5,2025-03-03,2025-04-14\nA,7,2025-12-14,\n",
    ],
    ids=["SAP", "Business Central", "Odoo", "open ones only", "among receipts"],
)
def test_open_orders_and_stock_on_hand_become_the_position(init, orders):
    assert init(orders=orders, issues=ISSUES, count="Item,Quantity\nA,1\nA,2\nB,-1\n") == 0
    read = written()
    assert read.position.on_hand.tolist() == [[3], [-1]] and read.today is None
    assert read.position.on_order.tolist() == [[7], [0]]
    assert read.rate.tolist() == [[2], [3]] and read.parts.price.tolist() == [1, 1]


def test_open_orders_are_placed_and_open_sales_are_none(init, capsys):
    orders = "Material;Plant;Open quantity\n4711;2000;6\n"
    sales = "Customer;Material;Plant;Open quantity\nC;4711;1000;50\n"
    assert init(sales=sales, orders=orders, stock=MB52, ledger=MB51, master=MASTER) == 0
    assert written().position.on_order.tolist() == [[0, 6], [0, 0]]
    assert "sales is not used" in capsys.readouterr().err
    assert not Path("problem-orders.xlsx").exists()


def test_receipts_give_the_lead_time(init):
    rows = "".join(f"A;{day}.03.2025;{day}.05.2025;1\n" for day in range(10, 30))
    assert init(issues=ISSUES, past="Artikel;Bestelldatum;Wareneingang;Menge\n" + rows) == 0
    assert written().supply_times.lead_time[0, 0] * 365 == pytest.approx(61, abs=2)


def test_a_known_system_sets_when_it_orders(init):
    assert init(ledger=MB51, levels="MATNR;WERKS;MINBE;BSTFE\n4711;1000;4;5\n4712;2000;;\n") == 0
    assert written().settings["order_when"] == "below" and written().today.stock[0, 0] == 8


def test_units_and_handling_times_are_found(init, capsys):
    items = (Path(__file__).parents[1] / "problem/cases/cases-and-working-days.csv").read_text()
    issues = "Item,Date,Quantity,UOM\nA,2025-01-01,2,Case\nA,2025-12-31,3,Each\n"
    assert init(items=items, issues=issues, units="Item,UOM,Conversion factor\nA,Case,24\n") == 0
    assert written().parts.lead_time * 365 == pytest.approx([24]) and written().rate.item() == 51
    assert "bought by the 'Case' and stocked by the 'Each'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("headers", "cells", "days"),
    [
        ("Del. time", "9", 9),
        ("Lieferzeit in Arbeitstagen", "10", 14),
        ("PREPROCESSING_LEAD_TIME,FULL_LEAD_TIME,POSTPROCESSING_LEAD_TIME", "2,20,3", 27),
    ],
)
def test_lead_times_that_are_short_or_in_pieces(init, headers, cells, days):
    assert init(issues=ISSUES, items=f"Item,{headers}\nA,{cells}\n", cost="Item,Cost\nA,1\n") == 0
    assert written().parts.lead_time * 365 == pytest.approx([days])


@pytest.mark.parametrize(
    ("quantity", "value", "price"),
    [("Packs issued", 0, 28), ("Line Item Quantity", 1, 28), ("Quantity", 0, 1)],
)
def test_a_quantity_in_packs_gets_the_price_of_a_pack(init, capsys, quantity, value, price):
    rows = (
        f"A,{day},{n},1,28,{28 * n * value}\n" for day, n in (("2025-01-01", 2), ("2025-12-31", 3))
    )
    assert init(ledger=f"Item,Date,{quantity},Unit Price,Pack Price,Value\n" + "".join(rows)) == 0
    assert written().parts.price.item() == price
    assert ("price of a pack" in capsys.readouterr().err) == (price == 1)


@pytest.mark.parametrize("header", ["Agency Name", "Shop"])
def test_a_column_of_many_stores_is_pointed_out(init, capsys, header):
    rows = "".join(f"A,S{n},2025-{n % 12 + 1:02}-1{n % 7},1\n" for n in range(80))
    assert init(issues=f"Item,{header},Date,Quantity\n{rows}") == 0
    assert f"unused '{header}'" in capsys.readouterr().err


def test_the_next_command_is_quoted_for_the_system_s_shell(monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    assert for_shell("my plans/p.toml") == "'my plans/p.toml'"
    monkeypatch.setattr(sys, "platform", "win32")
    assert [for_shell(r"C:\plans\p.toml"), for_shell("a b")] == [r"C:\plans\p.toml", '"a b"']


def test_stock_under_its_own_header_is_a_level_and_no_count(init):
    assert init(issues=ISSUES, today="sku,stock\nA,5\n") == 0 and written().position is None
    Path("problem.toml").unlink()
    assert init("issues", "today", count="Item,On hand\nA,2\n") == 0
    assert (written().today.stock[0, 0], written().position.on_hand[0, 0]) == (5, 2)


def test_targets_are_within_reach_of_the_cover_and_no_part_is_free(init, tmp_path):
    """Five years' demand is 5 units of each, against 4 in a lead time: a fill rate of 62.9%."""
    rows = "".join(f"{sku},{price},1460,1\n" for sku, price in enumerate([2, 8, 30, 0, ""]))
    (tmp_path / "rates.csv").write_text("sku,price,lead_time,rate\n" + rows)
    assert run(["init", "rates.csv"]) == 0
    text = (tmp_path / "problem.toml").read_text()
    assert "no plan fills over 62.9% of units" in text and "with 0 (2), count at 8.0" in text
    result = jaxinv.solve(jaxinv.load("problem.toml"))
    assert result.targets.limit.tolist() == [0.53, 0.53, 0.53, 5] and result.targets.met.all()
    assert result.investment == result.plan.stock @ [2, 8, 30, 8, 8]
