"""One server and one Chromium for a module of console tests, and an entity for each test."""

import uuid
from contextlib import closing

import pytest
from playwright.sync_api import expect, sync_playwright

from tasks.access.clients import create_client
from tasks.access.tokens import sign_in
from tasks.core.caller import Caller
from tests.browser import ADVICE, fetched, installed
from tests.harness import Site
from tests.tenant.mirrors import mirrored
from worker.console.visit import SESSION_COOKIE

_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-software-rasterizer",
    "--disable-sync",
    "--no-first-run",
]
_WAIT_MILLISECONDS = 60_000


class Console:
    """No worker runs unless a test starts one, so `site.drain()` decides when work is done."""

    def __init__(self, site, browser, entity=None):
        self.site, self.url = site, f"{site.api.url}/console"
        self.entity = entity or f"entity-{uuid.uuid4().hex[:8]}"
        self.caller = Caller("test", self.entity)
        self.faults = []
        self._browser = browser

    def load(self, *funds, **options):
        ours = (each._replace(entity=each.entity or self.entity) for each in funds)
        return self.site.load(*ours, **options)

    def submit(self, *ids, **terms):
        return self.site.submit(*ids, caller=self.caller, **terms)

    def deplete(self, *ids, **terms):
        process_id = self.submit(*ids, **terms)
        self.site.drain()
        return process_id

    def balances(self):
        query = "SELECT id, balance FROM fund JOIN fund_profile USING (key) WHERE entity = :entity"
        return dict(self.site.sql(query, entity=self.entity))

    def kinds(self):
        query = "SELECT kind FROM process WHERE entity = :entity ORDER BY key"
        return [row.kind for row in self.site.sql(query, entity=self.entity)]

    def credentials(self, role="operate", name="Ada", also=(), orgs=()):
        return create_client(self.site.runtime, name, role, [self.entity, *also], orgs)

    def open(self, path="/", cookies=(), **options):
        """A new browser profile at `path`. Script errors, dialogs and CSP reports are faults."""
        context = self._browser.new_context(**options)
        context.add_cookies(list(cookies))
        context.set_default_timeout(_WAIT_MILLISECONDS)
        page = context.new_page()
        page.on("pageerror", lambda error: self.faults.append(error))
        page.on("dialog", lambda dialog: (self.faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda line: "Policy" in line.text and self.faults.append(line.text))
        page.goto(self.url + path)
        return page

    def signed_in(self, path="/", credentials=None, **options):
        token = sign_in(self.site.runtime, *(credentials or self.credentials()), "test").text
        cookie = {"name": SESSION_COOKIE, "value": token, "url": f"{self.url}/"}
        return self.open(path, [cookie], **options)

    def close(self):
        for context in self._browser.contexts:
            context.close()
        assert self.faults == []
        assert "a console page failed" not in self.site.api.log.read_text()


@pytest.fixture(scope="module")
def chromium():
    expect.set_options(timeout=_WAIT_MILLISECONDS)
    with sync_playwright() as playwright:
        if not (binary := installed() or fetched(playwright)):
            pytest.fail(ADVICE, pytrace=False)
        yield playwright.chromium.launch(executable_path=binary, args=_QUIET)


@pytest.fixture(scope="module")
def console_site(servers, tmp_path_factory):
    with closing(Site(servers, tmp_path_factory.mktemp("console"))) as site:
        site.api = site.start_api()
        yield site


@pytest.fixture
def console(chromium, console_site):
    with closing(Console(console_site, chromium)) as fresh:
        yield fresh


@pytest.fixture
def mirror_console(chromium, site):
    """On a mirror of a stand-in tenant, with writes off. Its server has the tenant's settings."""
    with mirrored(site, "mirror", connected=False) as mirror:
        mirror.connect(writes=False)
        site.api = site.start_api()
        with closing(Console(site, chromium, "mirror")) as fresh:
            fresh.mirror, fresh.tenant = mirror, mirror.tenant
            yield fresh
