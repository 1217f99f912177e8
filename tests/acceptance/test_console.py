"""An operator's work, in a real browser."""

import csv
from datetime import UTC, datetime, timedelta
from pathlib import Path

from playwright.sync_api import expect

from tasks.actions.hold import hold
from tasks.actions.schedule import schedules
from tests.acceptance.console_steps import figure, heading, press, sign_in
from tests.harness import fund

pytest_plugins = ["tests.acceptance.console_fixtures"]


def test_an_operator_runs_an_expiry_requeues_a_failure_and_reverses_a_fund(console, request):
    console.load(
        fund("dollars", 1200, 400),
        fund("yen", 3, 1, price=100_000, currency="JPY"),
        fund("disputed", 50),
        fund("later", end="2026-03-01"),
    )
    hold(console.site.runtime, console.caller, ["disputed"], "In dispute")
    failed = console.deplete("disputed", "typo")

    page = console.open()
    sign_in(page, *console.credentials())
    press(page, "New run")
    page.get_by_label("Last day").fill("2026-01-31")
    press(page, "Preview expiry")
    expect(figure(page, "Revenue to recognise")).to_have_text("33,333 JPY 400.00 USD")
    expect(figure(page, "Left out: on hold")).to_contain_text("50.00 USD")
    assert console.kinds() == ["deplete"]

    press(page, "Expire 2 funds")
    expect(heading(page)).to_have_text("Expiry run through 2026-01-31 Queued")
    run = page.url
    page.evaluate("window.notReloaded = true")
    worker = console.site.start_worker(1)
    request.addfinalizer(lambda: console.site.kill(worker))
    expect(heading(page)).to_have_text("Expiry run through 2026-01-31 Completed")
    expect(figure(page, "Revenue recognised")).to_have_text("33,333 JPY 400.00 USD")
    assert page.evaluate("window.notReloaded")

    press(page, "Overview")
    expect(page.get_by_text("2 open failures.")).to_be_visible()
    press(page, "Review")
    press(page, "disputed")
    press(page, "Release fund")
    expect(heading(page)).to_have_text("disputed Lapsed")
    page.goto(f"{console.url}/processes/{failed}")
    press(page, "Re-queue ON_HOLD")
    expect(heading(page)).to_have_text("Re-queue 1 failed fund")
    expect(figure(page, "Revenue to recognise")).to_have_text("50.00 USD")
    press(page, "Re-queue")
    expect(heading(page)).to_have_text("Re-queue Completed")

    page.goto(run)
    page.get_by_label("Select dollars").check()
    press(page, "Reverse selected")
    expect(figure(page, "Change in revenue")).to_have_text("-400.00 USD")
    page.get_by_label("Reason").fill("The contract was extended")
    press(page, "Reverse and hold")
    expect(heading(page)).to_have_text("Reversal Completed")
    press(page, "dollars")
    expect(heading(page)).to_have_text("dollars On hold")
    assert console.balances() == {"dollars": 400, "yen": 0, "disputed": 0, "later": 100}
    console.site.assert_sound()


def test_a_confirmation_sent_twice_acts_once(console):
    console.load(fund("a"))
    page = console.signed_in("/new/expiry?through=2026-01-31")
    landed = page.evaluate("""() => {
        const form = document.querySelector("main form");
        const send = () => fetch(form.action, {method: "POST", body: new FormData(form)});
        return Promise.all([send(), send()]).then((replies) => replies.map((each) => each.url));
    }""")
    page.get_by_role("button", name="Expire 1 fund").dblclick()
    expect(heading(page)).to_contain_text("Expiry run")
    assert landed == [page.url, page.url]
    assert console.kinds() == ["expire"]


