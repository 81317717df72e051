"""The sample files, their prices, and their cells as the standard library reads them."""

import csv
import io
from pathlib import Path

import numpy as np
import openpyxl

FILES = Path(__file__).parent.parent / "data" / "files"
Q = [1, 0.95, 0.8]
TABLE_PRICE = 1554.4956221438
PUT_PRICE = 0.0520668479

TEXT = (FILES / "table.csv").read_text("ascii")
HEADER, *ROWS = csv.reader(TEXT.splitlines())
NUMBERS = np.array(ROWS, dtype=float)


def delimited(rows, separator=",", **options):
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator, lineterminator="\n", **options).writerows(rows)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def npz(**arrays):
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()


def saved(folder, contents, name="table.csv"):
    path = folder / name
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return path


def assert_is_the_table(problem):
    np.testing.assert_array_equal(problem.levels, NUMBERS[:, 2:])
    np.testing.assert_array_equal(problem.deflator, NUMBERS[:, 1])
