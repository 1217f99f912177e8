"""A walk over every route of the console. A new one fails here until it has been added."""

import re
from datetime import date
from io import BytesIO
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from tasks.access.scope import caller_for
from tasks.access.tokens import authenticate
from tasks.actions.reverse import reverse
from tasks.actions.selection import Selection, preview_selection
from tasks.books.close import close_period
from tasks.ledger import uploads
from tests.acceptance.console_steps import export
from tests.harness import fund, wait_until
from worker.console.importer import Attempt
from worker.server import create_app

pytest_plugins = ["tests.acceptance.console_fixtures"]

# In every ID and name of the owner's. Long, so that it also tries the layout.
MARK = "theirs" + "x" * 100
AMOUNT = "777"
DAYS = "from=2025-12-01&to=2026-02-28"
UNGUARDED = {"GET /sign-in", "GET /static/{name}"}
# They get past the guards, and are then refused for an entity that mirrors no tenant.
OF_MIRROR = ("/tenant/sync", "/tenant/writes/on", "/tenant/writes/off")
OF_SESSION = {"/sign-in": {}, "/sign-out": {}, "/entity": {}}


def stock(console):
    """Something of everything, in the org "east", and an operator's page to reach it with."""
    runtime, page = console.site.runtime, console.signed_in()
    caller = caller_for(authenticate(runtime, page.context.cookies()[0]["value"]))
    named = {"org": "east", "account_id": MARK, "account_name": MARK, "product_name": MARK}

    def funds(*names, **rest):
        return [fund(f"{MARK}-{name}", 777, **named | rest) for name in names]

    console.load(*funds("done", "back", "open", "doubt"))
    done = console.deplete(f"{MARK}-done", f"{MARK}-back", f"{MARK}-typo", f"{MARK}-slip")
    reversal = reverse(runtime, console.caller, done, MARK, [f"{MARK}-back"])
    console.site.drain()
    close_period(runtime, console.caller, date(2026, 1, 31), force=True)
    rows = [*funds("new"), *funds("doubt", currency="EUR", prepaid_balance_id="other")]
    imported = console.site.load(*rows, caller=console.caller).import_id

    def checked():
        file = BytesIO(export((f"{MARK}-done", 1, "2026-01-01", "2026-02-01")).encode())
        upload = uploads.store_upload(runtime, caller, f"{MARK}.csv", file, {"org": "east"})
        Attempt(runtime, caller, upload).start()
        wait_until(lambda: uploads.get_upload(runtime, caller, upload.id).state == "checked")
        return upload.id

    def digest(action, name):
        chosen = Selection([(f"{MARK}-{name}", "east")])
        reach = preview_selection(runtime, caller, action, chosen)
        return {"fund": f"{MARK}-{name}\teast", "digest": reach.digest, "reason": "Why"}

    first, second, queued = checked(), checked(), console.submit(f"{MARK}-later")
    one = {"id": f"{MARK}-done", "org": "east"}
    ticked = urlencode({"fund": f"{MARK}-doubt\teast"})
    # By route: the ID in its path, and its query.
    to_read = {
        **dict.fromkeys(("/", "/failures", "/breakage", "/processes", "/funds"), (None, "")),
        **dict.fromkeys(("/imports", "/closes", "/month-end", "/month-end/totals"), (None, "")),
        **dict.fromkeys(("/conflicts", "/conflicts.{format}", "/log", "/log.{format}"), (None, "")),
        **dict.fromkeys(("/due", "/due.{format}"), (None, "through=2026-01-31")),
        **dict.fromkeys(("/fund", "/fund/transactions.{format}"), (None, urlencode(one))),
        **dict.fromkeys(("/processes/{id}", "/processes/{id}/results.{format}"), (done, "")),
        **dict.fromkeys(("/imports/{id}", "/imports/{id}/left-out.{format}"), (imported, "")),
        **{
            f"/reports/{report}{ending}": (None, f"{DAYS}&by=fund")
            for report in ("breakage", "rollforward", "journal")
            for ending in ("", ".{format}")
        },
        "/reports/pack.{format}": (None, DAYS),
        "/tenant": (None, ""),
    }
    to_operate = {
        **dict.fromkeys(("/new", "/schedule", "/closes/reopen", "/tenant/writes"), (None, "")),
        **{f"/processes/{{id}}/{each}": (done, "") for each in ("requeue", "reverse", "dismiss")},
        **dict.fromkeys(("/uploads/{id}", "/uploads/{id}/left-out.csv"), (first, "")),
        **dict.fromkeys(("/funds/{action}", "/conflicts/dismiss"), (None, ticked)),
        **dict.fromkeys(("/new/expiry", "/closes/new"), (None, "through=2026-02-28")),
        "/processes/{id}/release": (reversal, ""),
        "/processes/{id}/cancel": (queued, ""),
        "/imports/{id}/undo": (imported, ""),
    }
    # Each form as it is accepted, in an order in which all are.
    why = {"reason": "Why"}
    forms = {
        "/funds/hold": (None, digest("hold", "open")),
        "/funds/release": (None, digest("hold", "open")),
        "/funds/void": (None, digest("void", "open") | {"as": "refund"}),
        "/fund/hold": (None, one | why),
        "/fund/release": (None, one),
        "/conflicts/dismiss": (None, {"fund": f"{MARK}-doubt\teast"} | why),
        "/imports/{id}/undo": (imported, why),
        "/processes/{id}/dismiss": (done, {"fund": f"{MARK}-slip"} | why),
        "/processes/{id}/requeue": (done, {}),
        "/processes/{id}/reverse": (done, why),
        "/processes/{id}/release": (reversal, {}),
        "/processes/{id}/cancel": (queued, {}),
        "/uploads/{id}/import": (first, {"attempt": "1"}),
        "/uploads/{id}/check": (second, {}),
        "/uploads/{id}/discard": (second, {}),
        "/uploads": (None, {"file": {"name": "a.csv", "mimeType": "text/csv", "buffer": b"ID"}}),
        "/new/funds/preview": (None, {"ids": f"{MARK}-open"}),
        "/new/funds": (None, {"ids": f"{MARK}-open"}),
        "/new/expiry": (None, {"through": "2026-01-31"}),
        "/closes/reopen": (None, {"through": "2026-01-31"} | why),
        "/closes": (None, {"through": "2026-02-28", "force": "yes"}),
        "/schedule/on": (None, {}),
        "/schedule/off": (None, {}),
        **dict.fromkeys(OF_MIRROR, (None, {})),
    }
    return SimpleNamespace(page=page, to_read=to_read, to_operate=to_operate, forms=forms)


