"""An entry of the log in words, for the terminal, the console and the auditor's pack."""

import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import Any

# PostgreSQL gives an object's keys back by length. These come first, and the rest after them.
_ORDER = (
    *("kind", "as", "status", "through", "closedThrough", "fileName", "name", "days", "count"),
    *("counts", "total", "success", "failed", "skipped", "created", "updated", "unchanged"),
    *("opening", "funded", "used", "breakage", "recognized", "voided", "adjusted", "closing"),
    *("reason", "before", "after"),
)
_LABELS = {"recognized": "recognised", "sha256": "SHA-256"}
_CURRENCY = re.compile("[A-Z]{3}")


def details(data: Mapping[str, Any], listed: int = 5) -> Iterator[tuple[str, str]]:
    """Each label and its text. What is empty is left out, and a list is cut after `listed`."""
    for name, value in _ordered(data):
        label = _label(name)
        label = label[0].upper() + label[1:]
        if not (value and isinstance(value, list) and isinstance(value[0], dict)):
            if said := _said(value, listed):
                yield label, said
            continue
        for row in value[:listed] if name == "before" else value:
            yield _row(label, row, listed)
        if name == "before" and value[listed:]:
            yield "Other reasons for a hold", f"{len(value) - listed:,}"


def _row(label: str, row: Mapping[str, Any], listed: int) -> tuple[str, str]:
    if "fundIds" in row:
        held = f" (held for: {row['reason']})" if row.get("reason") else ""
        return "Funds", _said(row["fundIds"], listed) + held
    if "currency" in row:
        figures = {name: Decimal(each) for name, each in row.items() if name != "currency"}
        return f"{label} in {row['currency']}", _said(figures, listed)
    return label, _said(row, listed)


def _said(value: object, listed: int) -> str:
    if isinstance(value, dict):
        parts = (
            (_label(name), _said(Decimal(each) if _CURRENCY.fullmatch(name) else each, listed))
            for name, each in _ordered(value)
            if each or type(each) is not int  # a count of none
        )
        return ", ".join(f"{name} {said}" for name, said in parts if said)
    if isinstance(value, list):
        rest = f" and {len(value) - listed:,} more" if value[listed:] else ""
        return ", ".join(_said(each, listed) for each in value[:listed]) + rest
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | Decimal):
        return f"{Decimal(value):,f}"
    return str(value or "")


def _ordered(data: Mapping[str, Any]) -> list[tuple[str, Any]]:
    def place(name: str) -> tuple[int, bool, str]:
        rank = _ORDER.index(name) if name in _ORDER else len(_ORDER)
        return rank, name.endswith("Id") or name == "sha256", name

    return [(name, data[name]) for name in sorted(data, key=place)]


def _label(name: str) -> str:
    words = re.sub("(?<=[a-z])[A-Z]", lambda capital: f" {capital[0].lower()}", name)
    return _LABELS.get(name) or re.sub(r" id(?=s?$)", " ID", words)
