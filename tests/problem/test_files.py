"""Every form of export gives the clean file's result, or a message that names the cause."""

import unicodedata
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from jaxinv._problem.tables import limits
from tests.problem.helpers import network, refusal, warned

HEADER = ["sku", "description", "price", "lead_time [day]"]
ROWS = [
    ["007", "Pompe à huile", 143450, 70.5],
    ["1E5", 'Valve, 3/4"', 1250.75, 49],
    ["NA", "Düse", 94.5, 7],
    ["4711", "Filter", 12000, 0],
]
BODY = (
    "007,Pompe à huile,143450,70.5\n"
    '1E5,"Valve, 3/4""",1250.75,49\n'
    "NA,Düse,94.5,7\n"
    "4711,Filter,12000,0\n"
)
HEAD = ",".join(HEADER) + "\n"
CLEAN = HEAD + BODY


def written(prices, lead_times=("70.5", "49", "7", "0"), delimiter=",", header=HEADER):
    frame = pd.DataFrame(ROWS, columns=header)
    frame[header[2]], frame[header[3]] = prices, lead_times
    return frame.to_csv(sep=delimiter, index=False)


PLAIN = ["143450", "1250.75", "94.5", "12000"]
COMMAS = ["70,5", "49", "7", "0"]
FORMS = {
    "clean": CLEAN,
    "byte order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": written(PLAIN, delimiter="\t"),
    "pipes": written(PLAIN, delimiter="|"),
    "semicolons": written(PLAIN, delimiter=";"),
    "declared delimiter": "sep=;\n" + written(PLAIN, delimiter=";"),
    "decimal commas": written(["143450", "1250,75", "94,5", "12000"], COMMAS, ";"),
    "quoted decimal commas": written(["143450", "1250,75", "94,5", "12000"], COMMAS),
    "thousands commas": written(["143,450", "1,250.75", "94.5", "12,000"]),
    "thousands points": written(["143.450", "1.250,75", "94,5", "12.000"], COMMAS, ";"),
    "thousands spaces": written(["143 450", "1\u00a0250,75", "94,5", "12\u202f000"], COMMAS, ";"),
    "thousands apostrophes": written(["143'450", "1'250.75", "94.5", "12’000"]),
    "indian grouping": written(["1,43,450", "1,250.75", "94.5", "12,000"]),
    "dollars": written(["$143,450.00", "$ 1,250.75", "US$94.50", "12000 USD"]),
    "euros": written(["€ 143.450,-", "1.250,75 €", "EUR 94,50", "12.000€"], COMMAS, ";"),
    "exponents": written(["1.4345E+05", "1250.75", "9.45e1", "+12000"]),
    "units in cells": written(PLAIN, ["70.5 days", "7 weeks", "168h", "0"]),
    "free headers": written(
        PLAIN, header=[" SKU", "description", "PRICE (£)", "Lead  Time (Days)"]
    ),
    "joined headers": written(PLAIN, header=["Sku", "description", "Price", "LeadTime"]),
    "units in words": written(PLAIN, header=["sku", "description", "price", "lead_time_in_days"]),
    "title rows": "Price list\nPrinted:,2024-01-31\n\n" + CLEAN,
    "blank rows": HEAD + "\n" + BODY.replace("NA,", ",,,\n  \nNA,") + "\n\n",
    "repeated header": HEAD + BODY.replace("NA,", HEAD + "NA,"),
    "rule under the header": HEAD + "---,-----,----,---\n" + BODY,
    "totals row": CLEAN + "Total,,156795.25,126.5\n",
    "short totals row": CLEAN + "\nGrand Total:,,156795.25\n",
    "unlabelled totals row": CLEAN + ",,156795.25,\n",
    "footer": CLEAN + "\n4 rows selected\n",
    "trailing delimiters": HEAD + BODY.replace("\n", ",\n"),
    "spaces behind delimiters": CLEAN.replace(",", ", ").replace(",  ", ", "),
    "row numbers": pd.DataFrame(ROWS, columns=HEADER).to_csv(),
    "keys as formulas": CLEAN.replace("007", '="007"'),
}


def read_parts(source, **given):
    rate = {"holding_rate": "20%/year"}
    return network(parts=source, defaults=rate, without=["holding_cost"], **given)


def assert_clean(read):
    parts = read.parts
    columns = (parts.sku, *parts.carried.values(), parts.price, parts.lead_time)
    assert [list(row) for row in zip(*columns, strict=True)] == ROWS


