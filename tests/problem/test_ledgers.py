"""Histories as ERP systems export them. All are synthetic, and their rates are summed by hand."""

import itertools
import random
import statistics
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxinv._problem.history.returns import netted
from tests.problem.helpers import CASES, YEAR, pasted

MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"


@pytest.mark.parametrize(
    "source",
    [
        "issues-negative.csv",
        "ITEMNUM,ACTUALDATE,QUANTITY\n4711,27-OCT-25,-10\n4711,03-FEB-25,-14\n",
        "Artikelnummer;Boekingsdatum;Aantal\n4711;27-10-2025;-10,00\n4711;03-02-2025;-14,00\n",
        "Article\tDate comptable\tQuantité\n4711\t27/10/2025\t10-\n4711\t03/02/2025\t14-\n",
        'Item,Date,Qty\n4711,"Monday, 27 October 2025",(10)\n4711,3 févr. 2025,(14)\n',
        "Item,Date,In Qty,Out Qty\n4711,2025-10-27 09:10:11,0,-24\n4711,2025-02-03 10:00:00,50,0\n",
    ],
)
def test_negative_issues_are_demand(source, rates):
    found, said = rates(source, YEAR)
    assert found == {"4711": 24} and "Issues are negative" in said


LEDGERS = {
    "SAP": "receipts-and-issues.csv",
    "SAP with a reversal": "reversal.csv",
    "SAP, German": (
        "Material;BwA;Pos;Belegdatum;Buch.dat.;Menge in ErfassME;EME\n"
        "4711;101;1;01.01.2025;10.01.2025;20;ST\n4711;261;1;01.01.2025;11.02.2025;7-;ST\n"
        "4711;311;1;01.01.2025;12.02.2025;5-;ST\n4711;201;2;01.01.2025;09.09.2025;3-;ST\n"
    ),
    "SAP, the table without signs": (
        "MATNR,BWART,SHKZG,BUDAT_MKPF,MENGE,MEINS\n4711,101,S,20250110,20.000,EA\n"
        "4711,261,H,20250211,50.000,EA\n4711,262,S,20250302,40.000,EA\n"
    ),
    "SAP, debit and credit alone": (
        "Material,D/C,Pstng Date,Quantity\n4711,S,01/20/2025,20\n4711,H,02/11/2025,10\n"
    ),
    "Maximo": (
        "ITEMNUM,ISSUETYPE,TRANSDATE,QUANTITY\n4711,RECEIPT,2025-01-10T08:00:00+01:00,20\n"
        "4711,ISSUE,2025-02-11T08:00:00+01:00,-12\n4711,RETURN,2025-02-12T08:00:00+01:00,2\n"
    ),
    "Oracle": (
        "ITEM,TRANSACTION_TYPE_NAME,TRANSACTION_DATE,TRANSACTION_QUANTITY,TRANSACTION_UOM,"
        "PRIMARY_QUANTITY\n4711,PO Receipt,10-JAN-25 10.30.00.000000 AM,2,BOX,20\n"
        "4711,WIP Issue,11-FEB-25 01.00.00.000000 PM,-1,BOX,-6\n"
        "4711,Miscellaneous issue,12-MAR-25 01.00.00.000000 PM,-4,Ea,-4\n"
        "4711,Subinventory Transfer,13-MAR-25 01.00.00.000000 PM,-9,Ea,-9\n"
    ),
    "Business Central, Dutch": (
        "Boekingsdatum;Boekingssoort;Artikelnr.;Aantal\n20-1-2025;Inkoop;4711;20\n"
        "11-2-2025;Verbruik;4711;-7\n9-9-2025;Verkoop;4711;-3\n10-9-2025;Transfer;4711;-5\n"
    ),
    "Business Central, French": (
        "Date comptabilisation;Type écriture;N° article;Quantité\n20/01/2025;Achat;4711;20\n"
        "11/02/2025;Consommation;4711;-7\n09/09/2025;Vente;4711;-3\n"
    ),
    "Dynamics 365": (
        "Item number,Physical date,Reference,Quantity\n4711,1/20/2025,Purchase order,20.00\n"
        "4711,2/11/2025,Sales order,-10.00\n"
    ),
    "ERPNext": (
        "posting_date,item_code,actual_qty,voucher_type\n2025-01-10,4711,20,Purchase Receipt\n"
        "2025-02-11,4711,-10,Delivery Note\n2025-03-11,4711,-2,Stock Reconciliation\n"
    ),
    "Odoo": (
        "Date,Product,From,To,Done\n2025-01-10 09:00:00,4711,Partners/Vendors,WH/Stock,20\n"
        "2025-02-11 09:00:00,4711,WH/Stock,Partners/Customers,7\n"
        "2025-03-11 09:00:00,4711,WH/Stock,Virtual Locations/Production,3\n"
    ),
    "Odoo, by reference": (
        "Date,Reference,Product,Quantity\n2025-01-10,WH/IN/00001,4711,20\n"
        "2025-02-11,WH/OUT/00001,4711,7\n2025-03-11,WH/OUT/00002,4711,3\n"
    ),
    "a header that nobody knows": (
        "sku,date,Vorgang,qty\n4711,2025-01-10,Wareneingang,20\n4711,2025-02-11,Entnahme,10\n"
    ),
    "SAP's codes under any header": (
        "sku,date,Code,qty\n4711,2025-01-10,101,20\n4711,2025-02-11,261,10\n"
    ),
    "ERPNext, with a type that only its sign explains": (
        "Date,Item,Qty,Voucher Type\n20-01-2025,4711,20,Purchase Receipt\n"
        "11-02-2025,4711,-7,Stock Entry\n12-02-2025,4711,-3,Delivery Note\n"
    ),
    "cancelled rows": (
        "sku,date,qty,Status\n4711,2025-01-10,20,Cancelled\n4711,2025-02-11,10,Done\n"
    ),
}


