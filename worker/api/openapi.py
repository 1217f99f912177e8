"""/openapi.json: what the framework reads from the routes, and what it cannot see there."""

from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any

import msgspec
from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from tasks.core.idempotency import KEPT_DAYS, MAX_KEY_CHARS
from tasks.ledger.query.objects import OBJECTS, Object
from worker.api import replies
from worker.api.envelope import TRACK_ID_PATTERN
from worker.api.errors import TOKEN_PATH

_Schema = dict[str, Any]

_REFERENCE = "#/components/schemas/{name}"
_OPEN_PATHS = (TOKEN_PATH, "/healthz", "/readyz")
_TEXT = {"type": "string"}
_FIELD_SCHEMAS: dict[str, _Schema] = {
    "text": _TEXT,
    "flag": {"type": "boolean"},
    "integer": {"type": "integer"},
    "quantity": {"type": "number"},
    "money": {"type": "number"},
    "date": {"type": "string", "format": "date"},
    "moment": {"type": "string", "format": "date-time"},
}
_MEANINGS = {
    "200": "Done.",
    "202": "Accepted. Poll the process at the Location header.",
    "4XX": "Refused, and nothing changed.",
    "5XX": "A fault of ours. A 503 is temporary, and has Retry-After.",
}
_HEADERS: dict[str, tuple[str, _Schema]] = {
    "Zuora-Track-Id": ("Echoed, stored and logged.", {"pattern": TRACK_ID_PATTERN}),
    "Zuora-Entity-Ids": ("One entity. Required when the client has several.", {}),
    "Zuora-Org-Ids": ("Comma-separated. All of the client's orgs when absent.", {}),
    "Zuora-Version": ("Accepted, to no effect.", {}),
    "Idempotency-Key": (
        f"For {KEPT_DAYS} days, a repeat has no further effect, and another request is a 422.",
        {"minLength": 1, "maxLength": MAX_KEY_CHARS},
    ),
    "Prefer": ("respond-async for a 202 at once, or wait=N to wait N seconds at most.", {}),
}
_ABOUT = (
    "Expires prepaid balance funds, each exactly once. Numbers are exact, with up to 13 digits "
    "before the point and 9 after. A body may be gzipped, and is at most 1 MB. "
    "Every reply has a Zuora-Request-Id header."
)
TOKEN_FORM: _Schema = {
    "type": "object",
    "properties": {
        "grant_type": {"type": "string", "enum": ["client_credentials"]},
        "client_id": _TEXT,
        "client_secret": _TEXT,
        "scope": {"type": "string", "description": "`read` gives a token that only reads."},
    },
    "required": ["grant_type"],
}

_components: dict[str, _Schema] = {}


def described(
    answers: Mapping[int, object],
    body: object = None,
    *,
    optional: bool = False,
    also: Iterable[str] = (),
) -> dict[str, Any]:
    """A route's options, from its JSON replies by status, its body, and a 200's other types."""
    responses: dict[str, _Schema] = {"200": {"content": {}}}
    for status, answer in [*answers.items(), ("4XX", replies.Error), ("5XX", replies.Error)]:
        responses[str(status)] = {"content": {"application/json": {"schema": _schema(answer)}}}
    responses["200"]["content"] |= {media: {} for media in also}
    extra: _Schema = {"x-responses": responses}
    if body is not None:
        media = "application/x-www-form-urlencoded" if body is TOKEN_FORM else "application/json"
        content = {media: {"schema": body if body is TOKEN_FORM else _schema(body)}}
        extra["requestBody"] = {"required": not optional, "content": content}
    return {"openapi_extra": extra, "response_model": None}


def object_name(of: Object) -> str:
    return of.noun.title().replace(" ", "")


def openapi_document(app: FastAPI) -> _Schema:
    document = get_openapi(
        title="fundsweep", version=version("fundsweep"), description=_ABOUT, routes=app.routes
    )
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            _complete(operation, method, guarded=path not in _OPEN_PATHS)
    schemas = _components | {
        name: schema for of in OBJECTS.values() for name, schema in _object_schemas(of).items()
    }
    flow = {"clientCredentials": {"tokenUrl": TOKEN_PATH, "scopes": {}}}
    document["components"] = {
        "schemas": dict(sorted(schemas.items())),
        "securitySchemes": {
            "bearerAuth": {"type": "http", "scheme": "bearer"},
            "oauth": {"type": "oauth2", "flows": flow},
        },
    }
    return document


def _complete(operation: _Schema, method: str, *, guarded: bool) -> None:
    responses = operation.pop("x-responses")  # in place of the framework's, which promise a 422
    operation["responses"] = {
        status: {"description": _MEANINGS[status]} | each for status, each in responses.items()
    }
    parameters = operation.setdefault("parameters", [])
    for parameter in parameters:  # a query can leave a value out, but cannot say null
        schema = parameter["schema"]
        schema |= schema.pop("anyOf", [{}])[0]
    headers = ["Zuora-Track-Id"]
    if guarded:
        operation["security"] = [{"bearerAuth": []}, {"oauth": []}]
        headers += ["Zuora-Entity-Ids", "Zuora-Org-Ids", "Zuora-Version"]
        headers += ["Idempotency-Key"] * (method == "post") + ["Prefer"] * ("202" in responses)
    for name in headers:
        meaning, limits = _HEADERS[name]
        parameters.append(
            {"name": name, "in": "header", "description": meaning, "schema": _TEXT | limits}
        )


def _schema(of: object) -> _Schema:
    """For a type, a component's name, or a tuple of alternatives."""
    if isinstance(of, str):
        return {"$ref": _REFERENCE.format(name=of)}
    if isinstance(of, tuple):
        return {"anyOf": [_schema(each) for each in of]}
    [schema], components = msgspec.json.schema_components([of], ref_template=_REFERENCE)
    # msgspec describes a Decimal as a string, which is not how we write one.
    exact = msgspec.json.encode(components).replace(
        b'"type":"string","format":"decimal"', b'"type":"number"'
    )
    _components.update(msgspec.json.decode(exact))
    return schema


def _object_schemas(of: Object) -> dict[str, _Schema]:
    properties: _Schema = {}
    for field_name, field in of.fields.items():
        schema = _FIELD_SCHEMAS[field.type]
        properties[field_name] = {"anyOf": [schema, {"type": "null"}]} if field.nullable else schema
    properties |= {name: _schema(object_name(related)) for name, related in of.expands.items()}
    name = object_name(of)
    page = {"data": {"type": "array", "items": _schema(name)}, "nextPage": _TEXT}
    return {
        name: {"type": "object", "properties": properties},
        f"{name}Page": {"type": "object", "properties": page, "required": ["data"]},
    }
