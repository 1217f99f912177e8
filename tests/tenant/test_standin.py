"""The stand-in answers in the shapes that Zuora's own SDK expects."""

from pathlib import Path

import pytest

from tests.sdk import run_with_sdk
from tests.tenant.standin import StandIn


@pytest.mark.long  # for loading the SDK
def test_zuoras_sdk_reads_each_reply_and_knows_every_field():
    with StandIn() as tenant:
        tenant.add_fund("a", balance="12.5", org="east", rollover_count=1, rollover_periods=2)
        tenant.add_fund("b", kind="CURRENCY", currency="EUR")
        tenant.add_period("2025-12-01", "2025-12-31")
        tenant.replies += ["403", "lock as text", "changed"]
        script = Path(__file__).with_name("sdk_script.py")
        seen = run_with_sdk(script, tenant.url, tenant.client_id, tenant.client_secret)
    assert seen == {
        "funds": [["a", 12.5, "UNIT"], ["b", 100, "CURRENCY"]],
        "replies": [403, 409, False, [["nobody", "failed"], ["a", "success"]]],
        "transactions": [[-12.5, "2026-01-31"]],
        "currencies": ["USD", "EUR"],
        "periods": [["2025-12-31", "Closed"]],
        "unknown fields": [],
    }