@pytest.mark.parametrize("system", LEDGERS)
def test_a_ledger_with_other_movements_stops_with_the_option_that_reads_it(system, rates):
    found, said = rates(LEDGERS[system], YEAR)
    assert found is None
    assert rates(LEDGERS[system], f"{YEAR} {pasted(said, '--where')}")[0] == {"4711": 10}


def test_the_stop_shows_each_type_with_its_sum(rates):
    said = rates("receipts-and-issues.csv")[1]
    assert "101: 2 rows, sum 60" in said and "261: 2 rows, sum 7" in said
    own_codes = "sku,Movement type,date,qty\nA,Z1,2025-01-10,20\nA,Z2,2025-02-11,3\n"
    assert "Z1: 1 row, sum 20" in rates(own_codes)[1]
    assert "no row holds '999'" in rates("reversal.csv", '--where "Movement type=999"')[1]
    assert rates("reversal.csv", f'{YEAR} --where "movement type!=101"')[0] == {"4711": 10}


def test_words_in_a_description_are_no_movement_types(rates):
    text = "sku,Text,date,qty\nA,Transfer pump,2025-01-10,2\nB,Delivery valve,2025-02-11,3\n"
    assert rates(text, YEAR)[0] == {"A": 2, "B": 3}


def test_both_signs_without_a_type_need_an_answer(rates):
    text = "sku,date,qty\nA,2025-01-10,20\nA,2025-02-11,-30\nA,2025-03-12,-4\n"
    assert "2 quantities are negative (together -34)" in rates(text, YEAR)[1]
    assert rates(text, f"{YEAR} --issues negative --negative zero")[0] == {"A": 34}
    assert rates(text, f"{YEAR} --issues negative")[0] == {"A": 14}
    assert "nothing would be demand" in rates("issues-negative.csv", "--issues positive")[1]


@pytest.mark.parametrize(
    "rows",
    [
        ["261,2025-04-22,-40", "262,2025-04-23,40"],
        ["262,2025-05-02,40", "261,2025-04-22,-40"],
        ["262,2025-04-22,40", "261,2025-04-22,-40"],
    ],
    ids=["next day", "next month, past another issue", "same day, newest first"],
)
def test_a_reversed_issue_leaves_no_trace_in_the_variance(rows, rates):
    head = "Material,MvT,Posting date,Quantity\n"
    issues = "A,261,2025-02-11,-3\nA,261,2025-04-23,-4\nA,201,2025-09-09,-3\n"
    lengths = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
    demand = [0, 3, 0, 4, 0, 0, 0, 0, 3, 0, 0, 0]
    means = [10 * length / 365 for length in lengths]
    pearson = sum((x - m) ** 2 / m for x, m in zip(demand, means, strict=True)) / 11
    text = head + issues + "".join(f"A,{row}\n" for row in rows)
    assert rates(text, YEAR, column=-1)[0] == {"A": round(pearson, 6)}


