"""An API client for tests. It holds every JSON reply to what /openapi.json promises."""

import json
import re
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from functools import cache

import httpx
from jsonschema import Draft202012Validator

from tasks.access.clients import create_client
from tasks.core.caller import Caller
from worker.documents import encode

DEPLETE = "/v1/prepaid-balance-funds/deplete"
FUNDS = "/v1/prepaid-balance-funds"
EXPORT = "/v1/exports/prepaid-balance-funds"
ASYNC = {"Prefer": "respond-async"}


def plain_http(url, **options):
    # It speaks only HTTP, and loading certificates would take longer than most tests.
    return httpx.Client(base_url=url, trust_env=False, verify=False, timeout=90, **options)


class Api:
    """A signed-in client, in an entity of its own unless told otherwise."""

    def __init__(self, site, url, role="operate", entities=None, orgs=()):
        self.site, self.url = site, url
        self.entities = entities or [uuid.uuid4().hex]
        self.id, self.secret = create_client(site.runtime, "job", role, self.entities, orgs)
        self.http = plain_http(url)
        form = {"grant_type": "client_credentials"}
        reply = self.call("POST", "/oauth/token", data=form, auth=(self.id, self.secret))
        self.token = reply.body["access_token"]
        self.http.headers["Authorization"] = f"Bearer {self.token}"

    def colleague(self, **how):
        """Another client of the same entity."""
        return Api(self.site, self.url, **({"entities": self.entities} | how))

    def load(self, *funds, **options):
        self.site.load(*funds, caller=Caller("test", self.entities[0]), **options)

    def call(self, method, path, body=None, status=200, **options):
        """The reply, with its JSON as `body`. A `status` of None takes any."""
        if body is not None:
            options["content"] = body if isinstance(body, bytes) else encode(body)
        reply = self.http.request(method, path, **options)
        assert status in (None, reply.status_code), reply.text
        if reply.headers.get("Content-Type") == "application/json":
            reply.body = json.loads(reply.content, parse_float=Decimal)
            _check_contract(self.url, reply)
        return reply

    def get(self, path, status=200, **params):
        return self.call("GET", path, status=status, params=params or None).body

    def post(self, path, body=None, status=200, headers=None):
        return self.call("POST", path, body, status, headers=headers).body

    def deplete(self, *fund_ids, **how):
        return self.post(DEPLETE, {"fundIds": fund_ids}, **how)

    def fund(self, fund_id):
        return self.get(f"/object-query/prepaid-balance-funds/{fund_id}")

    def query(self, objects, *filters):
        asked = {"filter[]": filters, "pageSize": 99}
        return self.get(f"/object-query/{objects}", **asked)["data"]


def reason(body):
    """An error's category, which is its code's last two digits, and its message."""
    [only] = body["reasons"]
    return int(only["code"][-2:]), only["message"]


def together(*calls):
    """The calls' results, after starting them all at one moment."""
    line = threading.Barrier(len(calls))

    def run(call):
        line.wait()
        return call()

    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(run, calls))


@cache
def openapi(url):
    with plain_http(url) as http:
        document = http.get("/openapi.json").json()
    for schema in document["components"]["schemas"].values():
        schema["additionalProperties"] = False  # so that an undocumented field fails too
    return document


def _check_contract(url, reply):
    document, status = openapi(url), reply.status_code
    if status >= 400:
        schema = {"$ref": "#/components/schemas/Error"}
    else:
        # An ID may have slashes, so the longest path that matches is the one that answered.
        *_, operation = [
            operations[reply.request.method.lower()]
            for path, operations in sorted(document["paths"].items(), key=lambda p: len(p[0]))
            if re.fullmatch(path.replace("{id}", ".+"), reply.request.url.path)
            and reply.request.method.lower() in operations
        ]
        schema = operation["responses"][str(status)]["content"]["application/json"]["schema"]
    Draft202012Validator(schema | {"components": document["components"]}).validate(reply.body)
