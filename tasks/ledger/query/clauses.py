"""From `filter[]` and `sort[]` to SQL. Names come from our table, and values are always bound."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

from models.dates import checked_date
from models.errors import Invalid
from models.text import MAX_REASON_CHARS, quoted, text_fault
from tasks.ledger.query.objects import Field, Object, Type

MAX_FILTERS = 20
MAX_SORTS = 5
MAX_IN_VALUES = 100

_OPERATORS = {"EQ": "=", "NE": "IS DISTINCT FROM", "LT": "<", "LE": "<=", "GT": ">", "GE": ">="}
_FILTER = re.compile(r"(\w+)\.(EQ|NE|LT|LE|GT|GE|SW|IN):(.*)", re.I | re.S | re.A)
_SORT = re.compile(r"(\w+)(?:\.(ASC|DESC))?", re.I | re.A)
_NUMBER = re.compile(r"-?[0-9]{1,24}(\.[0-9]{1,9})?")
# Where a missing value sorts: a keyset cannot be compared with NULL.
_LOWEST = {
    "text": "''",
    "integer": "-1",
    "money": "-1e20",
    "date": "'0001-01-01'",
    "moment": "'epoch'",
}


class SortKey(NamedTuple):
    sql: str
    type: Type = "text"
    descending: bool = False


class Conditions:
    """Conditions that must all hold, and the values bound to them."""

    def __init__(self, *sql: str, **values: object) -> None:
        self.sql, self.values = list(sql), values

    def __str__(self) -> str:
        return " AND ".join(self.sql)

    def add_filter(self, of: Object, given: str) -> None:
        if not (parts := _FILTER.fullmatch(given)):
            raise Invalid(
                f"Filter {quoted(given)} is not FIELD.OPERATOR:VALUE, with an operator of "
                f"{', '.join(_OPERATORS)}, SW or IN."
            )
        name = known_name("field", parts[1], of.fields)
        field, operator, text = of.fields[name], parts[2].upper(), parts[3]
        if operator in ("EQ", "NE") and text == "null":
            self.sql.append(f"{field.sql} IS {'NULL' if operator == 'EQ' else 'NOT NULL'}")
        elif operator in ("EQ", "IN"):
            texts = _listed(text) if operator == "IN" else [text]
            self.add_one_of(field, [typed_value(name, field.type, each) for each in texts])
        elif operator != "SW":
            value = self._bind(typed_value(name, field.type, text))
            self.sql.append(f"{field.sql} {_OPERATORS[operator]} {value}")
        elif field.type == "text":
            prefix = self._bind(typed_value(name, "text", text))
            self.sql.append(f"starts_with({field.sql}, {prefix})")
        else:
            raise Invalid(f"SW compares text, and {name} is not text.")

    def add_one_of(self, field: Field, values: Sequence[object]) -> None:
        self.sql.append(f"{field.sql} IN ({', '.join(map(self._bind, values))})")
        if field.owner:
            self.add_one_of(Field(field.owner), [str(each).rpartition(".")[0] for each in values])

    def add_after(self, keys: Sequence[SortKey], values: Sequence[object]) -> None:
        """The rows after `values`, written so that an index on the first key gives the start."""
        rest = "false"
        for key, value in reversed(list(zip(keys, map(self._bind, values), strict=True))):
            beyond = f"{key.sql} {'<' if key.descending else '>'}"
            rest = f"{beyond}= {value} AND ({beyond} {value} OR {rest})"
        self.sql.append(rest)

    def _bind(self, value: object) -> str:
        name = f"value_{len(self.values)}"
        self.values[name] = value
        return f":{name}"


def sort_key(of: Object, given: str) -> SortKey:
    if not (parts := _SORT.fullmatch(given)):
        raise Invalid(f"Sort {quoted(given)} is not FIELD.ASC or FIELD.DESC.")
    field = of.fields[known_name("field", parts[1], of.fields)]
    sql = f"coalesce({field.sql}, {_LOWEST[field.type]})" if field.nullable else field.sql
    return SortKey(sql, field.type, (parts[2] or "").upper() == "DESC")


def known_name(what: str, given: str, names: Iterable[str]) -> str:
    """Our spelling of a name given in any case."""
    spellings = {name.lower(): name for name in names}
    if given.lower() not in spellings:
        choices = ", ".join(spellings.values()) or "none"
        raise Invalid(f"This object has no {what} {quoted(given)}. It has {choices}.")
    return spellings[given.lower()]


def typed_value(name: str, type: Type, text: str) -> object:
    if type == "flag":
        if text.lower() not in ("true", "false"):
            raise Invalid(f"{name} {quoted(text)} is not true or false.")
        return text.lower() == "true"
    if type == "date":
        return checked_date(name, text)
    if type == "moment":
        return _moment(name, text)
    if type == "text":
        if text and (fault := text_fault(text, MAX_REASON_CHARS)):
            raise Invalid(f"{name} {quoted(text)} {fault}.")
        return text
    if not _NUMBER.fullmatch(text):
        raise Invalid(f"{name} {quoted(text)} is not a plain number of at most 9 decimal places.")
    return Decimal(text)


def _moment(name: str, text: str) -> datetime:
    try:
        # An offset's "+" that was not escaped in the URL arrives as a space.
        moment = datetime.fromisoformat(re.sub(r"(T\S+) (?=\d\d:?\d\d$)", r"\1+", text))
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise Invalid(f"{name} {quoted(text)} is not a time like 2026-01-31T23:00:00Z.") from None


def _listed(text: str) -> list[str]:
    values = [each.strip() for each in text[1:-1].split(",")]
    if text[:1] + text[-1:] != "[]" or not all(values) or len(values) > MAX_IN_VALUES:
        raise Invalid(f"IN takes 1 to {MAX_IN_VALUES} values as [a,b], not {quoted(text)}.")
    return values
