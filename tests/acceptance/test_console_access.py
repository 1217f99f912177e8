"""Who may see and do what in the console, and that users' text stays text."""

import json
import re
from contextlib import suppress
from urllib.parse import urlencode

import httpx
from playwright.sync_api import expect

from tasks.access.clients import revoke_client
from tests.acceptance.console_steps import (
    export,
    figure,
    heading,
    press,
    rows_of,
    saved,
    sign_in,
    upload,
)
from tests.harness import free_port, fund, wait_until

pytest_plugins = ["tests.acceptance.console_fixtures"]


def post_all(console, page, forms, **extra):
    replies = (
        page.request.post(console.url + path, form={"key": path, **form, **extra}, max_redirects=0)
        for path, form in forms.items()
    )
    return {reply.status for reply in replies}


def answers(url):
    with suppress(httpx.ConnectError):
        return httpx.get(url, trust_env=False)


def csrf_token(page):
    return page.locator("[name=csrf]").first.input_value()


def test_a_form_without_its_csrf_token_is_refused_with_the_remedy(console):
    console.load(fund("open"))
    page = console.signed_in("/new/expiry?through=2026-01-31")
    page.locator("main [name=csrf]").evaluate("field => field.remove()")
    press(page, "Expire 1 fund")
    expect(page.get_by_role("alert")).to_contain_text("CSRF token is missing")
    assert console.kinds() == []


def test_the_names_of_a_file_and_of_an_account_stay_text(console):
    name, account = "<img src=x onerror=alert(1)>.csv", "=1+<script>alert(2)</script>"
    row = ("a", 40, "2026-01-01", "2026-02-01", account)
    page = console.signed_in("/imports")

    def shows(text):
        expect(page.locator("main")).to_contain_text(text)
        expect(page.locator("main img, main script")).to_have_count(0)

    upload(page, name, export(row, more=",Account: Name"))
    expect(figure(page, "New")).to_have_text("1")
    shows(name)
    press(page, "Import this file")
    press(page, "Undo import")
    shows(name)
    for path in ("/imports", "/month-end", "/log", "/fund?id=a"):
        page.goto(console.url + path)
        shows(name)
    for path in ("/fund?id=a", "/funds", "/due?through=2026-01-31"):
        page.goto(console.url + path)
        shows(account)
    assert rows_of(saved(page, "CSV"))[0]["accountName"] == f"'{account}"
    console.deplete("a")
    console.load(fund("a", balance=1))
    reports = [f"/reports/{each}?month=2026-01&by=account" for each in ("breakage", "rollforward")]
    for path in ("/conflicts", *reports):
        page.goto(console.url + path)
        shows(account)


def test_script_tags_in_users_text_stay_text(console):
    fund_id, product, reason, name = (
        f"\"'></textarea><script>alert({n})</script>/../?&" for n in range(4)
    )
    console.load(fund(fund_id, product_name=product))
    page = console.signed_in("/funds", console.credentials(name=name))

    def shows(*texts):
        for text in (name, *texts):
            expect(page.locator("body")).to_contain_text(text)
        expect(page.locator("script")).to_have_count(1)

    shows(fund_id, product)
    press(page, fund_id)
    page.get_by_label("Reason").fill(reason)
    press(page, "Hold fund")
    shows(fund_id, product, reason)

    press(page, "New run")
    page.get_by_label("Fund IDs").fill(json.dumps([fund_id]))
    press(page, "Preview depletion")
    expect(page.get_by_label("as they were read")).to_have_value(fund_id)
    press(page, "Start depletion")
    expect(heading(page)).to_have_text("Named funds Queued")
    console.site.drain()
    shows(fund_id, reason)
    page.get_by_label(f"Select {fund_id}").check()
    press(page, "Re-queue selected")
    expect(page.locator("[name=fund]")).to_have_value(fund_id)
    for path, field in (("/funds", "q"), ("/fund", "id")):
        page.goto(f"{console.url}{path}?{urlencode({field: product})}")
        shows("<script>alert(1)</script>")