def test_returns_are_netted_as_a_stack_of_orders_would():
    rng = random.Random(0)
    items, quantities = [], []
    for item in range(200):
        sizes = rng.sample(range(1, 40), 8)  # all differ, so that none is a reversal
        quantities += [size * rng.choice([0.1, 0.1, -0.1]) for size in sizes]
        items += [item] * 8
    expected = np.zeros(len(items))
    for _, rows in itertools.groupby(range(len(items)), items.__getitem__):
        stack, owed = [], 0
        for row in rows:
            expected[row], owed = max(quantities[row], 0), owed + max(-quantities[row], 0)
            stack.append(row)
            for earlier in reversed(stack):
                taken = min(owed, expected[earlier])
                expected[earlier], owed = expected[earlier] - taken, owed - taken
    left = netted(np.array(items), np.arange(len(items)) % 8, np.array(quantities), 8)
    np.testing.assert_allclose(left, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("new-part.csv", {"old": 48, "new": 48}),
        (
            "Material;Angelegt am;01.2025;02.2025;03.2025\nold;00.00.0000;4;4;4\n"
            "new;17.02.2025;0;4;4\n",
            {"old": 48, "new": 48},
        ),
        (
            "Artikel,Aanmaakdatum,Datum,Aantal\nold,2019-01-01,2025-01-01,3\n"
            "new,2025-10-20,2025-12-31,4\n",
            {"old": 3, "new": 20},
        ),
    ],
)
def test_a_new_part_counts_from_its_own_date(source, expected, rates):
    before, said = rates(source)
    assert before["new"] < expected["new"]
    assert rates(source, pasted(said, "--column"))[0] == expected


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("months-to-come.csv", "last 7 months"),
        (f"Item,{MONTHS}\nA,6,6,6,6,6,6,6,6,,,,\nB,1,,2,1,1,1,1,1,,,,\n", "last 4 months"),
        (
            "sku,month,qty\n" + "".join(f"A,2025-0{m},{6 * (m < 6)}\n" for m in range(1, 9)),
            "last 3",
        ),
        (f"sku,{MONTHS}\nA,{'6,' * 11}1\nB,{'20,' * 11}4\n", "19% of the usual"),
    ],
)
def test_periods_to_come_and_one_just_begun_are_pointed_out(source, words, rates):
    said = rates(source)[1]
    assert words in said
    found, said = rates(source, pasted(said, "--end"))
    assert found["A"] == 72 and "The last" not in said and "in the last" not in said


def test_the_present_month_is_pointed_out(rates):
    months = pd.period_range(end=date.today(), periods=3, freq="M").astype(str)
    assert "is not over" in rates(f"sku,{','.join(months)}\nA,2,1,3\n")[1]


@pytest.mark.parametrize(
    ("source", "mark", "rate"),
    [
        ("thousands-point.tsv", ",", 4000),
        ("sku,date,qty\n4711,2025-01-15,1.000\n4711,2025-04-15,500\n", ",", 1500),
        ("Material|Datum|Menge\n4711|2025-01-15|1.234\n4711|2025-04-15|2.345\n", ",", 3579),
        ("sku\tdate\tqty\n4711\t15.01.2025\t-1.001\n4711\t15.04.2025\t-2.001\n", ",", 3002),
        ("three-decimals.csv", ",", 6),
        ('sku,date,qty\n4711,2025-01-15,"2,000"\n4711,2025-04-15,"1,500"\n', ".", 3500),
        ("sku;date;qty\n4711;2025-01-15;2,000-\n4711;2025-04-15;1,500-\n", ",", 3.5),
    ],
)
def test_a_separator_before_three_digits_needs_the_decimal_mark(source, mark, rate, rates):
    found, said = rates(source, YEAR)
    assert found is None and f'--decimal "{mark}"' in said and "add a 0" not in said
    assert rates(source, f"{YEAR} --decimal {mark}")[0] == {"4711": rate}


def test_the_amounts_of_a_ledger_show_its_decimal_mark(rates):
    text = "sku;date;qty;Betrag\nA;15.01.2025;2,000;1.234,50\nA;15.04.2025;1,000;617,25\n"
    found, said = rates(text, YEAR)
    assert found == {"A": 3} and "as in the column 'Betrag'" in said


ONE_AND_TWO = "A" + ",1,0" * 12 + "\nB" + ",2" * 24 + "\n"
NUMBERS = ",".join(map(str, range(1, 13)))


