"""Uploads: questions, refusals, several servers, crashes and clearing up."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tasks.ledger.importing.locks import lock_entities
from tasks.ledger.uploads import MAX_UPLOAD_BYTES, MAX_WAITING_UPLOADS
from tasks.tick import tick
from tests.acceptance.console_steps import export, figure, heading, press, rows_of, saved, upload
from tests.harness import fund

pytest_plugins = ["tests.acceptance.console_fixtures"]

ONE_FUND = export(("a", 40, "2026-01-01", "2026-02-01"))


def age(console, by):
    query = "UPDATE upload SET touched_at = touched_at - CAST(:by AS interval) WHERE entity = :e"
    console.site.sql(query, by=by, e=console.entity)


def stored_parts(console):
    query = "SELECT count(*) FROM upload_part JOIN upload ON key = upload_key WHERE entity = :e"
    return console.site.scalar(query, e=console.entity)


def test_what_a_file_leaves_open_is_asked_and_answered_without_javascript(console):
    page = console.signed_in("/imports", java_script_enabled=False)

    def outcome(state):
        while "Checking" in (title := heading(page).inner_text()) or "Importing" in title:
            page.reload()
        expect(heading(page)).to_have_text(f"days.csv {state}")

    upload(page, "days.csv", export(("a", 40, "01/02/2026", "01/03/2026")))
    outcome("Refused")
    expect(page.get_by_role("alert")).to_contain_text("Name the order with “Date order”.")
    page.locator(".asked select").select_option("dmy")
    page.get_by_label("Currency").fill("eur")
    press(page, "Check again")
    outcome("Not imported yet")
    press(page, "Import this file")
    outcome("Imported")
    page.goto(f"{console.url}/fund?id=a")
    expect(page.get_by_text("valid from 2026-02-01 through 2026-02-28")).to_be_visible()
    expect(figure(page, "Funding price")).to_have_text("100.00 EUR")
    assert stored_parts(console) == 0


def test_invalid_rows_and_absent_funds_are_listed_before_anything_changes(console):
    console.load(fund("a"), fund("gone"))
    page = console.signed_in("/imports")
    page.get_by_label("The file has every fund").check()
    bad = [(f"bad-{n}", "much", "2026-01-01", "2026-02-01") for n in range(60)]
    upload(page, "rows.csv", export(("a", 40, "2026-01-01", "2026-02-01"), *bad))
    expect(page.get_by_role("alert")).to_contain_text("60 rows are invalid")
    expect(page.locator("tbody tr")).to_have_count(50)
    assert [row["cause"] for row in rows_of(saved(page, "CSV"))] == ["invalid"] * 60 + ["absent"]
    page.get_by_role("checkbox", name="Skip invalid rows").check()
    press(page, "Check again")
    expect(figure(page, "Absent")).to_have_text("1")
    assert console.balances() == {"a": 100, "gone": 100}
    press(page, "Import this file")
    expect(figure(page, "Funds held as in doubt")).to_have_text("1")
    assert console.balances() == {"a": 40, "gone": 100}


def test_a_refusal_names_the_file_and_uploads_are_limited_and_cleared_up(console, tmp_path):
    page = console.signed_in("/imports")
    with (huge := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_UPLOAD_BYTES + 1)
    page.locator("[type=file]").set_input_files(huge)
    press(page, "Upload and check")
    expect(page.get_by_role("alert")).to_contain_text("over 250 MB")

    for number in range(MAX_WAITING_UPLOADS):
        upload(page, f"notes-{number}.txt", "Dear diary,\nnothing happened.\n")
        expect(page.get_by_role("alert")).to_contain_text(f"notes-{number}.txt")
        press(page, "Imports")
    upload(page, "one.csv", ONE_FUND)
    expect(page.get_by_role("alert")).to_contain_text("Import or discard one first")
    press(page, "notes-0.txt")
    press(page, "Discard")
    expect(page.locator("#live tr")).to_have_count(MAX_WAITING_UPLOADS - 1)

    tick(console.site.runtime)
    assert stored_parts(console) == MAX_WAITING_UPLOADS - 1
    age(console, "25 hours")
    for _ in range(MAX_WAITING_UPLOADS):
        tick(console.site.runtime)
    assert stored_parts(console) == 0


def test_only_the_dry_run_that_was_seen_is_confirmed_and_only_once(console):
    page = console.signed_in("/imports")
    upload(page, "one.csv", ONE_FUND)
    expect(figure(page, "New")).to_have_text("1")
    other = page.context.new_page()
    other.goto(page.url)
    other.get_by_label("Currency").fill("EUR")
    press(other, "Check again")
    expect(figure(other, "New")).to_have_text("1")
    press(page, "Import this file")
    expect(page.get_by_role("alert")).to_contain_text("not this file's latest dry run")

    other.evaluate("""() => {
        const form = document.getElementById("confirm").form;
        const send = () => fetch(form.action, {method: "POST", body: new FormData(form)});
        return Promise.all([send(), send()]);
    }""")
    press(other, "Import this file")
    expect(heading(other)).to_have_text("one.csv Imported")
    query = "SELECT count(*) FROM fund_import WHERE entity = :e"
    assert console.site.scalar(query, e=console.entity) == 1


def test_another_server_takes_over_from_one_that_died_while_importing(console):
    doomed, lasting = console.site.start_api(), console.url
    console.url = f"{doomed.url}/console"
    page = console.signed_in("/imports")
    upload(page, "one.csv", ONE_FUND)
    expect(figure(page, "New")).to_have_text("1")
    address = page.url.replace(console.url, lasting)
    with console.site.runtime.engine.connect() as connection:
        connection.exec_driver_sql("BEGIN")
        lock_entities(connection, [console.entity])
        press(page, "Import this file")
        expect(heading(page)).to_have_text("one.csv Importing")
        page.goto(address)
        console.site.kill(doomed)
        connection.exec_driver_sql("ROLLBACK")
    age(console, "1 minute")
    expect(page.get_by_role("alert")).to_contain_text("Nothing was imported")
    assert console.balances() == {}
    press(page, "Check again")
    press(page, "Import this file")
    expect(heading(page)).to_have_text("one.csv Imported")

    # As if the server had died just after the import committed.
    query = "UPDATE upload SET state = 'importing', import_id = NULL WHERE entity = :e"
    console.site.sql(query, e=console.entity)
    age(console, "1 minute")
    page.goto(address)
    expect(heading(page)).to_have_text("one.csv Imported")
    assert console.balances() == {"a": 40}


@pytest.mark.long
def test_a_200_mb_file_is_imported_in_flat_memory(console, tmp_path):
    server = console.site.start_api(cold=True)
    console.url = f"{server.url}/console"
    header, row = export(("f-{0}", 40, "2026-01-01", "2026-02-01", "x" * 950), more=",Note").split(
        "\n", 1
    )
    with (path := tmp_path / "large.csv").open("w") as file:
        file.write(f"{header}\n")
        file.writelines(row.format(n) for n in range(210_000))
    assert path.stat().st_size > 200 * 2**20
    page = console.signed_in("/imports")
    page.locator("[type=file]").set_input_files(path)
    press(page, "Upload and check")
    expect(figure(page, "New")).to_have_text("210,000", timeout=600_000)
    press(page, "Import this file")
    expect(heading(page)).to_have_text("large.csv Imported", timeout=600_000)
    status = Path(f"/proc/{server.pid}/status").read_text()
    peak_megabytes = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) // 1024
    print(f"The server's peak memory was {peak_megabytes} MB.")
    assert peak_megabytes < 200
