"""The console on an entity that mirrors a stand-in tenant."""

import re

import pytest
from playwright.sync_api import expect

from tests.acceptance.console_steps import figure, heading, next_step, press, rows_of, saved
from tests.tenant.depleting import refusal

pytest_plugins = ["tests.acceptance.console_fixtures"]


@pytest.fixture
def console(mirror_console):
    return mirror_console


def finish(console, page):
    """Do the work of the process whose page is opening."""
    page.wait_for_url("**/processes/*")
    console.mirror.finish(page.url.rpartition("/")[2])
    page.reload()


def test_a_mirror_s_month_is_synced_expired_in_the_tenant_and_closed(console):
    console.tenant.add_fund("a", balance=40)
    console.tenant.add_fund("rolls", balance=5, rolls_over=True)
    page = console.signed_in("/month-end")
    expect(next_step(page)).to_have_text("Sync To do")
    press(page, "Sync now")
    finish(console, page)
    expect(figure(page, "New")).to_have_text("2")

    page.goto(f"{console.url}/new/expiry?through=2026-01-31")
    expect(page.get_by_text("Nothing is depleted while")).to_be_visible()
    expect(page.locator("main button")).to_have_count(0)
    press(page, "Month-end")
    press(page, "Turn writes on")
    expect(page.get_by_text("Zuora has no undo")).to_be_visible()
    press(page, "Allow depleting in Zuora")
    expect(figure(page, "Writes")).to_have_text("On")

    press(page, "Month-end")
    press(page, "Expire 1 fund")
    press(page, "Include the 1 fund due to roll over")
    expect(figure(page, "Revenue to recognise")).to_have_text("45.00 USD")
    press(page, "Expire 2 funds")
    finish(console, page)
    expect(figure(page, "Overrides")).to_have_text("ROLLOVER_DUE")
    expect(page.get_by_text(re.compile("^Reverse"))).to_have_count(0)

    press(page, "Back to month-end")
    press(page, "Close January 2026")
    press(page, "Close the period")
    assert [row["credit"] for row in rows_of(saved(page, "Journal as CSV"))] == ["0.00", "45.00"]
    console.mirror.assert_agrees()


def test_a_mirror_shows_its_troubles_and_offers_nothing_that_it_refuses(console):
    mirror, tenant = console.mirror, console.tenant
    mirror.connect()
    tenant.add_fund("a", balance=40)
    tenant.add_fund("b", end="2027-01-01")
    tenant.add_fund("unreadable", kind=None)
    tenant.lag_seconds = 3_600
    mirror.finish(run := mirror.expire())
    tenant.intercept = lambda path, _: "query" in path and refusal(403, 1, "<b>No</b> access.")
    failed = mirror.sync().process.id

    page = console.signed_in()
    expect(page.locator(".concerns")).to_contain_text("1 call in doubt.")
    expect(page.locator(".concerns")).to_contain_text("<b>No</b> access.")
    page.goto(f"{console.url}/processes/{failed}")
    expect(heading(page)).to_have_text("Sync Stopped short")
    press(page, "Tenant")
    expect(page.get_by_role("link", name=run[:8])).to_be_visible()
    press(page, "Turn writes off")
    expect(figure(page, "Writes")).to_have_text("Off")

    [(record,)] = console.site.sql("SELECT id FROM fund_import")
    for path in ("/month-end", "/imports", f"/imports/{record}", "/conflicts", "/fund?id=b"):
        reply = page.request.get(console.url + path)
        assert reply.status == 200, path
        assert not re.search("/uploads|/funds/void|/undo|Import a file|import it", reply.text()), (
            path
        )

    # A tenant is the whole entity's, and no other's.
    for orgs, entity, status in ((["east"], "mirror", 403), ([], "another", 409)):
        console.entity = entity
        other = console.signed_in("/tenant", console.credentials(orgs=orgs))
        assert not re.search(f"{run[:8]}|{failed[:8]}|/tenant/(sync|writes)", other.content())
        assert (tenant.url in other.content()) == (entity == "mirror")
        form = {"csrf": other.locator("[name=csrf]").first.input_value(), "key": "once"}
        for path in ("sync", "writes/on", "writes/off"):
            assert other.request.post(f"{console.url}/tenant/{path}", form=form).status == status