@pytest.mark.parametrize(
    ("source", "flags"),
    [
        ("two-row-header.csv", ""),
        ("two-row-header.csv", "--header-row 1,2"),
        ("two-row-header.csv", "--header-row 2"),
        (f"Usage\nsku{',2024' * 12}{',2025' * 12}\n,{NUMBERS},{NUMBERS}\n{ONE_AND_TWO}", ""),
        (
            f",FY2024{',' * 12}FY2025{',' * 11}\nsku"
            + f",{MONTHS[12:]},{MONTHS[:11]}" * 2
            + f"\n{ONE_AND_TWO}",
            "",
        ),
        (f"sku,Year,{MONTHS}\nA,2024{',1' * 12}\nB,2024{',2' * 12}\nB,2025{',2' * 12}\n", ""),
        ("sku,Jahr,Monat,Menge\nA,2024,1,12\nB,2025,12,48\n", ""),
        ("sku,Qty Jan 25,Value Jan 25,Qty Feb 25,Value Feb 25\nA,1,9,0,0\nB,2,7,2,7\n", ""),
        (
            ",Menge,,Wert,\nsku,01.2025,02.2025,01.2025,02.2025\nA,1,0,9,0\nB,2,2,7,7\n",
            "--header-row 1,2",
        ),
        (ONE_AND_TWO, "--header-row 0 --period month"),
    ],
)
def test_periods_that_are_named_in_pieces(source, flags, rates):
    assert rates(source, flags)[0] == {"A": 6, "B": 24}


def test_weeks_are_told_from_months_by_their_numbers(rates):
    weeks = ",".join(f"2025{week:02}" for week in range(1, 21))
    assert rates(f"sku,{weeks}\nA{',7' * 20}\n")[0] == {"A": 365}


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("flags", ["", "--header-row 1,2", "--header-row 1-6", "--header-row 2"])
def test_a_header_of_six_rows_with_a_title_over_its_first_weeks(flags, rates, tmp_path):
    weeks = [*range(1, 53), 1, 2]
    rows = [
        ["SKU nr", "cost price", "lead time", "DEMAND (UNITS)", None, *[2012] * 50, 2013, 2013],
        [None, "per unit", None, *(f"week {week}" for week in weeks)],
        [None, "(net)"],
        [None, "(Euro)", "(weeks)"],
        [None, 0.2, "16w/far"],
        [None, None, "7w/near"],
        [1, 2.5, 7, *[7] * 54],
        [2, 2.5, 16, *[0, 7] * 27],
    ]
    found, said = rates(workbook(tmp_path / "h.xlsx", rows), flags)
    assert found == {"1": 365, "2": 182.5} and "54 weeks" in said


@pytest.mark.parametrize(
    "headers",
    [
        ",latest,last -1,last -2",
        "Code,current month,1 month ago,2 months ago",
        "sku,0,-1,-2",
        "sku,M,M-1,M-2",
    ],
)
def test_periods_that_are_counted_back(headers, rates):
    text = f"{headers}\nSKU_1,9,0,3\nSKU_2,2,2,2\n"
    assert rates(text, "--period month")[0] == {"SKU_1": 48, "SKU_2": 24}
    assert rates(text, "--period month --end -1")[0] == {"SKU_1": 18, "SKU_2": 24}


@pytest.mark.parametrize(
    "text",
    [
        "SKU_1,1,2,3\nSKU_2,2,2,2\n",
        "Pump,9,0,3\nValve,2,2,2\n",
        "4711,2025-01-15,2\n4711,2025-02-15,3\n",
        "Pump,15.01.2025,2.5\nValve,15.02.2025,3\n",
    ],
)
def test_a_row_of_data_is_never_a_header(text, rates):
    found, said = rates(text, "--period month")
    assert found is None and "--header-row 0" in said


def test_columns_without_a_header_go_by_their_letters(rates):
    flags = f"{YEAR} --header-row 0 --column sku=A --column date=B --column quantity=3"
    assert rates("4711,2025-01-15,2\n4711,2025-02-15,3\n", flags)[0] == {"4711": 5}


