"""Figures as people write them, and which decimal mark each column uses."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from typing import Literal

from models.errors import Invalid
from models.fund_row import PRIORITIES
from models.money import ZERO, currency_digits
from models.text import quoted
from worker.files.cells import SPREADSHEET_DIGITS, RawCell, Unreadable, every_cell, read_text, shown
from worker.files.date_order import Style
from worker.files.residue import from_float, from_text

Mark = Literal["point", "comma"]

_MAX_NUMBER_CHARS = 100
_MAX_WHOLE_NUMBER = 10**18
_PLAIN_FIGURE = r"[0-9]{1,30}+(?:\.[0-9]{1,9}+)?+"
_PLAIN = re.compile(_PLAIN_FIGURE).fullmatch
# Too short to be a float that was printed in full.
are_plain = every_cell(r"(?![0-9.]{17})" + _PLAIN_FIGURE)
_TYPOGRAPHY = str.maketrans(
    "\xa0\u202f\u2009\u2019\u2212" + "".join(map(chr, range(0xFF0B, 0xFF1A))),
    "   '-+,-./0123456789",
)
_PARTS = re.compile(
    r"(?P<before>[^0-9.,]*(?:(?<=[A-Za-z]{2})\. ?)?)"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?P<exponent>[eE][+-]?[0-9]{1,3})?"
    r"(?P<after>[^0-9]*)"
)
_SIGN = re.compile(r"([+-]?)([^+()-]*)([+-]?)#([^+()-]*)(-?)|([^+()-]*)\(([^+()-]*)#([^+()-]*)\)")
_CURRENCY_WORDS = {"kr", "kr.", "zł", "Kč", "Ft", "Fr.", "Rs", "Rs.", "R", "RM", "円", "元", "원"}
_USUAL_SIGNS = {"EUR": "€", "GBP": "£", "JPY": "¥"}
# The accounting format's zero when it has no sign. Only the padding tells it from "no value".
_PADDED_DASH = re.compile(r"\s*-\s+").fullmatch
# How a spreadsheet shortens 12 digits or more in a column of the general format.
_SHORTENED = re.compile(r"[1-9][.,][0-9]{1,5}E\+1[12]")


def _digits_pattern(decimal: str, group: str) -> re.Pattern[str]:
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if group == "," else ""
    thousands = rf"[1-9][0-9]{{0,2}}(?P<group>[{group} '])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    return re.compile(rf"(?P<whole>[0-9]*|{thousands}{lakhs})(?:[{decimal}](?P<part>[0-9]*))?")


_DIGITS: dict[Mark, re.Pattern[str]] = {
    "point": _digits_pattern(".", ","),
    "comma": _digits_pattern(",", "."),
}


def read_number(mark: Mark, cell: RawCell) -> Decimal | None:
    if isinstance(cell, float):
        return from_float(cell)
    if isinstance(cell, date):
        raise Unreadable(
            "is a figure that a spreadsheet has turned into a date; import the file that it opened"
        )
    if mark == "point" and _PLAIN(cell):
        return Decimal(cell)
    if _PADDED_DASH(cell):
        return ZERO
    if (text := read_text(cell)) is None:
        return None
    values, _ = _readings(text)
    if mark not in values:
        raise Unreadable(f"is not a number with a decimal {mark}" if values else "is not a number")
    return from_text(values[mark])


def plain_numbers(cells: Sequence[RawCell]) -> list[Decimal] | None:
    """What `read_number` gives for each cell with a decimal point, if none needs a closer look."""
    return list(map(Decimal, cells)) if are_plain(cells) else None


def read_whole_number(mark: Mark, cell: RawCell) -> int | None:
    if (value := read_number(mark, cell)) is None:
        return None
    if value != value.to_integral_value():
        raise Unreadable("is not a whole number")
    if abs(value) > _MAX_WHOLE_NUMBER:
        raise Unreadable("is too large")
    return int(value)


def read_priority(mark: Mark, cell: RawCell) -> int | None:
    words = set(re.split(r"[\s()]+", shown(cell).lower())) - {""}
    for name, value in PRIORITIES.items():
        if words in ({name}, {name, str(value)}):
            return value
    try:
        return read_whole_number(mark, cell)
    except Unreadable:
        raise Unreadable("is not a whole number, High, Medium or Low") from None


def _readings(text: str) -> tuple[dict[Mark, Decimal], str]:
    """The value under each mark that gives one, and the currency sign beside it."""
    text = text.translate(_TYPOGRAPHY)
    if len(text) > _MAX_NUMBER_CHARS:
        return {}, ""
    if text.count("-") == 1 and _is_currency(currency := text.replace("-", "").strip()):
        return dict.fromkeys(_DIGITS, ZERO), currency  # the accounting format's zero: "$ -"
    parts = _PARTS.fullmatch(text)
    around = parts and _SIGN.fullmatch(f"{parts['before']}#{parts['after']}".replace(" ", ""))
    if not parts or not around:
        return {}, ""
    pieces = [piece for piece in around.groups() if piece]
    signs = [piece for piece in pieces if piece in "+-"]
    currency = "".join(piece for piece in pieces if piece not in "+-")
    if len(signs) > 1 or (currency and not _is_currency(currency)):
        return {}, ""
    minus = "-" if signs == ["-"] or text.endswith(")") else ""
    values: dict[Mark, Decimal] = {}
    for mark, pattern in _DIGITS.items():
        found = pattern.fullmatch(parts["digits"])
        if not found or not (found["whole"] or found["part"]):
            continue
        whole = re.sub("[^0-9]", "", found["whole"])
        if not parts["exponent"] or whole == found["whole"]:
            values[mark] = Decimal(f"{minus}{whole}.{found['part'] or ''}{parts['exponent'] or ''}")
    return values, currency


def _is_currency(text: str) -> bool:
    if text in _CURRENCY_WORDS or currency_digits(text) is not None:
        return True
    # A sign, alone or after a country's letters as in US$. Cents would change the value.
    found = re.fullmatch(r"[A-Z]{0,3}([^¢])", text)
    return found is not None and unicodedata.category(found[1]) == "Sc"


class MarkEvidence:
    """What the cells of one column show about its decimal mark. Examples are for messages."""

    def __init__(self, column: str) -> None:
        self.column = column
        self.proofs: dict[Mark, str] = {}
        self.doubts: dict[Mark, str] = {}  # by the mark that they contain: 1.234 or 1,234
        self.currencies: set[str] = set()
        self.shortened: str | None = None
        self.thousands_cell: str | None = None  # a number cell that could have been 1.234
        self.short_point_text = False  # a figure that a number cell could have held

    def add(self, rows: Sequence[int], cells: Sequence[RawCell]) -> None:
        if are_plain(cells) and ("point" in self.proofs or "." not in "".join(cells)):
            return
        for cell in dict.fromkeys(cells):
            if isinstance(cell, float) and cell >= 1000 and cell.is_integer():
                self.thousands_cell = self.thousands_cell or self._example(rows, cells, cell)
            if not isinstance(cell, str) or cell.isdigit():
                continue
            if "point" in self.proofs and _PLAIN(cell):
                continue
            try:
                text = read_text(cell) or ""
            except Unreadable:
                continue
            values, currency = _readings(text)
            if currency:
                self.currencies.add(currency)
            if self.shortened is None and _SHORTENED.fullmatch(text):
                self.shortened = self._example(rows, cells, cell)
            if len(values) == 1:
                if "point" in values and len(text) <= SPREADSHEET_DIGITS:
                    self.short_point_text = True
                examples, mark = self.proofs, next(iter(values))
            elif values and values["point"] != values["comma"]:
                examples, mark = self.doubts, "comma" if "," in text else "point"
            else:
                continue
            if mark not in examples:
                examples[mark] = self._example(rows, cells, cell)

    def _example(self, rows: Sequence[int], cells: Sequence[RawCell], cell: RawCell) -> str:
        return f"{quoted(shown(cell))} (row {rows[cells.index(cell)]}, {self.column})"

    def mark(
        self,
        columns: Sequence["MarkEvidence"],
        *,
        comma_separated: bool,
        dates: Style,
        warn: Callable[[str], None],
    ) -> Mark:
        """The column's own proof, else that of the other columns, else a clean file's point."""
        if len(self.proofs) > 1:
            raise Invalid(
                f"{self.proofs['point']} has a decimal point but {self.proofs['comma']} has a "
                "decimal comma. Correct the file, or choose with --decimal point|comma."
            )
        in_file = {mark: example for each in columns for mark, example in each.proofs.items()}
        if own := next(iter(self.proofs), None):
            # A spreadsheet that expects the other mark turns 1234.567 into 1.234.567.
            if len(in_file) > 1:
                warn(
                    f"{self.column} was read with a decimal {own}, as in {self.proofs[own]}, "
                    "though other columns differ. If that is wrong, use --decimal point|comma."
                )
            return own
        if not self.doubts:
            return "point"
        if len(in_file) == 1:
            return next(iter(in_file))
        example = self.doubts.get("comma") or self.doubts["point"]
        commas = in_file or any("comma" in each.doubts for each in columns)
        if commas or dates == "dotted" or not (comma_separated or dates == "iso"):
            raise Invalid(
                f"{example} could have decimals or a thousands separator, and nothing in the file "
                "settles it. Name the decimal mark with --decimal point|comma."
            )
        # Google Sheets separates with commas in every region.
        if not (comma_separated and dates == "iso"):
            warn(
                f"{example} was read with a decimal point. "
                "If the point separates thousands, use --decimal comma."
            )
        return "point"


def check_signs(columns: Sequence[MarkEvidence], currency: str) -> None:
    """A default currency must not contradict the file."""
    dollars = ("$", f"{currency[:2]}$") if currency.endswith("D") else ()
    signs = {sign for column in columns for sign in column.currencies}
    if others := signs - {currency, _USUAL_SIGNS.get(currency), *dollars}:
        raise Invalid(
            f"Amounts are marked {', '.join(sorted(others))}, but new funds would be in "
            f"{currency}. Name their currency with --currency, or add a Currency column."
        )


def figure_warnings(columns: Sequence[MarkEvidence]) -> Iterator[str]:
    """Signs that a spreadsheet has changed some figures."""
    for column in columns:
        if column.shortened:
            yield f"{column.shortened} may have been rounded by a spreadsheet. Check it."
    example = next((each.thousands_cell for each in columns if each.thousands_cell), None)
    if example and any(each.short_point_text for each in columns):
        yield (
            f"Figures with a decimal point are text, but {example} is a number cell. A spreadsheet "
            "that expects a decimal comma does that, and turns 1.234 into 1234. If any figure had "
            "three decimals, import the file that it opened."
        )
