"""Messages name a command's options. Here the same choices are fields of a form."""

import re

from models.text import quoted

# An import's option, the field that stands for it, and that field's label.
OPTIONS = {
    "--currency": ("currency", "Currency"),
    "--as-of": ("as_of", "Usage as of"),
    "--date-order": ("date_order", "Date order"),
    "--decimal": ("decimal_mark", "Decimal mark"),
    "--encoding": ("encoding", "Encoding"),
    "--end-date": ("end_date_inclusive", "End Date is the last valid day"),
    "--ignore-times": ("ignore_times", "Ignore times of day"),
    "--skip-invalid": ("skip_invalid", "Skip invalid rows"),
    "--correct": ("correct", "Correct conflicts"),
    "--complete": ("complete", "The file has every fund"),
    "--replace": ("replace", "Replace funds"),
    "--org": ("org", "Org"),
}
LABELS = dict(OPTIONS.values())

# A quoted value is the user's own, so it is matched only to be left alone.
_OPTION = re.compile(
    rf"(?<!\w)'[^']*'|(?<!\S)({'|'.join(OPTIONS)})\b(?: (?:dmy\|mdy|point\|comma|inclusive))?"
)


def in_console(message: str) -> str:
    return _OPTION.sub(lambda found: f"“{OPTIONS[found[1]][1]}”" if found[1] else found[0], message)


def fields_named(*messages: str) -> set[str]:
    return {OPTIONS[each][0] for text in messages for each in _OPTION.findall(text) if each}


def about(message: str, fund_id: str | None) -> str:
    """Without the ID that it begins with, for a row that already names the fund."""
    rest = message.removeprefix(f"{quoted(fund_id or '')} ")
    return rest[:1].upper() + rest[1:] if rest != message else message