def test_pasted_ids_are_previewed_and_depleted_without_javascript(console):
    console.load(fund("f-1"), fund("f-2", 10, currency="EUR"), fund("f-3"))
    page = console.signed_in("/new", java_script_enabled=False)
    page.get_by_label("Fund IDs").fill("f-1\nf-2\n\nf-1\nf-9\n")
    press(page, "Preview depletion")
    expect(heading(page)).to_have_text("Deplete 3 named funds")
    expect(figure(page, "Revenue to recognise")).to_have_text("10.00 EUR 100.00 USD")
    expect(page.get_by_text("Would end as NOT_FOUND")).to_be_visible()
    press(page, "Start depletion")
    expect(heading(page)).to_have_text("Named funds Queued")
    console.site.drain()
    assert console.balances() == {"f-1": 0, "f-2": 0, "f-3": 100}


def test_an_upload_is_read_or_refused_with_its_cause(console, tmp_path):
    console.load(fund("a,1"))
    page = console.signed_in("/new")

    def upload(content):
        page.goto(f"{console.url}/new")
        (file := tmp_path / "ids.csv").write_bytes(content)
        page.get_by_label("Or a file").set_input_files(file)
        press(page, "Preview depletion")

    for content, cause in [
        (b"", "No fund IDs were given."),
        (b"Name,Balance\nx,12\n", "The file has no fund ID column"),
        (b"".join(b"f%d\n" % n for n in range(50_001)), "at most 50,000 named funds"),
        (b"a" * 12 * 2**20, "over 10 MB"),
    ]:
        upload(content)
        expect(page.get_by_role("alert")).to_contain_text(cause)
    upload(b'Name,Fund ID\nx,"a,1"\n')
    press(page, "Start depletion")
    expect(heading(page)).to_contain_text("Named funds")
    console.site.drain()
    assert console.balances() == {"a,1": 0}


def test_a_day_that_has_not_ended_gives_only_a_forecast(console):
    console.load(fund("a", end="2999-01-01"))
    page = console.signed_in("/new/expiry?through=2999-01-01")
    expect(figure(page, "Revenue to recognise")).to_have_text("100.00 USD")
    expect(page.get_by_text("This is a forecast")).to_be_visible()
    expect(page.locator("main button")).to_have_count(0)


def test_a_queued_process_is_cancelled_and_its_selected_funds_requeued(console):
    console.load(fund("a"), fund("b"))
    process_id = console.submit("a", "b")
    page = console.signed_in(f"/processes/{process_id}")
    press(page, "Cancel process")
    expect(figure(page, "Funds still pending")).to_have_text("2")
    press(page, "Cancel process")
    expect(heading(page)).to_have_text("Named funds Cancelled")

    expect(page.get_by_role("button", name="Re-queue selected")).to_be_disabled()
    page.get_by_label("Select all on this page").check()
    page.get_by_label("Select a", exact=True).uncheck()
    press(page, "Re-queue selected")
    press(page, "Re-queue")
    expect(heading(page)).to_have_text("Re-queue Queued")
    console.site.drain()
    assert console.balances() == {"a": 100, "b": 0}


def test_turning_the_schedule_on_first_shows_what_it_would_take(console):
    ended = datetime.now(UTC).date() - timedelta(days=3)
    console.load(fund("a", start="2020-01-01", end=ended.isoformat()))
    page = console.signed_in()
    press(page, "Turn on")
    expect(figure(page, "Revenue to recognise")).to_have_text("100.00 USD")
    page.get_by_label("Grace period").fill("9d")
    expect(page.locator("#confirm")).to_be_disabled()
    press(page, "Update preview")
    expect(figure(page, "Funds in the first sweep")).to_have_text("0")
    press(page, "Sweep every 15m, after 9d of grace")
    expect(page.get_by_role("heading", name="Schedule On")).to_be_visible()
    [stored] = schedules(console.site.runtime, console.caller)
    assert (stored.on, stored.grace) == (True, timedelta(days=9))
    press(page, "Turn off")
    expect(page.get_by_role("heading", name="Schedule Off")).to_be_visible()


