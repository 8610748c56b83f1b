"""Which rows of a ledger are demand. All are synthetic, and their rates are summed by hand."""

import pytest

from tests.problem.helpers import YEAR, pasted


def ledger(header, *rows):
    """Rows of a type or a state and a quantity, each in a month of its own."""
    lines = (f"A;2025-{month:02}-1{month % 9};{row}\n" for month, row in enumerate(rows, start=1))
    return f"Item;Date;{header};Quantity\n" + "".join(lines)


@pytest.mark.parametrize(
    ("source", "shown"),
    [
        ("oracle.csv", "Intransit Shipment: 1 row, sum -100"),
        ("erpnext.csv", "0: 1 row, sum 40"),
        ("odoo.csv", "Waiting Availability: 1 row, sum 50"),
        ("sap-texts.csv", "GI phys.inv.: whse: 1 row, sum -90"),
        (ledger("Transaction Type", "WIP Issue;-6", "Sales Order Pick;-9"), "Pick: 1 row, sum -9"),
        (ledger("Type", "Move Order Issue;-6", "Int Order Direct Ship;-9"), "sum -9"),
        (ledger("Trx type", "WIP Issue;-8", "RMA Receipt;2", "WIP Completion Return;-9"), "sum -9"),
        (ledger("Bewegungsartentext", "WA für Auftrag;-6", "WA Inventur: Lager;-9"), "sum -9"),
        (ledger("Movement Type Text", "GI for order;-6", "TF to stck in trans.;-9"), "sum -9"),
        (ledger("MvT", "601;-7", "653;1", "702;-9", "541;-9"), "702: 1 row, sum -9"),
        (ledger("Entry Type", "Sale;-6", "Negative Adjmt.;-9"), "sum -9 (no demand)"),
        (ledger("Postenart", "Verbrauch;-6", "Abgang;-9"), "sum -9 (no demand)"),
        (ledger("Boekingssoort", "Verkoop;-6", "Negatieve correctie;-9"), "sum -9 (no demand)"),
        (ledger("Type écriture", "Vente;-6", "Négatif (ajust.);-9"), "sum -9 (no demand)"),
        (ledger("Bewegungsart", "Abgang;6", "Zugang;9"), "Abgang: 1 row, sum 6 (issue)"),
        (ledger("Movement", "Stock-Out;-6", "Stock-In;9", "Expired;-9"), "sum -9 (no demand)"),
        (ledger("state", "done;6", "assigned;9", "confirmed;9"), "assigned: 1 row, sum 9"),
        (ledger("Statut", "Fait;6", "En attente de disponibilité;9"), "sum 9"),
        (ledger("Document Status", "Submitted;6", "Draft;9"), "Draft: 1 row, sum 9"),
        (ledger("Issue", "Sold;-2", "Deducted;-4", "On order;-9"), "On order: 1 row, sum -9"),
        (ledger("is_cancelled", "0;6", "1;9"), "1: 1 row, sum 9"),
    ],
)
def test_what_is_no_demand_is_shown_with_the_option_that_leaves_it_out(source, shown, rates):
    found, said = rates(source, YEAR)
    assert found is None and shown in said
    assert [*rates(source, f"{YEAR} {pasted(said, '--where')}")[0].values()] == [6]


def test_a_subcontractor_s_use_is_demand(rates):
    said = rates("sap-543.csv", YEAR)[1]
    assert rates("sap-543.csv", f"{YEAR} {pasted(said, '--where')}")[0] == {"A": 26}
    assert rates(ledger("BWART", "543;9", "544;3", "261;1"), YEAR)[0] == {"A": 7}


@pytest.mark.parametrize(
    ("source", "rate"),
    [
        ("returns.csv", 48),
        (ledger("Reason", "Damage;7", "Wear;3"), 10),
        (ledger("DocType", "SALE;7", "SALESRETURN;3"), 4),
        (ledger("Vorgang", "Materialentnahme;7", "Materialrückgabe;3"), 4),
        (ledger("Movement", "issue_to_ward;-7", "customer_return_receipt;-3"), 4),
    ],
)
def test_a_return_is_told_by_its_type(source, rate, rates):
    assert rates(source, YEAR)[0] == {"A": rate}


@pytest.mark.parametrize(
    ("source", "flags", "shown"),
    [
        (ledger("Movement type", "Z61;-2", "Z61;-4"), "", "Z61: 2 rows, sum -6 (unknown)"),
        (ledger("MvT", "101;9", "261;-2", "ZX;-4"), "--where MvT!=101", "ZX: 1 row, sum -4"),
        (ledger("Movement type", "Issue;2", "Sample issue;4"), "", "Sample issue: 1 row, sum 4"),
        (ledger("Status", "Done;2", "Quarantine;4"), "", "Quarantine: 1 row, sum 4"),
        (ledger("Status", "New;2", "Repaired;4"), "", "New: 1 row, sum 2"),
    ],
)
def test_an_unknown_type_or_state_that_counts_is_shown_with_its_sum(source, flags, shown, rates):
    found, said = rates(source, f"{YEAR} {flags}")
    assert found == {"A": 6} and shown in said


def test_a_purpose_tells_what_a_voucher_s_type_leaves_open(rates):
    rows = "Stock Entry;Material Issue;-6", "Stock Entry;Material Transfer;-9"
    text, flags = (
        ledger("Voucher Type;Purpose", *rows),
        f'{YEAR} --where "Voucher Type=Stock Entry"',
    )
    said = rates(text, flags)[1]
    assert rates(text, f"{flags} {pasted(said, '--where')}")[0] == {"A": 6}


SITES = "Item,Plant,Date,Document No.,Qty\nA,X,2025-03-03,1,-2\nA,Y,2025-04-04,2,-7\n"


@pytest.mark.parametrize(
    "source",
    [
        SITES + "A,X,2025-05-05,3,-7\nA,Y,2025-05-09,3,7\n",
        SITES + "A,X,2025-05-05,3,-7\nA,Y,2025-05-05,3,3\nA,Y,2025-05-05,3,4\n",
        SITES + "A,X,2025-12-31,3,-7\nA,Y,2026-01-02,3,7\n",
        SITES + "A,X,2025-03-03,1,-7\nA,Y,2025-03-03,1,7\n",
        "Item,Warehouse,Date,Voucher #,In Qty,Out Qty\nA,X,2025-03-03,1,0,-2\n"
        "A,Y,2025-04-04,2,0,-7\nA,X,2025-05-05,3,0,-7\nA,Y,2025-05-05,3,7,0\n",
        "item_code,s_warehouse,t_warehouse,posting_date,qty\nA,X,,2025-03-03,2\nA,Y,,2025-04-04,7\n"
        "A,X,Y,2025-05-05,7\n",
    ],
    ids=["in transit", "split", "over the end", "beside an issue", "in and out", "in one row"],
)
def test_a_transfer_between_sites_is_no_demand(source, rates):
    assert rates(source, YEAR)[0] == {"A X": 2, "A Y": 7}


def test_transfers_can_count_for_the_site_that_sends_them(rates):
    found, said = rates("transfers.csv", YEAR)
    assert found == {"A Main": 24, "A Van": 120}
    flags = f"{YEAR} {pasted(said, '--transfers')} --issues negative --negative zero"
    assert rates("transfers.csv", flags)[0] == {"A Main": 144, "A Van": 120}


def test_a_return_under_its_issue_s_document_is_no_transfer(rates):
    flags = f"{YEAR} --issues negative --negative zero"
    assert rates(SITES + "A,X,2025-06-06,1,2\n", flags)[0] == {"A X": 2, "A Y": 7}
