"""What the routes that give a table share: its format, its days, and its download."""

from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import Depends, Query, Request

from worker.downloads import Download
from worker.files.writing import MEDIA_TYPES, encode_table

_Format = Literal["json", "csv", "xlsx", "jsonl"]

_MEDIA_TYPES: dict[_Format, str] = {"json": "application/json"}
_MEDIA_TYPES.update(MEDIA_TYPES.items())


async def asked_format(
    request: Request,
    format: Annotated[_Format | None, Query(description="Or name its type in Accept.")] = None,
) -> _Format | None:
    accept = request.headers.get("Accept", "")
    named = (each for each, media in _MEDIA_TYPES.items() if media.partition(";")[0] in accept)
    return format or next(named, None)


AskedFormat = Annotated[_Format | None, Depends(asked_format)]


def day(name: str, description: str) -> Any:
    # Read as text: the framework's dates would also take a count of seconds.
    return Query(alias=name, description=description, json_schema_extra={"format": "date"})


def download(
    name: str,
    format: _Format,
    columns: Sequence[str],
    rows: Generator[Any, None, None],
    as_json: Callable[[Iterator[Any]], Iterator[bytes]],
) -> Download:
    headers = {"Content-Type": _MEDIA_TYPES[format]}
    if format == "json":
        return Download(rows, as_json, headers)
    headers["Content-Disposition"] = f'attachment; filename="{name}.{format}"'
    return Download(rows, partial(encode_table, columns, format=format), headers)