def test_results_are_paged_filtered_and_downloaded(console):
    console.load(fund("a", price="12.5"))
    process_id = console.deplete("a", *(f"=unknown-{n}" for n in range(60)))
    page = console.signed_in("/processes?status=completed&kind=deplete")
    press(page, process_id[:8])
    rows = page.locator("#results tbody tr")
    expect(rows).to_have_count(50)
    press(page, "Next page")
    expect(rows).to_have_count(11)

    def downloaded():
        with page.expect_download() as download:
            press(page, "CSV")
        return list(csv.DictReader(Path(download.value.path()).read_text().splitlines()))

    first, second, *rest = downloaded()
    assert (first["recognizedAmount"], second["fundId"], len(rest)) == ("12.50", "'=unknown-0", 59)
    press(page, "NOT_FOUND")
    expect(rows.first).to_contain_text("=unknown-0")
    assert len(downloaded()) == 60


def test_the_overview_charts_each_currency_on_its_own(console):
    this_month = datetime.now(UTC).date().replace(day=1).isoformat()
    period = {"start": "2020-01-01", "end": this_month}
    console.load(
        fund("a", price="9999999999999.99", **period), fund("b", 7, currency="JPY", **period)
    )
    console.deplete("a")
    page = console.signed_in()
    expect(page.get_by_text("1 lapsed fund not depleted.")).to_be_visible()
    expect(page.locator("figcaption")).to_have_text(
        ["JPY Recognised0 To come7", "USD Recognised9,999,999,999,999.99 To come0.00"]
    )
    expect(page.locator("svg rect")).to_have_class(["lapsed", "recognized"])


def test_bad_input_gets_a_page_that_names_the_cause(console):
    process_id = console.deplete("typo")
    page = console.signed_in()
    for path, status, cause in [
        ("/nowhere", 404, "no page at this address"),
        ("/sign-out", 405, "cannot be opened that way"),
        ("/processes/unknown", 404, "No process has the ID"),
        ("/processes?status=odd", 400, "is not one of queued"),
        (f"/processes/{process_id}?cursor=1", 400, "not one that this process gave out"),
        (f"/processes/{process_id}/results.pdf", 404, "csv, xlsx, jsonl"),
        (f"/processes/{process_id}/requeue?chosen=yes", 400, "No fund is selected"),
        (f"/processes/{process_id}/reverse", 409, "no depletion or void left"),
        ("/new/expiry?through=31/01/2026", 400, "YYYY-MM-DD"),
        ("/schedule?grace=soon", 400, "not a length of time"),
        ("/funds?q=%00", 400, "NUL"),
        ("/fund?id=a&org=%00", 400, "NUL"),
        ("/funds?state=odd", 400, "is not one of open"),
        ("/funds?to=soon", 400, "YYYY-MM-DD"),
        ("/funds/void", 400, "No fund is selected"),
        ("/funds/burn?which=matching", 404, "no page at this address"),
        ("/month-end?month=2026-13", 400, "YYYY-MM"),
        ("/month-end?month=9999-12", 200, "has not ended"),
        ("/month-end?month=0001-01", 200, "January"),
        ("/closes/new?through=2999-01-31", 409, "has not ended"),
        ("/closes/reopen", 409, "No period is closed"),
        ("/reports/breakage?from=2026-02-01&to=2026-01-01", 400, "is after its last"),
        ("/reports/rollforward?by=colour", 400, "Group by one of"),
        ("/reports/journal.pdf?month=2026-01", 400, "This comes as"),
        ("/imports/unknown-import", 404, "No import has the ID"),
        ("/uploads/unknown", 404, "Upload it again"),
        ("/log?cursor=odd", 400, "not the ID of an entry"),
        ("/fund?id=unknown", 404, "No fund has the ID"),
    ]:
        reply = page.request.get(console.url + path)
        assert (reply.status, cause in reply.text()) == (status, True), path
        assert reply.headers["content-type"].startswith("text/html")