@pytest.fixture
def save(tmp_path):
    def save(content, name="parts.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def workbook(tmp_path):
    def workbook(edit=None, **sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if edit:
            edit(sheet)
        book.save(tmp_path / "book.xlsx")
        return str(tmp_path / "book.xlsx")

    return workbook


@pytest.mark.parametrize("form", FORMS)
def test_a_text_export_reads_as_the_clean_file(form, save):
    read = read_parts(save(FORMS[form]))
    assert_clean(read)
    assert len(read.warnings) == (form in ("windows-1252", "footer"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (written(["143,450", "1,250", "94", "12"]), ["row 2", "'price'", "'143,450' is ambiguous"]),
        (written(["143.450", "1.250", "94", "12"], COMMAS, ";"), ["'1.250' is ambiguous"]),
        (written(["1.5", "2.5", "3,5", "4"]), ["row 4", "another decimal mark"]),
        (written(["$1", "$2", "€3", "$4"]), ["row 4", "another currency"]),
        (written(["1", "12,34,5", "#N/A", "1.2.3"]), ["3 faults", "'#N/A' is not a number"]),
        (written(["1", "(2)", "3-", "inf"]), ["'(2)' is negative", "'3-' is neg", "is infinite"]),
        (written(PLAIN, ["3/1", "1-2", "1:30", "3 per"]), ["4 faults", "'3/1' cannot be read"]),
        (CLEAN.replace("94.5", "94,5"), ["row 4", "5 cells under 4 headers"]),
        (CLEAN.replace(",Düse", ',"Düse'), ["row 4", "quote is not closed"]),
        (CLEAN.replace(",7\n", ',"7\n'), ["row 4", "quote is not closed"]),
        (CLEAN.replace("price", "price (k€)"), ["'price (k€)'", "not a known unit"]),
        (CLEAN.replace("[day]", "(shifts)"), ["'shifts' is not a known unit"]),
        (CLEAN.replace("[day]", "[1/day]"), ["does not fit"]),
        (CLEAN.replace("description", "Price"), ["two columns mean 'price'"]),
        (CLEAN.replace("sku", "Thing"), ["'sku' is missing", "[columns]"]),
        (CLEAN.replace("price", "prize"), ["'price' is missing", "'prize'"]),
        ("Title\n\n" + CLEAN.replace("94.5", "-1"), ["row 6", "negative"]),
        (CLEAN.encode().replace(b"Filter", b"Filt\xe9r"), ["line 5", "not UTF-8"]),
        ("", ["empty"]),
        (HEAD, ["no parts"]),
        ("<html><table>", ["HTML"]),
        (bytes(range(256)), ["not a text file"]),
        (b"PK\x03\x04 cut short", ["workbook cannot be read"]),
        (b"PAR1 cut short", ["Parquet file cannot be read"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_what_cannot_be_settled_is_refused(content, words, save):
    message = refusal(read_parts, save(content))
    assert all(word in message for word in ["parts.csv", *words]), message


def test_a_point_before_three_digits_is_a_decimal_point_where_that_is_plain(save):
    prices = ["1.250", "2.500", "3", "4"]
    for delimiter in ",;":  # in the second file, the lead times show the convention
        read = read_parts(save(written(prices, delimiter=delimiter)))
        assert read.parts.price.tolist() == [1.25, 2.5, 3, 4]


def test_a_code_page_can_be_named(save):
    path = save("sku,price\nНасос,5\n".encode("cp1251"))
    assert warned(read_parts(path), "Windows-1252", "#cp1250")
    assert read_parts(f"{path}#cp1251").parts.sku.tolist() == ["Насос"]


def test_keys_that_look_the_same_match(save):
    demand = save(unicodedata.normalize("NFD", "sku,rate\n Düse\u00a02 ,3\n"), "demand.csv")
    assert network(parts=[{"sku": "Düse 2"}], demand=demand).rate.tolist() == [[3]]


def test_a_part_called_total_stays(save):
    parts = save("sku,price\nA,5\nB,7\nTotal,6\n")
    read = read_parts(parts, demand=save("sku,rate\nA,1\nB,2\nTotal,3\n", "demand.csv"))
    assert read.rate.ravel().tolist() == [1, 2, 3]


def test_a_last_row_with_a_key_is_no_totals_row_even_if_it_adds_up(save):
    read = read_parts(save("description,sku,price\nx,1,10\ny,2,20\n,3,30\n"))
    assert read.parts.sku.tolist() == ["1", "2", "3"]


def test_doubtful_rows_are_reported(save):
    assert warned(read_parts(save(CLEAN + "Total,,999999,\n")), "row 6", "totals row")
    assert warned(read_parts(save(CLEAN.replace("94.5,7", "94.5"))), "row 4", "fewer cells")
    overflow = HEAD.replace("\n", ",\n") + BODY.replace("94.5", "94,5")
    assert warned(read_parts(save(overflow)), "column 5 has no header")


def test_a_line_break_in_a_cell_keeps_row_numbers_as_a_spreadsheet_shows_them(save):
    content = CLEAN.replace("Pompe à huile", '"Pompe\nà huile"').replace("94.5", "x")
    assert "row 4" in refusal(read_parts, save(content))


@pytest.mark.parametrize(
    "columns",
    [
        {"sku": "Item no", "price": "Cost", "lead_time": "LT [day]"},
        {"item NO": "sku", "Cost": "price", "LT": "lead_time [day]"},
        {"parts": {"sku": ["Material", "Item no"]}, "price": "Cost", "lead_time": "LT"},
    ],
)
def test_own_headers_are_mapped(columns, save):
    path = save("Item no,description,Cost (EUR),LT\n" + BODY)
    assert_clean(read_parts(path, columns=columns))


def test_parquet_and_frames(tmp_path):
    frame = pd.DataFrame(ROWS, columns=HEADER)
    frame.set_axis([5, 9, 2, 1]).to_parquet(tmp_path / "parts.parquet")
    assert_clean(read_parts(tmp_path / "parts.parquet"))
    durations = frame.assign(**{HEADER[3]: pd.to_timedelta(frame[HEADER[3]], unit="D")})
    kinds = frame.astype({"sku": "category"}), frame.astype(object), frame.convert_dtypes()
    for variant in (frame, frame.set_index("sku"), durations, *kinds):
        assert_clean(read_parts(variant))


def test_workbooks(workbook):
    rows = [["Parts"], [], HEADER, *ROWS[:3], [], [4711, *ROWS[3][1:]], ["Total", None, 156795.25]]
    assert_clean(read_parts(workbook(Items=rows)))
    assert_clean(read_parts(workbook(Notes=[["x"]], Parts=rows)))
    path = workbook(Notes=[["x"]], Items=rows)
    assert_clean(read_parts(f"{path}#Items"))
    assert "Name one" in refusal(read_parts, path)
    assert "Did you mean 'Items'" in refusal(read_parts, f"{path}#Item")
    assert_clean(read_parts(f"{Path(__file__).parent / 'parts.xls'}#Items"))


@pytest.mark.parametrize(
    ("cell", "value", "words"),
    [
        ("D3", "#N/A", "row 3, column 'lead_time [day]': '#N/A' is not a number"),
        ("D3", "=2*7", "UNCALCULATED"),
        (
            "A3",
            pd.Timestamp("2024-01-02"),
            "row 3, column 'sku': the sku is missing or is not text",
        ),
        ("XFD1048576", 1, "Clear stray cells"),
    ],
)
def test_cells_that_a_workbook_spoilt_are_not_taken_for_empty(cell, value, words, workbook):
    path = workbook(lambda sheet: sheet.__setitem__(cell, value), Items=[HEADER, *ROWS])
    assert words in refusal(read_parts, path)


def test_a_merged_cell_holds_in_all_its_rows(workbook):
    path = workbook(lambda sheet: sheet.merge_cells("D2:D3"), Items=[HEADER, *ROWS])
    assert read_parts(path).parts.lead_time.tolist() == [70.5, 70.5, 7, 0]


def test_percentages(save, workbook):
    for content in ("holding_rate [1/year]\nA,365,20%", "Holding rate (% p.a.)\nA,365,20"):
        read = read_parts(save("sku,price," + content))
        assert read.parts.holding_cost == pytest.approx([0.2])
    formatted = workbook(Items=[["sku", "price", "holding_rate (%)"], ["A", 1, 0.2]])
    assert "ambiguous" in refusal(read_parts, formatted)


def test_a_missing_file_or_a_folder(save, tmp_path):
    save(CLEAN)
    assert "Did you mean 'parts.csv'" in refusal(read_parts, tmp_path / "Parts.csv")
    assert "a folder" in refusal(read_parts, tmp_path)


def test_oversized_files_are_refused_unread(save):
    assert "20,000,000 rows" in refusal(read_parts, save(b"sku\n" + b"\n" * (limits.MAX_ROWS + 1)))
    with save("").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)  # sparse: it takes no space
    assert "1,000 MB" in refusal(read_parts, file.name)


def test_a_long_file_takes_the_quick_paths_to_the_same_values(save):
    rows = [f"part {number};{number},5" for number in range(3000)]
    parts = save("\n".join(["sku;price", *rows]))
    demand = save("\n".join(["sku;rate", *reversed(rows)]), "demand.csv")
    read = read_parts(parts, demand=demand)
    expected = [number + 0.5 for number in range(3000)]
    assert read.parts.price.tolist() == read.rate.ravel().tolist() == expected
    twice = save("\n".join(["sku;price", *rows, rows[2500]]))
    assert "row 3002: sku 'part 2500' is a duplicate of row 2502" in refusal(read_parts, twice)


@pytest.mark.parametrize(("last", "value"), [("7,25", 7.25), ("1.234", 1234), ("", 0.1)])
def test_a_long_column_of_decimal_commas(tmp_path, last, value):
    rates = [*["0,5", "12,75", "3"] * 400, last]
    path = tmp_path / "demand.csv"
    path.write_text("sku;rate\n" + "".join(f"p{at};{rate}\n" for at, rate in enumerate(rates)))
    read = network(parts=[{"sku": f"p{at}"} for at in range(len(rates))], demand=path)
    assert read.rate.ravel().tolist() == [*[0.5, 12.75, 3] * 400, value]