@pytest.fixture
def owner(console):
    return stock(console)


def address(console, route, id, query=""):
    ending = "xlsx" if "pack" in route else "csv"
    return f"{console.url}{route.format(id=id, format=ending, action='void')}?{query}"


def get_all(console, page, routes):
    return {r: page.request.get(address(console, r, *asked)) for r, asked in routes.items()}


def post_all(console, page, forms, headers=None, **extra):
    return {
        route: page.request.post(
            address(console, route, id),
            multipart={"key": route, **form, **extra},
            headers=headers,
            max_redirects=0,
        )
        for route, (id, form) in forms.items()
    }


def other_than(status, replies):
    return {route: reply.status for route, reply in replies.items() if reply.status != status}


def token(page):
    return page.locator("[name=csrf]").first.input_value()


def state_of(console):
    """Every action leaves an entry in the log, a process or a change to an upload."""
    query = """SELECT
        ARRAY(SELECT id FROM event WHERE entity = :e AND orgs IS DISTINCT FROM '{west}'),
        ARRAY(SELECT (id, cancelled_at)::text FROM process WHERE entity = :e
            AND orgs IS DISTINCT FROM '{west}' ORDER BY key),
        ARRAY(SELECT (id, state, attempt)::text FROM upload
            WHERE entity = :e AND file_name <> 'a.csv' ORDER BY key)"""
    return console.site.sql(query, e=console.entity), console.balances()


