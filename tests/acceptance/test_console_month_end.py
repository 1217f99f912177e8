"""Month-ends in the console alone."""

import re
from datetime import date
from zipfile import ZipFile

from playwright.sync_api import expect

from tasks.books.close import close_period
from tests.acceptance.console_steps import (
    confirm,
    export,
    figure,
    heading,
    next_step,
    press,
    rows_of,
    saved,
    upload,
)
from tests.harness import fund

pytest_plugins = ["tests.acceptance.console_fixtures"]

JANUARY, FEBRUARY = ("2025-01-01", "2025-02-01"), ("2025-02-01", "2025-03-01")


def import_file(page, name, content):
    press(page, "Import a file")
    upload(page, name, content)
    expect(heading(page)).to_have_text(f"{name} Not imported yet")


def confirm_import(page):
    press(page, "Import this file")
    expect(heading(page)).to_contain_text("Imported")


def expire(page, funds, revenue):
    press(page, f"Expire {funds}")
    expect(figure(page, "Revenue to recognise")).to_have_text(revenue)
    page.get_by_role("button", name=f"Expire {funds}").click()
    expect(heading(page)).to_contain_text("Completed")
    press(page, "Back to month-end")


def close(page, month):
    expect(next_step(page)).to_have_text("Close To do")
    press(page, f"Close {month}")
    press(page, "Close the period")
    expect(heading(page)).to_have_text(f"Month-end: {month} Closed")


def journal(page):
    lines = rows_of(saved(page, "Journal as CSV"))
    return [(each["date"], each["account"], each["debit"], each["credit"]) for each in lines]


def deferred_revenue(page):
    return page.locator("#totals tbody td")


def test_two_months_close_with_a_conflict_a_refund_a_late_fund_and_an_undone_import(
    console, request
):
    worker = console.site.start_worker(1)
    request.addfinalizer(lambda: console.site.kill(worker))
    page = console.signed_in("/month-end")
    expect(next_step(page)).to_have_text("Import To do")

    press(page, "Import a file")
    page.get_by_label("Usage as of").fill("2025-01-31")
    upload(page, "january.csv", export(("a", 40, *JANUARY), ("b", 25, *JANUARY)))
    expect(figure(page, "New")).to_have_text("2")
    expect(page.get_by_text("New funds that name no currency get USD.")).to_be_visible()
    assert console.balances() == {}
    confirm_import(page)
    press(page, "Back to month-end")
    expect(heading(page)).to_have_text("Month-end: January 2025 Open")
    press(page, "List the funds")
    assert [row["amount"] for row in rows_of(saved(page, "CSV"))] == ["40.00", "25.00"]
    press(page, "Month-end")
    expire(page, "2 funds", "65.00 USD")
    close(page, "January 2025")
    january = [
        ("2025-01-31", "Deferred revenue", "65.00", "0.00"),
        ("2025-01-31", "Breakage revenue", "0.00", "65.00"),
    ]
    assert journal(page) == january
    press(page, "On to February 2025")
    expect(next_step(page)).to_have_text("Import To do")

    import_file(page, "wrong.csv", export(("stranger", 99, *FEBRUARY)))
    confirm_import(page)
    press(page, "Undo import")
    expect(figure(page, "Funds to withdraw")).to_have_text("1")
    confirm(page, "Undo import", "Another company's file")
    expect(heading(page)).to_have_text("wrong.csv Undone")
    press(page, "Back to month-end")

    # Late usage took 10 more of a, which has expired, and "late" was missing from January's file.
    february = export(
        *(("a", 30, *JANUARY), ("b", 25, *JANUARY), ("late", 7, *JANUARY)),
        *(("c", 50, *FEBRUARY), ("refunded", 80, *FEBRUARY)),
    )
    import_file(page, "february.csv", february)
    expect(figure(page, "In conflict")).to_have_text("1")
    confirm_import(page)
    press(page, "Overview")
    expect(page.get_by_text("1 open conflict.")).to_be_visible()
    press(page, "Month-end")
    expect(next_step(page)).to_have_text("Settle conflicts To do")
    press(page, "Review conflicts")
    expect(page.locator("tbody")).to_contain_text("Import with “Correct conflicts”")
    import_file(page, "february.csv", february)
    page.get_by_role("checkbox", name="Correct conflicts").check()
    expect(page.get_by_role("button", name="Import this file")).to_be_disabled()
    press(page, "Check again")
    expect(figure(page, "Changed")).to_have_text("1")
    confirm_import(page)

    press(page, "Funds")
    page.get_by_label("Select refunded").check()
    press(page, "Void")
    expect(figure(page, "Amount to void")).to_have_text("80.00 USD")
    page.get_by_label("Void as").select_option("refund")
    page.get_by_label("Date").fill("2025-02-20")
    confirm(page, "Void 1 fund", "The customer left")
    expect(heading(page)).to_have_text("Void Completed")
    press(page, "Back to month-end")

    expect(page.get_by_text("2 lapsed in a closed period")).to_contain_text("37.00 USD")
    expire(page, "3 funds", "87.00 USD")
    close(page, "February 2025")
    # c's 50 and the late fund's 7, less the 10 by which January overstated a.
    assert journal(page) == [
        ("2025-02-28", "Deferred revenue", "47.00", "0.00"),
        ("2025-02-28", "Breakage revenue", "0.00", "47.00"),
    ]
    expect(deferred_revenue(page)).to_have_text(
        ["USD", "0.00", "400.00", "173.00", "47.00", "80.00", "-100.00", "0.00"]
    )
    assert "xl/workbook.xml" in ZipFile(saved(page, "Auditor's pack")).namelist()
    press(page, "47.00")
    expect(page.locator("tbody td:last-child")).to_have_text(
        ["-10.00 USD", "50.00 USD", "7.00 USD"]
    )

    page.goto(f"{console.url}/month-end?month=2025-01")
    assert journal(page) == january
    press(page, "Reports")
    press(page, "Log")
    expect(page.locator("tbody")).to_contain_text("Another company's file")
    console.site.assert_sound()


