import sys
from datetime import date, datetime

import pytest

from invgym.errors import InputError
from invgym.studies.demand import read_histories

openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("python_calamine")

SALES = [["Date", "Item", "Qty"], [date(2024, 1, 2), "007", 3], [datetime(2024, 1, 4, 9, 30), 1234, 2.0]]
DEMAND = {"007": [3, 0, 0], "1234": [0, 0, 2]}


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


@pytest.fixture
def read(tmp_path):
    def read(book, **options):
        book.save(tmp_path / "demand.dat")  # the content tells the format, whatever the name
        found = read_histories(tmp_path / "demand.dat", **options)
        return {item: series.tolist() for item, series in found.demand.items()}

    return read


def test_the_one_sheet_with_a_table_is_read(read):
    book = workbook(Cover=[["Sales report"], ["Year", 2024]], Sales=SALES, Old=SALES[:1] + SALES[1:] * 2)
    book["Old"].sheet_state = "hidden"
    assert read(book) == DEMAND


def test_two_tables_need_a_choice(read):
    book = workbook(North=[["Tea"], [1], [2], [3]], South=SALES)
    with pytest.raises(InputError, match=r"sheets 'North' and 'South'.*--sheet"):
        read(book)
    assert read(book, sheet="south") == DEMAND


def test_errors_give_the_row_that_the_spreadsheet_shows(read):
    book = workbook(Sales=[[], [], [None, "Tea"], [None, 4], [None, 1.234]])
    with pytest.raises(InputError, match=r"row 5, column 'Tea'.*not a whole number"):
        read(book)


def test_a_merged_label_stands_for_all_its_rows(read):
    book = workbook(Sales=[["Item", "Month", "Qty"], ["Tea", "2024-01", 1], [None, "2024-02", 2]])
    book["Sales"].merge_cells("A2:A3")
    assert read(book) == {"Tea": [1, 2]}


def test_a_stray_far_cell_is_refused_before_the_sheet_is_allocated(read):
    book = workbook(Sales=SALES)
    book["Sales"]["XFD5000"] = "x"
    with pytest.raises(InputError, match="XFD5000"):
        read(book)


def test_without_the_extra_the_message_names_it(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"invgym\[spreadsheets\]"):
        read(workbook(Sales=SALES))
