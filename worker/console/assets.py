"""The style sheets, script and icon, read once from the installed package."""

import hashlib
from importlib.resources import files
from pathlib import PurePath

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_CONTENTS = {each.name: each.read_bytes() for each in (files(__package__) / "static").iterdir()}

# Part of each address, so that browsers can keep the files until a release changes them.
VERSION = hashlib.sha256(b"".join(sorted(_CONTENTS.values()))).hexdigest()[:12]


async def _asset(request: Request) -> Response:
    if (name := request.path_params["name"]) not in _CONTENTS:
        raise HTTPException(404)
    headers = {"Cache-Control": "max-age=31536000, immutable", "X-Content-Type-Options": "nosniff"}
    return Response(_CONTENTS[name], 200, headers, _MEDIA_TYPES[PurePath(name).suffix])


routes = [Route("/static/{name}", _asset)]
