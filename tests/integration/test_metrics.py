import re
from datetime import UTC, date, datetime
from pathlib import Path

import yaml
from prometheus_client.parser import text_string_to_metric_families

from models.outcome import MESSAGES
from tasks.actions.expire import start_expiry
from tasks.actions.hold import hold
from tasks.actions.schedule import set_schedule
from tasks.core import cache
from tasks.core.caller import Caller
from tasks.tick import tick
from tests.harness import ADMIN, ROOT, fund
from worker.metrics import exposition

READER = Caller("reader", "default")


def scrape(site, caller=READER):
    """Each sample by its name, less the prefix, and its label values."""
    text = exposition(site.runtime, caller).decode()
    return {
        " ".join([sample.name.removeprefix("fundsweep_"), *sample.labels.values()]): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def outcomes(site, caller=READER):
    samples = scrape(site, caller).items()
    return {name[15:]: value for name, value in samples if name.startswith("outcomes") and value}


def test_an_empty_ledger_has_every_series_at_zero(site):
    samples = scrape(site)
    assert set(samples.values()) == {0}
    assert [name for name in samples if name.startswith("pending")] == ["pending_funds"]
    assert {name.split()[1] for name in samples if " " in name} == set(MESSAGES)


def test_pending_funds_become_outcomes_by_code(site):
    site.load(fund("a"), fund("b"))
    site.submit("a", *(f"typo-{n}" for n in range(150)))
    site.sql("UPDATE batch SET due_at = now() - interval '1 hour' WHERE first_position = 100")
    waiting = scrape(site)
    assert waiting["pending_funds"] == 151
    assert waiting["oldest_due_batch_age_seconds"] >= 3_600

    site.drain()
    assert outcomes(site) == {"DEPLETED success": 1, "NOT_FOUND failed": 150}
    assert scrape(site)["pending_funds"] == scrape(site)["oldest_due_batch_age_seconds"] == 0


def test_a_batch_that_is_backing_off_is_retrying_and_not_due(site):
    site.load(fund("a"), fund("b"))
    site.submit("a", "b")
    site.sql("UPDATE batch SET state = 'waiting', attempts = 3, due_at = now() + interval '1 day'")
    waiting = scrape(site)
    assert (waiting["retrying_funds"], waiting["oldest_due_batch_age_seconds"]) == (2, 0)

    site.sql("UPDATE batch SET state = 'sent'")
    site.drain()
    assert scrape(site)["retries_total"] == site.scalar("SELECT sum(attempts - 1) FROM result") == 6


def test_settled_history_is_read_once_and_late_work_still_counts(site):
    site.load(fund("a"), fund("b"), fund("c"))
    site.deplete("a")
    site.submit("b")
    site.sql("UPDATE batch SET state = 'waiting', due_at = 'infinity' WHERE state = 'sent'")
    site.deplete("c")
    site.sql("UPDATE process SET created_at = created_at - interval '2 hours'")
    assert outcomes(site) == {"DEPLETED success": 2}

    site.sql("UPDATE batch SET state = 'sent' WHERE state = 'waiting'")
    site.drain()
    assert outcomes(site) == {"DEPLETED success": 3}
    site.sql("UPDATE batch SET codes = NULL")
    assert outcomes(site) == {"DEPLETED success": 3}


def test_lapsed_funds_count_until_a_sweep_takes_them(site):
    site.configure(timezone="Asia/Tokyo")
    site.load(
        fund("lapsed"),
        fund("held", end="2026-01-15"),
        fund("rollover", source_type="ROLLOVER"),
        fund("valid", end="2999-01-01"),
    )
    hold(site.runtime, ADMIN, ["held"], "In dispute")
    before = scrape(site)
    assert (before["lapsed_funds"], before["lapsed_held_funds"]) == (1, 1)
    midnight_in_tokyo = datetime(2026, 1, 31, 15, tzinfo=UTC)
    assert before["oldest_lapse_timestamp_seconds"] == midnight_in_tokyo.timestamp()

    set_schedule(site.runtime, READER, on=True)
    tick(site.runtime)
    site.drain()
    after = scrape(site)
    assert (after["lapsed_funds"], after["schedule_enabled"]) == (0, 1)
    assert 0 < after["last_tick_timestamp_seconds"] <= after["last_sweep_timestamp_seconds"]
    assert after["last_sweep_timestamp_seconds"] < after["next_sweep_timestamp_seconds"]


def test_a_fund_held_during_a_run_is_skipped_and_not_failed(site):
    site.load(fund("a"))
    start_expiry(site.runtime, ADMIN, date(2026, 1, 31))
    site.sql(
        "UPDATE batch SET plan_after = NULL, size = 1, fund_keys = ARRAY(SELECT key FROM fund)"
    )
    hold(site.runtime, ADMIN, ["a"], "In dispute")
    site.drain()
    assert outcomes(site) == {"ON_HOLD skipped": 1}


def test_a_large_ledger_counts_its_lapsed_funds_once_for_each_scope(site, monkeypatch):
    monkeypatch.setattr(cache, "_MIN_FUNDS", 2)
    monkeypatch.setattr(cache, "_FUNDS_PER_SECOND_KEPT", 1e-6)
    site.load(fund("a", org="west"), fund("b", org="east"))
    assert scrape(site)["lapsed_funds"] == 2
    site.deplete("a")
    assert scrape(site)["lapsed_funds"] == 2
    assert scrape(site, Caller("w", "default", ("west",)))["lapsed_funds"] == 0


def test_a_scrape_shows_nothing_of_other_entities_or_orgs(site):
    site.load(fund("a", org="west"), fund("b", org="west"))
    west = Caller("w", "default", ("west",))
    site.deplete("a", caller=west)
    site.submit("b", caller=west)
    assert scrape(site, west)["pending_funds"] == outcomes(site, west)["DEPLETED success"] == 1
    for outsider in (Caller("e", "default", ("east",)), Caller("o", "other")):
        assert set(scrape(site, outsider).values()) == {0}


def test_the_manual_and_its_alerts_name_the_metrics_and_codes_that_exist(site):
    def named_in(text):
        endings = "funds|seconds|total|alive|enabled|pending|connected|failed|doubt|paused"
        return set(re.findall(rf"\bfundsweep_([a-z_]+_(?:{endings}))", text))

    exposed = {name.split()[0] for name in scrape(site)}
    runbook, alerts, codes = (
        Path(ROOT, "docs", name).read_text() for name in ("runbook.md", "alerts.yml", "codes.md")
    )
    assert named_in(runbook) == exposed
    assert named_in(alerts) <= exposed
    names = [rule["alert"] for rule in yaml.safe_load(alerts)["groups"][0]["rules"]]
    assert [each for each in names if f"`{each}`" not in runbook] == []
    assert [each for each in MESSAGES if f"`{each}`" not in codes] == []