RULE = "-" * 60 + "\n"
HEAD = f"{RULE}| |Material|Kurztext  |Werk|Buch.dat. |    Menge|BME|\n|{RULE[2:-1]}|\n"
ROWS = [
    ("4711", "1000", "2025-01-15", 2),
    ("4711", "2000", "2025-04-15", 1),
    ("4711", "1000", "2025-09-15", 3),
]
HTML = (
    "<html><body><table><tr><th>Item<th>Storeroom<th>Actual Date<th>Quantity"
    + "".join("<tr>" + "".join(f"<td>{cell}&nbsp;</td>" for cell in row) for row in ROWS)
    + "</table>\n"
)
XML = (
    '<?xml version="1.0"?>\n<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet" '
    'xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet"><Worksheet><Table>'
    + "".join(
        "<Row>" + "".join(f'<Cell><Data ss:Type="String">{c}</Data></Cell>' for c in row) + "</Row>"
        for row in [("Material", "Plant", "Date", "Quantity"), *ROWS]
    )
    + "</Table></Worksheet></Workbook>"
)
LISTS = {
    "with rules": "list-with-rules.txt",
    "in pages, with subtotals and a bar in a text": (
        f"21.12.2025   Dynamische Listenausgabe   1\n{HEAD}"
        '| |4711    |"A" 1|2   |1000|15.01.2025|       2-|ST |\n'
        "| |4711    |Ventil    |1000|15.09.2025|       3-|ST |\n"
        f"|*|4711    |          |1000|          |       5-|ST |\n{RULE}"
        f"\f21.12.2025   Dynamische Listenausgabe   2\n{HEAD}"
        "| |4711    |Ventil    |2000|15.04.2025|       1-|ST |\n"
        f"|*|        |          |    |          |       6-|ST |\n{RULE}"
    ).replace("\n", "\r\n"),
    "with tabs, in UTF-16": (
        "21.12.2025\t\tDynamic List Display\n\n\tMaterial\tText\tPlnt\tPstng Date\t  Quantity\n\n"
        '\t4711\t"A" valve\t1000\t15.01.2025\t   2-\n\t4711\tx\t1000\t15.09.2025\t   3-\n'
        "*\t\t\t1000\t\t   5-\n\t4711\tx\t2000\t15.04.2025\t   1-\n"
    ).encode("utf-16"),
    "with subtotals that have no mark": (
        "Material,Plant,Posting Date,Quantity\n4711,1000,2025-01-15,-2\n4711,1000,2025-09-15,-3\n"
        "4711,1000,,-5\n4711,2000,2025-04-15,-1\n4711,2000,,-1\n,,,-6\n"
    ),
    "of an SQL client": (
        "+--+--+\n| ITEMNUM | STORELOC | TRANSDATE | QUANTITY |\n+------+------+\n"
        + "".join("| " + " | ".join(map(str, row)) + " |\n" for row in ROWS)
        + "+------+------+\n3 rows in set\n"
    ),
    "of SQL*Plus": (
        "\nITEMNUM  LOCATION   STORELOC ACTUALDATE   QUANTITY\n"
        "-------- ---------- -------- ---------- ----------\n"
        + "".join("{:8} pump house {:8} {} {:10}\n".format(*row) for row in ROWS)
        + "\n3 rows selected.\n"
    ),
    "as a web page": HTML,
    "as a web archive": f"MIME-Version: 1.0\nContent-Type: text/html; charset=utf-8\n\n{HTML}",
    "as Excel's XML": XML,
    "by subinventory": "Item,Subinventory,Date,Qty\n"
    + "".join("{},{},{},{}\n".format(*r) for r in ROWS),
    "by magasin": "Article,Magasin,Date,Qté\n" + "".join("{},{},{},{}\n".format(*r) for r in ROWS),
}


@pytest.mark.parametrize("form", LISTS)
def test_a_list_gives_each_store_its_own_rate(form, rates):
    assert rates(LISTS[form], YEAR)[0] == {"4711 1000": 5, "4711 2000": 1}


def test_an_unused_column_of_few_values_is_named(rates):
    assert rates("storeroom.csv", YEAR)[0] == {"A CENTRAL": 5, "A GARAGE": 1}
    text = (CASES / "storeroom.csv").read_text().replace("Storeroom", "Crib")
    found, said = rates(text, YEAR)
    assert found == {"A": 6} and "'Crib' ('CENTRAL', 'GARAGE')" in said
    assert rates(text, f"{YEAR} {pasted(said, '--column')}")[0]["A GARAGE"] == 1


def test_subtotals_of_a_pivot_table_are_no_parts(rates):
    text = (
        "sku,2024,2025\nA,1,3\nB,2,2\nPumps Total,3,5\nTotal oil,1,1\nC,4,4\nGesamtergebnis,8,10\n"
    )
    assert rates(text)[0] == {"A": 2, "B": 2, "Total oil": 1, "C": 4}


def test_a_brand_called_total_stays_even_if_it_happens_to_add_up(rates):
    assert rates("sku,2024,2025\nA,1,3\nTotal oil,1,3\nB,2,0\n")[0]["Total oil"] == 2
    assert rates("sku,2024,2025\nA,1,0\nB,2,1\nTotal oil,2,2\nC,1,1\n")[0]["Total oil"] == 2
    ledger = "sku,date,qty\nA,2025-01-15,1\nB,2025-01-16,1\nTotal oil,2025-01-17,2\n"
    assert rates(ledger, YEAR)[0]["Total oil"] == 2


