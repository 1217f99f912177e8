"""From a JSON body to a typed request. No number is ever a float."""

import json
import re
from collections import Counter
from decimal import Decimal, InvalidOperation
from typing import Any, NoReturn, TypeVar

import msgspec
from fastapi import Request

from models.errors import Invalid, OverLimit
from models.text import quoted
from worker.api.errors import MALFORMED, MISSING_FIELD, UNKNOWN_FIELD
from worker.rejected import Rejected

_MAX_DEPTH = 8
_MAX_CAUSE_CHARS = 200
_SURROGATE = re.compile("[\ud800-\udfff]")
_CODES = {
    "Object contains unknown field": UNKNOWN_FIELD,
    "Object missing required field": MISSING_FIELD,
    "Expected `array` of length <=": OverLimit.code,
}

Body = TypeVar("Body")


async def read_body(request: Request, type: type[Body]) -> Body:
    """No body at all is an empty object."""
    document = _decode(await request.body() or b"{}")
    _check(document, 0)
    try:
        return msgspec.convert(document, type)
    except msgspec.ValidationError as error:
        cause = str(error)
        code = next((code for start, code in _CODES.items() if cause.startswith(start)), None)
        message = f"The body is not valid: {cause[:_MAX_CAUSE_CHARS]}."
        raise Rejected(code or Invalid.code, message) from None


def _decode(body: bytes) -> object:
    # The standard library's decoder, because it can be told to refuse a repeated field.
    if body.startswith(b"\x1f\x8b"):
        _refuse("it is gzip, sent without Content-Encoding: gzip")
    if b"\0" in body:
        _refuse("it contains a NUL byte")
    try:
        return json.loads(
            body.decode("utf-8-sig"),
            parse_float=_number,
            parse_constant=lambda name: _refuse(f"{name} is not a finite number"),
            object_pairs_hook=_object,
        )
    except UnicodeDecodeError:
        _refuse("it is not UTF-8")
    except json.JSONDecodeError as error:
        _refuse(str(error))
    except RecursionError:
        _refuse_depth()
    except ValueError:
        _refuse("a number has too many digits")


def _number(text: str) -> Decimal:
    try:
        return Decimal(text)
    except InvalidOperation:
        _refuse(f"the number {quoted(text)} is out of range")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        _refuse(f"the field {quoted(name)} is repeated")
    return fields


def _check(value: object, depth: int) -> None:
    if isinstance(value, str):
        if _SURROGATE.search(value):
            _refuse(f"{quoted(value)} has half of a surrogate pair")
    elif isinstance(value, list | dict):
        if depth == _MAX_DEPTH:
            _refuse_depth()
        for each in [*value, *value.values()] if isinstance(value, dict) else value:
            _check(each, depth + 1)


def _refuse_depth() -> NoReturn:
    _refuse(f"it is nested more than {_MAX_DEPTH} deep")


def _refuse(cause: str) -> NoReturn:
    raise Rejected(MALFORMED, f"The body cannot be read as JSON: {cause}.") from None