def test_every_route_checks_the_role_and_every_form_its_csrf_token(console, owner):
    [mounted] = (
        r
        for r in create_app(console.site.runtime).routes
        if getattr(r, "path", "") == "/console" and hasattr(r, "routes")
    )
    served = {f"{method} {r.path}" for r in mounted.routes for method in r.methods - {"HEAD"}}
    walked = {f"GET {route}" for route in owner.to_read | owner.to_operate}
    assert served == UNGUARDED | walked | {f"POST {r}" for r in owner.forms | OF_SESSION}

    reader = console.signed_in(credentials=console.credentials("read"))
    before, page = state_of(console), owner.page
    assert other_than(200, get_all(console, reader, owner.to_read)) == {}
    assert other_than(403, get_all(console, reader, owner.to_operate)) == {}
    assert other_than(403, post_all(console, reader, owner.forms, csrf=token(reader))) == {}

    forms = owner.forms | {route: (None, form) for route, form in OF_SESSION.items()}
    for wrong in ({}, {"csrf": token(reader)}, {"csrf": "é.é"}):
        assert other_than(403, post_all(console, page, forms, **wrong)) == {}
    elsewhere = {"Sec-Fetch-Site": "same-site"}
    assert other_than(403, post_all(console, page, forms, elsewhere, csrf=token(page))) == {}
    assert state_of(console) == before

    accepted = post_all(console, page, owner.forms, csrf=token(page))
    assert other_than(303, accepted) == {"/new/funds/preview": 200} | dict.fromkeys(OF_MIRROR, 409)


def test_a_read_client_is_offered_no_action(console, owner):
    page = console.signed_in(credentials=console.credentials("read"))
    links = set()
    for reply in get_all(console, page, owner.to_read).values():
        if reply.headers["content-type"].startswith("text/html"):
            main = reply.text().partition("<main")[2]
            assert 'method="post"' not in main.replace('method="post" action="/console/fund/', "")
            links |= set(re.findall(r'(?:href|formaction)="/console([^"#]*)', reply.text()))
    assert len(links) > 30
    replies = {link: page.request.get(console.url + link.replace("&amp;", "&")) for link in links}
    assert other_than(200, replies) == {}


@pytest.mark.parametrize("apart_by", ["entity", "org"])
def test_no_route_shows_or_changes_what_is_anothers(console, owner, chromium, apart_by):
    theirs = console if apart_by == "org" else type(console)(console.site, chromium)
    orgs = ["west"] if apart_by == "org" else []
    page = theirs.signed_in(credentials=theirs.credentials(name="Eve", orgs=orgs))
    before = state_of(console)
    pages = get_all(console, page, owner.to_read | owner.to_operate)
    posted = post_all(console, page, owner.forms, csrf=token(page))
    for route, reply in [*pages.items(), *posted.items()]:
        assert reply.status < 500, route
        if "pack" not in route:
            # A page may repeat the ID that it was asked for.
            said = re.sub(rf"{MARK}-\w+|theirsx+…|[0-9a-f]{{8,}}", "", reply.text())
            assert "theirs" not in said, route
            assert not re.search(rf"\b{AMOUNT}\b", said), route
        if "{id}" in route:
            assert reply.status == 404, route
    assert state_of(console) == before


def test_every_page_fits_a_narrow_screen_and_loads_nothing_from_elsewhere(console, owner):
    page, loaded = owner.page, []
    page.set_viewport_size({"width": 360, "height": 700})
    page.on("request", lambda request: loaded.append(request.url))
    for route, asked in (owner.to_read | owner.to_operate).items():
        if "." not in route:
            assert page.goto(address(console, route, *asked)).status == 200, route
            expect(page.locator("[data-load]")).to_have_count(0)
            assert page.evaluate("document.documentElement.scrollWidth") <= 360, route
    assert [url for url in loaded if not url.startswith((console.url, "data:"))] == []
