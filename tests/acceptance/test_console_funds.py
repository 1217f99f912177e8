"""Finding funds, acting on many at once, and reading one's history."""

from playwright.sync_api import expect

from tasks.actions.hold import hold
from tasks.actions.reverse import reverse
from tests.acceptance.console_steps import confirm, figure, heading, press, rows_of, saved
from tests.harness import fund

pytest_plugins = ["tests.acceptance.console_fixtures"]


def listed(page):
    return page.locator("tbody td.name:not(.minor) a")


def holds(console):
    query = """SELECT id, hold_reason FROM fund JOIN fund_profile USING (key)
        WHERE entity = :entity AND hold_reason IS NOT NULL"""
    return dict(console.site.sql(query, entity=console.entity))


def test_funds_are_filtered_by_state_last_day_and_account_name(console):
    console.load(
        fund("doubted"),
        fund("held"),
        fund("lapsed", end="2026-03-01", account_name="Åland Ferries", product_name="p" * 200),
        fund("spent"),
        fund("valid", end="9999-12-31", price=10**12, account_name="n" * 200, uom="u" * 100),
    )
    console.load(fund("doubted", account_id="another"))
    hold(console.site.runtime, console.caller, ["held"], "In dispute")
    console.deplete("spent")
    page = console.signed_in("/funds", viewport={"width": 1280, "height": 800})
    expect(page.locator("tbody .badge")).to_have_text(
        ["In doubt", "On hold", "Lapsed", "Depleted", "Open"]
    )
    assert page.locator(".scroll").evaluate("table => table.scrollWidth <= table.clientWidth")
    for query, funds in {
        "state=doubt": ["doubted"],
        "state=held": ["doubted", "held"],
        "state=lapsed&from=2026-02-01": ["lapsed"],
        "state=open": ["valid"],
        "from=2026-02-28&to=2026-02-28": ["lapsed"],
        "to=2026-01-30": [],
        "q=åland&state=lapsed": ["lapsed"],
    }.items():
        page.goto(f"{console.url}/funds?{query}")
        expect(listed(page)).to_have_text(funds)


def test_the_holds_of_a_reversal_show_in_the_overview_and_are_released_at_once(console):
    ids = [f"f-{n:03}" for n in range(104)]
    console.load(*map(fund, ids), fund("doubted"))
    console.load(fund("doubted", account_id="another"))
    run = console.deplete(*ids)
    reversal = reverse(console.site.runtime, console.caller, run, "Wrong month")
    console.site.drain()
    page = console.signed_in("/processes")
    expect(page.locator("tbody .badge")).to_have_text(["Completed", "Reversed"])
    press(page, "Overview")
    expect(page.get_by_text("105 lapsed funds on hold.")).to_be_visible()
    press(page, "See funds")
    expect(page.get_by_role("button", name="Release")).to_be_disabled()
    page.get_by_label("Act on").select_option("matching")
    press(page, "Release")
    expect(figure(page, "Left out: in doubt until its conflict is settled")).to_have_text("1")

    hold(console.site.runtime, console.caller, ["doubted"], "Meanwhile")
    press(page, "Release 104 funds")
    expect(page.get_by_role("alert")).to_contain_text("no longer the funds of the preview")
    assert len(holds(console)) == 105
    page.goto(f"{console.url}/funds/release?q=f-0&which=matching")
    press(page, "Release 100 funds")
    expect(page.get_by_role("status")).to_have_text("100 funds released.")

    page.goto(f"{console.url}/processes/{reversal}")
    press(page, "Release 4 held funds")
    press(page, "Release 4 funds")
    expect(heading(page)).to_have_text("Reversal Completed")
    assert holds(console) == {"doubted": "Meanwhile"}


