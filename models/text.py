"""Limits on the text that users give us, and how it and counts are written in messages."""

import re

from models.errors import Invalid

MAX_ID_CHARS = 128
MAX_NAME_CHARS = 255
MAX_REASON_CHARS = 500
_MAX_QUOTED_CHARS = 60

# Control characters would break logs and terminals; PostgreSQL stores neither NUL nor surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def text_fault(value: str, max_chars: int = MAX_ID_CHARS) -> str | None:
    """Why `value` cannot be stored as one line of text, or None if it can."""
    if len(value) > max_chars:
        return f"is longer than {max_chars} characters"
    if not value or value.isspace():
        return "is blank"
    if not value.isprintable() and (found := _UNPRINTABLE.search(value)):
        name = "a NUL byte" if found[0] == "\0" else "an unprintable character"
        return f"contains {name} (U+{ord(found[0]):04X})"
    return None


def checked_text(what: str, value: str, max_chars: int = MAX_ID_CHARS) -> str:
    """`value` without surrounding space, or a refusal that names `what`."""
    value = value.strip()
    if fault := text_fault(value, max_chars):
        raise Invalid(f"{what} {quoted(value)} {fault}.")
    return value


def quoted(value: object) -> str:
    """A user's value, short and inert enough for a message."""
    text = str(value)
    return repr(text if len(text) <= _MAX_QUOTED_CHARS else text[:_MAX_QUOTED_CHARS] + "…")


def count_of(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