def test_signing_in_and_out(console):
    client_id, secret = console.credentials()
    page = console.open("/funds?q=abc")
    sign_in(page, client_id, secret[::-1])
    expect(page.get_by_role("alert")).to_contain_text("ID or secret is wrong")
    sign_in(page, client_id, secret)
    expect(page).to_have_url(f"{console.url}/funds?q=abc")

    [cookie] = page.context.cookies()
    assert (cookie["httpOnly"], cookie["sameSite"], cookie["path"]) == (True, "Lax", "/console")
    policy = page.reload().headers["content-security-policy"]
    assert policy.startswith("default-src 'none'")
    assert "unsafe" not in policy

    press(page, "Sign out")
    expect(heading(page)).to_have_text("Sign in")
    page.context.add_cookies([cookie])
    page.goto(console.url)
    expect(heading(page)).to_have_text("Sign in")
    log = console.site.api.log.read_text()
    assert secret not in log
    assert cookie["value"] not in log


def test_sign_in_leads_only_into_the_console(console):
    page = console.open("/sign-in?next=/healthz")
    sign_in(page, *console.credentials())
    expect(heading(page)).to_have_text("Overview")


def test_a_revoked_client_is_signed_out_of_a_page_left_open(console):
    client_id, secret = console.credentials()
    page = console.signed_in(f"/processes/{console.submit('a')}", (client_id, secret))
    revoke_client(console.site.runtime, client_id)
    expect(heading(page)).to_have_text("Sign in")


def test_switching_entity_changes_the_scope_and_outdates_open_forms(console):
    second = f"{console.entity} é;2"
    console.load(fund("first"), fund("second", entity=second))
    process_id = console.deplete("typo")
    left_open = console.signed_in(
        "/new/expiry?through=2026-01-31", console.credentials(also=[second])
    )
    page = left_open.context.new_page()
    page.goto(console.url)
    page.get_by_label("Entity").select_option(second)
    press(page, "Switch")
    expect(page.locator(".identity")).to_contain_text(second)

    press(page, "Funds")
    expect(page.locator("tbody td:nth-child(2)")).to_have_text(["second"])
    for path in (
        "/fund?id=first",
        f"/processes/{process_id}",
        f"/processes/{process_id}/results.csv",
    ):
        assert page.request.get(console.url + path).status == 404
    assert post_all(console, page, {"/entity": {"entity": "other"}}, csrf=csrf_token(page)) == {403}
    press(left_open, "Expire 1 fund")
    expect(left_open.get_by_role("alert")).to_contain_text("Nothing was changed")

    assert page.goto(f"{console.url}/funds?entity=other").status == 403
    page.goto(f"{console.url}/funds?entity={console.entity}")
    press(page, "Switch and open it")
    expect(page.locator("tbody td:nth-child(2)")).to_have_text(["first"])


def test_a_client_limited_to_an_org_reaches_no_other(console):
    console.load(fund("twin", 1, org="west"), fund("twin", 2, org="east"), fund("twin", 3))
    page = console.signed_in("/fund?id=twin", console.credentials(orgs=["west"]))
    expect(figure(page, "Balance")).to_have_text("1")
    for org in ("east", ""):
        form = {"/fund/hold": {"id": "twin", "org": org, "reason": "Why"}}
        assert post_all(console, page, form, csrf=csrf_token(page)) == {404}
    assert post_all(console, page, {"/schedule/on": {}}, csrf=csrf_token(page)) == {403}

    whole = console.signed_in("/fund?id=twin")
    expect(whole.locator("tbody td:nth-child(2)")).to_have_text(["twin", "twin east", "twin west"])
    whole.get_by_role("link", name="twin", exact=True).first.click()
    whole.get_by_label("Reason").fill("Why")
    press(whole, "Hold fund")
    expect(heading(whole)).to_have_text("twin On hold")
    expect(figure(whole, "Balance")).to_have_text("3")


def test_the_demo_prints_how_to_sign_in_to_its_console(console):
    demo = console.site.start("demo", "--serve", "--port", free_port())
    try:
        pattern = r"console is at (\S+)\. .*Client ID +(\S+).*Client secret +(\S+).*Ctrl-C"
        told = wait_until(lambda: re.search(pattern, demo.log.read_text(), re.DOTALL), "the demo")
        console.url, *credentials = told.groups()
        wait_until(lambda: answers(console.url), "the demo's console")
        sign_in(page := console.open(), *credentials)
        expect(page.locator("figure h3")).to_have_text(["EUR", "JPY", "USD"])
    finally:
        demo.terminate()
        demo.wait(60)