def test_holding_many_keeps_the_reasons_of_those_already_held(console):
    console.load(fund("a"), fund("b"), fund("c"), fund("empty", balance=0))
    hold(console.site.runtime, console.caller, ["b"], "In dispute")
    page = console.signed_in("/funds")
    page.get_by_label("Select all on this page").check()
    page.get_by_label("Select c").uncheck()
    press(page, "Hold")
    confirm(page, "Hold 1 fund", "Audit")
    expect(page.get_by_role("status")).to_have_text("1 fund held.")
    assert holds(console) == {"a": "Audit", "b": "In dispute"}


def test_a_void_takes_the_ticked_one_of_two_funds_with_one_id(console):
    console.load(fund("twin", 1, org="east"), fund("twin", 2, org="west"))
    page = console.signed_in("/fund?id=twin&org=west")
    press(page, "Void what is left")
    page.get_by_label("Void as").select_option("escheat")
    confirm(page, "Void 1 fund", "Unclaimed")
    expect(heading(page)).to_have_text("Void Queued")
    console.site.drain()
    expect(figure(page, "Amount voided")).to_have_text("2.00 USD")
    press(page, "Funds")
    expect(page.locator("tbody .badge")).to_have_text(["Lapsed", "Voided"])


def test_a_fund_tells_its_whole_history(console):
    console.load(fund("a", account_id="wrong"))
    console.load(fund("a"), correct=True)
    hold(console.site.runtime, console.caller, ["a"], "In dispute")
    failed = console.deplete("a")
    console.load(fund("a", currency="EUR"))
    page = console.signed_in("/fund?id=a&org=")
    press(page, "Release fund")
    expect(heading(page)).to_have_text("a In doubt")
    press(page, "Dismiss conflict")
    confirm(page, "Keep the stored figures", "The export is wrong")
    expect(page.get_by_text("No open conflict")).to_be_visible()
    done = console.deplete("a")

    page.goto(f"{console.url}/fund?id=a&org=")
    expect(page.get_by_role("heading", name="An earlier fund with this ID")).to_be_visible()
    history = page.get_by_role("region", name="Imports, holds and failures").last
    expect(history.locator("td:nth-child(2)")).to_have_text(
        [
            *("Imported", "Imported", "Replaced by an import", "Held", "Failed"),
            *("Conflict found", "Released", "Conflict dismissed"),
        ]
    )
    for process_id in (failed, done):
        expect(page.get_by_role("link", name=process_id[:8])).to_be_visible()
    kinds = [row["prepaidBalanceTransactionType"] for row in rows_of(saved(page, "CSV"))]
    assert kinds == ["PREPAYMENT", "DEPLETION"]


def test_hopeless_failures_are_dismissed_by_selection_and_by_code(console):
    process_id = console.deplete("typo-1", "typo-2", "typo-3")
    page = console.signed_in(f"/processes/{process_id}")
    page.get_by_label("Select typo-1").check()
    press(page, "Dismiss selected")
    confirm(page, "Dismiss", "Mistyped")
    expect(page.get_by_text("Dismissed by Ada: Mistyped")).to_have_count(1)
    press(page, "Dismiss NOT_FOUND")
    expect(heading(page)).to_have_text("Dismiss 2 failures")
    confirm(page, "Dismiss", "Mistyped")
    expect(page.get_by_text("Dismissed by Ada: Mistyped")).to_have_count(3)
    page.goto(f"{console.url}/failures")
    expect(page.get_by_text("No failure is open")).to_be_visible()


def test_a_requeue_includes_a_fund_due_to_roll_over_only_when_asked(console):
    console.load(fund("a", rollover_due=True), fund("b", 7, rollover_due=True))
    page = console.signed_in(f"/processes/{console.deplete('a', 'b')}/requeue?fund=b")
    expect(figure(page, "Funds to deplete")).to_have_text("0")
    press(page, "Include the 1 fund due to roll over")
    expect(figure(page, "Revenue to recognise")).to_have_text("7.00 USD")
    press(page, "Re-queue")
    expect(figure(page, "Overrides")).to_have_text("ROLLOVER_DUE")
    console.site.drain()
    assert console.balances() == {"a": 100, "b": 0}