@pytest.mark.parametrize("header", ["UoM", "Mengeneinheit", "Eenheid", "EUn"])
def test_one_part_in_two_units_of_measure_is_a_fault(header, rates):
    text = f"sku,date,qty,{header}\nA,2025-01-15,2,PC\nA,2025-02-16,1,BOX\nB,2025-02-17,1,KG\n"
    assert "'A' has quantities in 'PC', 'BOX'" in rates(text, YEAR)[1]
    assert rates(text.replace("BOX", "Stk"), YEAR)[0] == {"A": 3, "B": 1}
    assert rates(text, f"{YEAR} --column unit=")[0] == {"A": 3, "B": 1}


@pytest.mark.parametrize(
    "text",
    [
        "sku,2025-01,2025-02,2025-03,2025-04,2025-05\nA,6,90,junk,0,3\n",
        "sku,month,qty\nA,2025-01,6\nA,2025-02,90\nA,2025-03,5\nA,2025-05,3\n",
    ],
)
def test_skipped_periods_count_for_nothing(text, rates):
    flags = "--skip 2025-02..2025-03"
    assert rates(text, flags)[0] == {"A": 36}
    assert rates(text, flags, column=-1)[0] == {"A": statistics.variance([6, 0, 3]) / 3}
    assert "no month of the history" in rates(text, "--skip 2024-01")[1]


@pytest.mark.parametrize(
    ("row", "flag"),
    [("A,00.00.0000,5", "--where"), (",2025-03-01,5", "--where"), ("A,2025-03-01,tbd", "--blank")],
)
def test_a_spoilt_row_is_refused_with_an_option_that_passes_it_by(row, flag, rates):
    text = f"sku,date,qty\nA,2025-01-15,2\n{row}\nA,2025-06-17,1\n"
    found, said = rates(text, YEAR)
    assert found is None and "row 3" in said
    assert rates(text, f"{YEAR} {pasted(said, flag)}")[0] == {"A": 3}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("A,1970-01-01,1", "--start 2025-01-01"),
        ("A,2052-02-01,1", "--end 2025-02-28"),
        ("4.71E+17,2025-02-01,1", "spreadsheet rounded"),
        ("007,2025-02-01,1\n7,2025-02-02,1", "'007' and '7' count as two"),
        ("A,2025-02-01,1\nA,2025-02-02,4012345678901", "decides its rate"),
    ],
)
def test_slips_in_a_ledger_are_pointed_out(rows, words, rates):
    assert words in rates(f"sku,date,qty\nA,2025-01-15,2\nA,2025-02-17,1\n{rows}\n")[1]


def test_the_last_movement_beside_columns_of_periods_is_no_ledger(rates):
    assert rates("sku,Buchungsdatum,Anzahl,2023,2024,2025\nA,2025-03-03,9,1,2,3\n")[0] == {"A": 2}


def test_a_long_ledger_gives_the_sums_of_its_rows(rates):
    rng = np.random.default_rng(0)
    rows = 60_000
    ledger = pd.DataFrame(
        {
            "Document": np.arange(rows),
            "Material": np.char.add(" P", rng.integers(0, 300, rows).astype(str)),
            "Plant": rng.choice(["X", "Y"], rows),
            "MvT": rng.choice([101, 201, 261], rows),
            "Date": rng.choice(
                pd.date_range("2025-01-01", "2025-12-31").strftime("%d.%m.%Y 8:00"), rows
            ),
            "Qty": rng.integers(-9, 0, rows) / 2,
        }
    )
    text = ledger.to_csv(sep=";", decimal=",", index=False) + ";;;;;\n*;;;261;;-5,0\n"
    issues = ledger[ledger["MvT"] > 101].groupby(["Material", "Plant"])["Qty"].sum()
    expected = {" ".join(key).strip(): -total for key, total in issues.items()}
    assert rates(text, "--where MvT=201,261")[0] == expected


def test_the_table_opens_rightly_in_any_spreadsheet(rates, tmp_path):
    rates('sku,2024,2025\n"x;=1+1",1,3\nDüse,2,2\n')
    written = (tmp_path / "demand.csv").read_bytes()
    assert written.startswith(b"\xef\xbb\xbf") and b";=" not in written
