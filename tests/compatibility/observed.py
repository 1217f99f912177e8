"""What a running release gives out: its commands' JSON and files, its routes and its metrics."""

import csv
import json
from contextlib import closing

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.compatibility.routes import routes

_FUNDS = """\
Fund ID,Account ID,Funded Balance,Balance,Funding Price,Currency,Start Date,End Date,Product Name
named,A,100,50,200,USD,2025-01-01,2025-02-01,Calls
held,B,100,50,200,USD,2025-01-01,2025-02-01,Calls
lapsed,C,100,50,200,USD,2025-01-01,2025-02-01,Calls
"""
_INVALID = "invalid,D,100,many,200,USD,2025-01-01,2025-02-01,Calls\n"
_JANUARY = ("--from", "2025-01-01", "--to", "2025-01-31")
_JSON_TYPES = {dict: "object", list: "array", str: "string", bool: "boolean"}
# These are not in the OpenAPI document.
_PAGES = ("/", "/docs", "/openapi.json", "/console")


class Script:
    """Runs commands as a user's script would, and notes the fields and columns that it is given."""

    def __init__(self, site):
        self.site, self.interface = site, {}

    def run(self, command, *arguments, status=0):
        """`command` names the document, so it must stay as it is once a release has recorded it."""
        document = self.site.cli(*command.split(), *arguments, "--json", status=status)
        self._note(f"json of `{command}` with exit status {status}: $", document)
        return document

    def save(self, command, *arguments, status=0):
        self.run(command, *arguments, status=status)
        [file] = (self.site.folder / word for word in command.split() if "." in word)
        header = file.read_text(encoding="utf-8-sig").splitlines()[0]
        if file.suffix == ".jsonl":
            self._note(f"line of `{command}`: $", json.loads(header))
        else:
            columns = enumerate(next(csv.reader([header])))
            self.interface[f"columns of `{command}`"] = {c: f"position {n}" for n, c in columns}

    def _note(self, owner, value):
        if isinstance(value, list):
            for item in value:
                self._note(f"{owner}[]", item)
        elif isinstance(value, dict):
            members = self.interface.setdefault(owner, {})
            for name, inner in value.items():
                members.setdefault(name, "")
                if inner is not None:
                    members[name] = _JSON_TYPES.get(type(inner), "number")
                self._note(f"{owner}.{name}", inner)


def observed(site):
    script = Script(site)
    script.run("migrate")
    site.start_worker(concurrency=1)
    _expire(script)
    _read(script)
    client = _operate(script)
    with closing(httpx.Client(base_url=site.start_api().url, timeout=60)) as http:
        script.interface |= routes(http.get("/openapi.json").json())
        found = [page for page in _PAGES if http.get(page, follow_redirects=True).is_success]
        script.interface["the pages"] = dict.fromkeys(found, "")
        script.interface |= _metrics(http, client)
    script.run("client revoke", client["clientId"])
    _next_month(script)
    _close(script)
    return script.interface


def _expire(script):
    run = script.run
    (script.site.folder / "funds.csv").write_text(_FUNDS + _INVALID)
    run("import", "funds.csv", status=2)
    run("import --skip-invalid", "funds.csv")
    run("hold", "held", "--reason", "In dispute")
    named = run("deplete", "named", "held", "--quantity", 1, status=1)["processId"]
    run("expire --dry-run", "--through", "2025-01-31")
    expiry = run("expire --yes --account C", "--through", "2025-01-31")["processId"]
    run("release", "held")
    run("requeue", named)
    run("reverse --yes", named, "--reason", "A mistake")
    run("cancel", expiry)
    run("status")
    run("status --wait", named, status=1)
    run("status --wait", "nothing", status=2)
    script.save("status --output results.csv", named, status=1)


def _read(script):
    script.run("fund", "named")
    script.run("verify")
    script.run("export")
    script.save("export out.csv")
    script.save("export out.jsonl")
    script.run("report", *_JANUARY)
    for by in ("month", "day", "account", "product"):
        script.save(f"report {by}.csv --by {by}", *_JANUARY)


def _operate(script):
    for command in ("schedule on", "schedule show", "schedule off", "health worker"):
        script.run(command)
    script.run("health scheduler", status=3)
    client = script.run("client create", "billing")
    script.run("client list")
    return client


def _next_month(script):
    run = script.run
    changed = _FUNDS.replace("lapsed,C,100,50", "lapsed,C,100,40")
    (script.site.folder / "next.csv").write_text(changed)
    imported = run("import --strict", "next.csv", status=1)["importId"]
    run("imports list")
    script.save("imports show --report left.csv", imported)
    run("conflicts list")
    script.save("conflicts list conflicts.csv")
    run("conflicts dismiss", "lapsed", "--reason", "Ours is right")
    run("imports undo --yes", imported, "--reason", "The wrong file")
    run("deplete --dry-run", "held")
    for flag in ("--dry-run", "--yes"):
        run(f"void {flag}", "named", "--as", "refund", "--reason", "Refunded")
    failed = run("deplete", "unknown", status=1)["processId"]
    run("requeue --dry-run", failed)
    run("dismiss", failed, "--reason", "A typo")
    script.save("expire --dry-run -o due.csv", "--through", "2025-01-31")


def _close(script):
    for flag in ("--dry-run", "--yes"):
        script.run(f"period close --force {flag}", "--through", "2025-01-31")
    script.run("period list")
    for command in ("rollforward", "journal", "report --by fund"):
        script.run(command, *_JANUARY)
        script.save(f"{command} saved.csv", *_JANUARY)
    script.run("period pack", "pack.xlsx", *_JANUARY)
    script.run("period reopen --yes", "--reason", "Too early")
    script.run("log")
    script.save("log log.csv")
    script.run("backup", "ledger.gz")


def _metrics(http, client):
    form = {"client_id": client["clientId"], "client_secret": client["clientSecret"]}
    token = http.post("/oauth/token", data=form | {"grant_type": "client_credentials"}).json()
    reply = http.get("/metrics", headers={"Authorization": f"Bearer {token['access_token']}"})
    members = {}
    for family in text_string_to_metric_families(reply.raise_for_status().text):
        for sample in family.samples:
            labels = (f"label {name}" for name in sample.labels)
            members[sample.name] = "; ".join([family.type, *labels])
    return {"the metrics": members}
