"""Sheets for people: a title, readable headers that stay in view, and totals per currency."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import Any, Literal, NamedTuple

from models.money import EXACT
from worker.files.cells import SPREADSHEET_DIGITS

# A longer list goes on in another sheet. Excel's limit is 1,048,576, and totals need room.
MAX_LIST_ROWS = 1_000_000
_MAX_TEXT_CHARS = 2_000
_MAX_WIDTH = 70
_LINE_POINTS, _MAX_ROW_POINTS = 15, 409
_FIRST_YEAR = 1901  # Excel has no dates before 1900, and miscounts that year

_INK, _GREY, _WASH = "#1F3552", "#595959", "#EEF2F7"
_LOOKS: dict[str, dict[str, object]] = {
    "title": {"bold": True, "font_size": 15, "font_color": _INK},
    "heading": {"bold": True, "font_size": 12, "font_color": _INK},
    "note": {"font_color": _GREY},
    "header": {"bold": True, "font_color": "white", "bg_color": _INK, "valign": "top"},
    "body": {"valign": "top"},
    "total": {"bold": True, "bg_color": _WASH},
    "first total": {"bold": True, "bg_color": _WASH, "top": 1},
}


class Column(NamedTuple):
    field: str  # of the rows
    label: str
    # How a figure is totalled: a balance is that of the first or the last row. None is for text.
    total: Literal["sum", "first", "last", "none"] | None = None


Totals = dict[str, dict[str, Any]]  # by currency and field


class Sheet:
    """Written from the top down. A string cell is never a formula, so text needs no guard."""

    def __init__(self, book: Any, name: str, title: str, notes: Sequence[str]) -> None:
        self._book, self._name, self._title, self._notes = book, name, title, notes
        self._format = cache(self._new_format)
        self._pages = 0
        self._widths: dict[int, int] = {}
        self._begin_page()

    def open_on_this(self) -> None:
        self._page.activate()

    def say(self, text: str, look: str = "note") -> None:
        self._page.write_string(self._row, 0, text[:_MAX_TEXT_CHARS], self._format(look))
        self._row += 1

    def section(self, heading: str, columns: Sequence[Column], rows: Iterable[Any]) -> None:
        """One of several short tables."""
        self.say(heading, "heading")
        self._header(columns)
        for row in rows:
            self._cells([getattr(row, column.field) for column in columns], "body")
        self._row += 1
        self._fit()

    def listing(self, columns: Sequence[Column], rows: Iterable[Any], empty: str) -> Totals:
        """The sheet's one table, of any length, with its totals if a column has any."""
        totalled = [column for column in columns if column.total not in (None, "none")]
        totals: Totals = {}
        top = self._begin_list(columns)
        for row in rows:
            if self._row - top > MAX_LIST_ROWS:
                self._end_list(top, columns)
                self.say("Continued on another sheet, where the totals are.")
                self._begin_page()
                top = self._begin_list(columns)
            cells = [getattr(row, column.field) for column in columns]
            self._cells(cells, "body")
            if totalled:
                _add(totals.setdefault(row.currency, {}), totalled, row)
        self._end_list(top, columns)
        if self._row == top + 1:
            self.say(empty)
        self._row += bool(totals)  # a gap keeps the totals out of the filter
        for place, (currency, figures) in enumerate(sorted(totals.items())):
            named = {columns[0].field: "Total", "currency": currency, **figures}
            self._cells([named.get(c.field) for c in columns], "total" if place else "first total")
        self._fit()
        return totals

    def _begin_page(self) -> None:
        self._pages += 1
        name = self._name if self._pages == 1 else f"{self._name} {self._pages}"
        page = self._page = self._book.add_worksheet(name)
        page.hide_gridlines(2)
        page.set_landscape()
        page.fit_to_pages(1, 0)
        page.set_footer("&L&A&RPage &P of &N")
        self._row = 0
        self.say(self._title, "title")
        for note in self._notes:
            self.say(note)
        self._row += 1

    def _begin_list(self, columns: Sequence[Column]) -> int:
        top = self._row
        self._header(columns)
        self._page.set_row(top, 2 * _LINE_POINTS)  # the filter's buttons go below the labels
        self._page.freeze_panes(top + 1, 0)
        self._page.repeat_rows(top)
        return top

    def _end_list(self, top: int, columns: Sequence[Column]) -> None:
        self._page.autofilter(top, 0, self._row - 1, len(columns) - 1)
        self._fit()

    def _header(self, columns: Sequence[Column]) -> None:
        for place, column in enumerate(columns):
            style = self._format("header", align="right" if column.total else "left")
            self._page.write_string(self._row, place, column.label, style)
            self._widen(place, len(column.label) + 1)
        self._row += 1

    def _cells(self, cells: Sequence[object], look: str) -> None:
        widths = [self._cell(place, cell, look) for place, cell in enumerate(cells)]
        for place, width in enumerate(widths):
            if width > self._widths[place]:
                self._widen(place, width)
        if (longest := max(widths)) > _MAX_WIDTH:  # not every program fits a row to wrapped text
            lines = longest // _MAX_WIDTH + 2
            self._page.set_row(self._row, min(lines * _LINE_POINTS, _MAX_ROW_POINTS))
        self._row += 1

    def _cell(self, place: int, cell: object, look: str) -> int:
        """Returns how wide it is."""
        page, at = self._page, (self._row, place)
        if isinstance(cell, int | Decimal):
            text = f"{Decimal(cell):f}"
            if len(text.replace(".", "").strip("-0")) > SPREADSHEET_DIGITS:
                # A number cell would lose its last digits.
                page.write_string(*at, text, self._format(look, align="right"))
            else:
                digits = f"#,##0.{'0' * len(text.partition('.')[2])}".rstrip(".")
                shown = f'{digits}_);({digits});"-"_)'
                page.write_number(*at, float(cell), self._format(look, shown))
            return len(text) * 4 // 3 + 2
        if isinstance(cell, date) and cell.year >= _FIRST_YEAR:
            shown = "yyyy-mm-dd hh:mm:ss" if isinstance(cell, datetime) else "yyyy-mm-dd"
            page.write_datetime(*at, cell, self._format(look, shown, "left"))
            return len(shown)
        text = "" if cell is None else str(cell)
        if len(text) > _MAX_TEXT_CHARS:
            text = f"{text[:_MAX_TEXT_CHARS]}…"
        if text:
            page.write_string(*at, text, self._format(look, "@", "left", len(text) > _MAX_WIDTH))
        elif look != "body":
            page.write_blank(*at, None, self._format(look))
        return len(text)

    def _new_format(self, look: str, shown: str = "", align: str = "", wrap: bool = False) -> Any:
        indent = int(align == "left")  # to part text from a figure on its left
        more = {
            "num_format": "" if wrap else shown,
            "align": align,
            "text_wrap": wrap,
            "indent": indent,
        }
        return self._book.add_format(_LOOKS[look] | {k: v for k, v in more.items() if v})

    def _widen(self, place: int, width: int) -> None:
        self._widths[place] = max(self._widths.get(place, 0), min(width, _MAX_WIDTH))

    def _fit(self) -> None:
        for place, width in self._widths.items():
            self._page.set_column(place, place, width * 1.1 + 2)


def _add(totals: dict[str, Any], columns: Sequence[Column], row: Any) -> None:
    for field, _, how in columns:
        value = getattr(row, field)
        if field not in totals or how == "last":
            totals[field] = value
        elif how == "sum":
            totals[field] = EXACT.add(totals[field], value)