def test_a_close_with_funds_due_must_be_forced_and_can_be_reopened(console):
    console.load(fund("a"), fund("b", end="2026-03-01"))
    page = console.signed_in("/month-end?month=2026-02")
    press(page, "Funds")
    press(page, "Month-end")
    press(page, "Close February 2026")
    expect(figure(page, "Funds due to expire")).to_have_text(re.compile(r"2 funds\s*200.00 USD"))
    assert not page.locator("main form").evaluate("form => form.checkValidity()")
    page.get_by_label("Close it all the same").check()
    press(page, "Close the period")
    expect(page.locator(".heading")).to_contain_text("2026-01-01 through 2026-02-28")

    press(page, "All closes")
    expect(page.locator("main h2")).to_contain_text("Forced")
    press(page, "Reopen")
    confirm(page, "Reopen the period", "Too early")
    expect(page.locator("main h2")).to_contain_text("Reopened")


def test_a_month_that_has_not_ended_can_be_neither_expired_nor_closed(console):
    console.load(fund("a"))
    page = console.signed_in("/month-end?month=2999-01")
    expect(page.get_by_text("This month has not ended")).to_be_visible()
    expect(page.get_by_role("link", name=re.compile("^(Expire|Close)"))).to_have_count(0)


def test_a_close_that_was_cut_short_is_finished_from_its_page(console, monkeypatch):
    console.load(fund("a", balance=0))
    monkeypatch.setattr("tasks.books.close.finish_closes", lambda runtime, caller: {})
    close_period(console.site.runtime, console.caller, date(2026, 1, 31))
    page = console.signed_in("/month-end?month=2026-01")
    press(page, "Finish the close")
    expect(page.get_by_text("Closed through 2026-01-31 by")).to_be_visible()


def test_each_figure_of_a_report_leads_to_the_funds_behind_it(console):
    console.load(
        fund("a", 10, product_name="Calls", account_id="acme", account_name="Acme"),
        fund("b", 20, account_id="acme", account_name="Acme"),
        fund("c", 40, end="2026-03-01", product_name="Calls"),
        fund("d", 80, currency="EUR"),
    )
    console.deplete("a", "b", "c", "d")
    page = console.signed_in()
    for report, by, amount, funds in [
        ("breakage", "month", "30.00 USD", ["a", "b"]),
        ("breakage", "day", "40.00 USD", ["c"]),
        ("breakage", "account", "30.00 USD", ["a", "b"]),
        ("breakage", "product", "50.00 USD", ["a", "c"]),
        ("breakage", "product", "20.00 USD", ["b"]),
        ("rollforward", "total", "70.00", ["a", "b", "c"]),
        ("rollforward", "product", "50.00", ["a", "c"]),
    ]:
        page.goto(f"{console.url}/reports/{report}?from=2026-01-01&to=2026-02-28&by={by}")
        page.get_by_role("link", name=amount, exact=True).first.click()
        expect(page.locator("tbody td:first-child a")).to_have_text(funds)
    assert [row["fund"] for row in rows_of(saved(page, "CSV"))] == ["a", "c"]

    page.goto(f"{console.url}/reports/journal?month=2026-01")
    press(page, "Xero")
    expect(page.get_by_role("alert")).to_contain_text("currency")
