"""Where a page ended, as an opaque text that fits only the query that gave it out.

A cursor holds nothing but fields of the caller's own last row, and scope is applied after it.
So its checksum needs no secret: it is there to catch a cursor that was altered or misapplied.
"""

import base64
import hashlib
from collections.abc import Sequence
from decimal import Decimal

import msgspec

from models.errors import Invalid
from models.money import plain
from models.text import quoted

_CHECKSUM_BYTES = 8


def write_cursor(query: object, values: Sequence[object]) -> str:
    texts = [f"{plain(each):f}" if isinstance(each, Decimal) else str(each) for each in values]
    content = msgspec.json.encode(texts)
    checksum = hashlib.sha256(msgspec.json.encode(query) + content).digest()[:_CHECKSUM_BYTES]
    return base64.urlsafe_b64encode(checksum + content).decode().rstrip("=")


def read_cursor(query: object, cursor: str, count: int) -> list[str]:
    try:
        content = base64.urlsafe_b64decode(cursor + "==")[_CHECKSUM_BYTES:]
        texts = msgspec.json.decode(content, type=list[str])
    except (ValueError, msgspec.DecodeError):
        raise bad_cursor(cursor) from None
    if len(texts) != count or write_cursor(query, texts) != cursor:
        raise bad_cursor(cursor)
    return texts


def bad_cursor(cursor: str) -> Invalid:
    return Invalid(
        f"The cursor {quoted(cursor)} is not one that this query gave out. "
        "Send nextPage unchanged, with the same filter[] and sort[]."
    )
