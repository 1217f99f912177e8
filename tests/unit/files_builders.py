"""Small fund files, and the funds that they hold."""

import csv
import io
import zipfile
from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import xlsxwriter

from models.fund_row import FundRow
from worker.files.funds import read_funds

HEADER = ["ID", "Account ID", "Funded Balance", "Balance", "Funding Price"]
HEADER += ["Start Date", "End Date"]
ROWS = [
    ["f-1", "a-1", "2400", "310.5", "75.25", "2025-03-01", "2025-04-01"],
    ["f-2", "a-2", "60", "0", "1999.00", "2025-05-20", "2025-08-20"],
]
FUNDS = [
    FundRow(row, id, account, *map(Decimal, figures), *map(date.fromisoformat, (start, end)))
    for row, (id, account, *figures, start, end) in enumerate(ROWS, 2)
]


def as_csv(rows, separator=",", line_end="\n", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end, **options).writerows(rows)
    return text.getvalue()


def as_xlsx(*sheets, corner=(0, 0), hidden=(), **options):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True, **options}) as book:
        day = book.add_format({"num_format": "dd/mm/yyyy"})
        moment = book.add_format({"num_format": "dd/mm/yyyy hh:mm"})
        for place, rows in enumerate(sheets):
            sheet = book.add_worksheet()
            if place in hidden:
                sheet.hide()
            for r, row in enumerate(rows, corner[0]):
                for c, cell in enumerate(row, corner[1]):
                    if isinstance(cell, date):
                        sheet.write(r, c, cell, moment if isinstance(cell, datetime) else day)
                    elif cell == "#N/A":
                        sheet.write_formula(r, c, "=NA()", None, cell)
                    else:
                        sheet.write(r, c, cell)
    return data.getvalue()


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def table(**columns):
    """Rows that differ from the first of ROWS in the given columns, such as End_Date=[…]."""
    given = {name.replace("_", " "): cells for name, cells in columns.items()}
    count = len(next(iter(given.values())))
    usual = {name: [cell] * count for name, cell in zip(HEADER, ROWS[0], strict=True)}
    every = usual | {"Balance": ["0"] * count, "Funding Price": ["75"] * count} | given
    return [list(every), *map(list, zip(*every.values(), strict=True))]


def saved(folder, content):
    """A file with no extension, since only the content may count."""
    if isinstance(content, list):
        content = as_csv(content)
    path = folder / "funds"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, warnings=None, zone="UTC", **options):
    warn = ([] if warnings is None else warnings).append
    return list(read_funds(saved(folder, content), timezone=ZoneInfo(zone), warn=warn, **options))


def at_rows(*numbers):
    return [fund._replace(row=number) for fund, number in zip(FUNDS, numbers, strict=True)]
