"""Exchanges that break off halfway. The application runs here, so that a test can break them."""

import asyncio

import pytest

from tasks.access.clients import create_client
from tasks.access.tokens import sign_in
from tasks.ledger.export import EXPORT_HEADERS
from tests.acceptance.api_client import DEPLETE, EXPORT
from worker import downloads
from worker.api import bodies, reports
from worker.server import create_app

ROW = ["x" * 100] * len(EXPORT_HEADERS)


@pytest.fixture
def exchange(site):
    """Send a request whose body never comes, and return the messages of its reply."""
    token = sign_in(site.runtime, *create_client(site.runtime, "job"), "test").text

    def run(method, path, *, reads=True):
        messages = []

        async def send(message):
            messages.append(message)
            if not reads:
                await asyncio.Event().wait()

        headers = [(b"authorization", f"Bearer {token}".encode())]
        scope = {"type": "http", "method": method, "path": path, "query_string": b""}
        call = create_app(site.runtime)(scope | {"headers": headers}, asyncio.Event().wait, send)
        asyncio.run(asyncio.wait_for(call, 60))
        return messages

    return run


def test_an_export_that_fails_midway_is_never_marked_complete(exchange, monkeypatch):
    def failing(*_):
        yield from [ROW] * 1_000
        raise ConnectionError

    monkeypatch.setattr(reports, "export_funds", failing)

    start, *parts = exchange("GET", EXPORT)

    assert start["status"] == 200
    assert {part["more_body"] for part in parts} == {True}


def test_a_stalled_download_is_dropped_and_its_query_closed(exchange, monkeypatch):
    closed = []

    def endless(*_):
        try:
            while True:
                yield ROW
        finally:
            closed.append(True)

    monkeypatch.setattr(reports, "export_funds", endless)
    monkeypatch.setattr(downloads, "_STALL_SECONDS", 0.01)

    assert len(exchange("GET", EXPORT, reads=False)) == 1
    assert closed


def test_a_body_that_never_arrives_is_given_up_on(exchange, monkeypatch):
    monkeypatch.setattr(bodies, "_BODY_SECONDS", 0.01)
    assert exchange("POST", DEPLETE)[0]["status"] == 408
